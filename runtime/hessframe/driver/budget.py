"""Refuse, before anything is allocated, a grid that the machine or its container cannot hold."""

from bisect import bisect_left
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from hessframe.domains import Domain
from hessframe.errors import InputError
from hessframe.machine.cores import thread_count
from hessframe.machine.memory import available_memory, format_bytes
from hessframe.methods import Method
from hessframe.problem import Problem
from hessframe.ranks.backend import Backend

BYTES_PER_LATTICE_POINT = 32  # of the whole bounding box
MOST_NODES = 2**31 // 20  # arms are numbered in 32 bits
PROBE = 16  # cubed, random points tell how much of its box the domain fills
BEYOND_ANY_MACHINE = 10**9  # n; a larger one would overflow the estimate


class Budget:
    """The memory that was free when the work began, and what grids on `domain` need of it."""

    def __init__(self, domain: Domain, backend: Backend) -> None:
        self.domain, self.backend, reduce = domain, backend, backend.reduce
        self.available = int(-reduce.max(-available_memory(thread_count()) // reduce.on_machine))

    def require(
        self, problem: Problem, method: type[Method], n: int, singular: bool = False
    ) -> None:
        """Refuse an `n` at which `method` cannot solve `problem`.

        A problem is known to be `singular`, and to need more, only once its start is made.
        """

        def needed(singular: bool, share: float, n: int) -> float:
            each = method.bytes_per_node(problem, n, singular) + self.backend.bytes_per_node
            return self.backend.points_held(problem, n) * (BYTES_PER_LATTICE_POINT + share * each)

        def too_large(singular: bool, share: float, n: int) -> bool:
            too_many = share * self.backend.points_held(problem, n) > MOST_NODES
            return too_many or needed(singular, share, n) > self.available

        bounded = min(n, BEYOND_ANY_MACHINE)
        if not too_large(singular, 1.0, bounded) or not too_large(singular, self._filled, bounded):
            return
        size = needed(singular, self._filled, bounded)
        cause = f"gives more than the {MOST_NODES:,} nodes that can be numbered"
        if size > self.available:
            cause = self._shortage(size, "about" if n == bounded else "over")
        largest, safe = (
            _largest(partial(too_large, each, self._filled), bounded) for each in (singular, True)
        )
        proviso = f", or {safe} if u is singular or strongly anisotropic" if safe < largest else ""
        raise InputError(f"n={n} {cause}. The largest that fits is n={largest}{proviso}")

    def require_least(self, n: int, needed: Callable[[int], float]) -> None:
        """Refuse an `n` for which even the least bytes that are `needed` are too many."""
        bounded = min(n, BEYOND_ANY_MACHINE)
        if (size := needed(bounded)) > self.available:
            largest = _largest(lambda n: needed(n) > self.available, bounded)
            raise InputError(
                f"n={n} {self._shortage(size, 'over')}. The largest that may fit is n={largest}"
            )

    def _shortage(self, size: float, how: str) -> str:
        return (
            f"needs {how} {format_bytes(size)} of memory{self.backend.holder}, "
            f"and {format_bytes(self.available)} is available"
        )

    @cached_property
    def _filled(self) -> float:
        """The share of the bounding box that the domain fills."""
        lower, upper = self.domain.bounds
        shares = np.random.default_rng(0).random((PROBE**3, len(lower)))
        return float(self.domain.contains(lower + shares * (upper - lower)).mean())


def _largest(too_large: Callable[[int], bool], n: int) -> int:
    """Return the largest number of cells, below `n`, that is not `too_large`."""
    return bisect_left(range(1, n), True, key=too_large)
