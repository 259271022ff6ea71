"""The conservative scheme: cell masses on two grids, joined by the soft Legendre transform."""
