"""Schemes: from an iterate to the best monotone row at each unknown."""
