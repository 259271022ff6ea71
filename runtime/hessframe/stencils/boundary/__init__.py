"""Differences at ghosts, and at the nodes beside them."""
