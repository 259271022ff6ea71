"""Refuse, before anything is allocated, a grid that the machine or its container cannot hold."""

from bisect import bisect_left
from functools import cache

import numpy as np

from hessframe.errors import InputError
from hessframe.grid.lattice import Lattice
from hessframe.memory import available_memory, format_bytes
from hessframe.problem import Problem
from hessframe.solving.methods import METHODS

BYTES_PER_LATTICE_POINT = 32  # of the whole bounding box
MOST_NODES = 2**31 // 20  # arms are numbered in 32 bits
PROBE = 16
BEYOND_ANY_MACHINE = 10**9  # n; a larger one would overflow the estimate


def require_memory(problem: Problem, n: int, method: str) -> None:
    domain = problem.domain
    lower, upper = domain.bounds
    available = available_memory()

    @cache
    def filled() -> float:
        """The share of the bounding box that the domain fills."""
        shares = np.random.default_rng(0).random((PROBE**3, 3))
        return float(domain.contains(lower + shares * (upper - lower)).mean())

    def points(n: int) -> float:
        return float(np.prod(Lattice.covering(lower, upper, n).shape, dtype=float))

    def needed(n: int, share: float) -> float:
        return points(n) * (
            BYTES_PER_LATTICE_POINT + share * METHODS[method].bytes_per_node(problem, n)
        )

    def too_large(n: int, share: float) -> bool:
        return needed(n, share) > available or share * points(n) > MOST_NODES

    bounded = min(n, BEYOND_ANY_MACHINE)
    if not too_large(bounded, 1.0) or not too_large(bounded, filled()):
        return
    largest = bisect_left(range(1, bounded), True, key=lambda n: too_large(n, filled()))
    size = needed(bounded, filled())
    cause = (
        f"needs {'about' if n == bounded else 'over'} {format_bytes(size)} of memory, and "
        f"{format_bytes(available)} is available"
        if size > available
        else f"gives more than the {MOST_NODES:,} nodes that can be numbered"
    )
    raise InputError(f"n={n} {cause}. The largest that fits is n={largest}")
