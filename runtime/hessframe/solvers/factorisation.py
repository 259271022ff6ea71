"""A sparse LU factorisation, which takes the place of multigrid for planar rows that never change.

It costs about as much as two solves by multigrid, and each later solve then costs two cycles. In
space the factors would be far too large.
"""

import numpy as np

from hessframe.arrays import Floats
from hessframe.system import Affine, Rows

MOST_UNKNOWNS = 80_000  # beyond them, the factors take more memory than all the rest


class Factorisation:
    def __init__(self, rows: Rows, shift: float) -> None:
        """Factorise `rows`, each divided by its diagonal times 1 + `shift`, as `Multigrid` does."""
        from scipy.sparse.linalg import splu

        count, diagonal = len(rows.diagonal), rows.diagonal * (1 + shift)
        scaled = Affine(rows.columns, rows.weights, diagonal, diagonal).scaled(1 / diagonal)
        matrix = scaled.matrix(np.arange(count), count)
        matrix.eliminate_zeros()
        # The rows are diagonally dominant, so pivoting would only spoil the ordering.
        options = {"SymmetricMode": True}
        self._factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.01, options=options)

    def cycle(self, b: Floats) -> tuple[Floats, Floats]:
        """Return the solution x for the right side `b`, and the matrix times x."""
        return self._factors.solve(b.astype(float)), b.copy()
