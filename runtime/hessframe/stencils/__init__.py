"""Monotone differences: weights on the neighbours of a node."""
