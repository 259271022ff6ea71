"""Refuse, before anything is allocated, a grid that the machine or its container cannot hold."""

from bisect import bisect_left
from collections.abc import Callable
from functools import cache

import numpy as np

from hessframe.domains import Domain
from hessframe.errors import InputError
from hessframe.grid.lattice import Lattice
from hessframe.memory import available_memory, format_bytes

BYTES_PER_LATTICE_POINT = 32  # of the whole bounding box
MOST_NODES = 2**31 // 20  # arms are numbered in 32 bits
PROBE = 16


def require_memory(domain: Domain, n: int, bytes_per_node: Callable[[int], float]) -> None:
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
        return points(n) * (BYTES_PER_LATTICE_POINT + share * bytes_per_node(n))

    def too_large(n: int, share: float) -> bool:
        return needed(n, share) > available or share * points(n) > MOST_NODES

    if too_large(n, 1.0) and too_large(n, filled()):
        largest = bisect_left(
            range(1, min(n, 10**6) + 1), True, key=lambda n: too_large(n, filled())
        )
        raise InputError(
            f"n={n} needs about {format_bytes(needed(n, filled()))} of memory, and "
            f"{format_bytes(available)} is available. The largest that fits is n={largest}"
        )
