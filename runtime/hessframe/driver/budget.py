"""Refuse, before anything is allocated, a grid that the machine or its container cannot hold."""

from bisect import bisect_left
from functools import cached_property

import numpy as np

from hessframe.driver.methods import METHODS
from hessframe.driver.spreading import least_halo
from hessframe.errors import InputError
from hessframe.machine.cores import thread_count
from hessframe.machine.memory import available_memory, format_bytes
from hessframe.problem import Problem

BYTES_PER_LATTICE_POINT = 32  # of the whole bounding box
ON_RANKS = 750  # more bytes a node, for PETSc
MOST_NODES = 2**31 // 20  # arms are numbered in 32 bits
PROBE = 16  # cubed, random points tell how much of its box the domain fills
BEYOND_ANY_MACHINE = 10**9  # n; a larger one would overflow the estimate


class Budget:
    """What a problem needs, against what was free when the solve began."""

    def __init__(self, problem: Problem, method: str) -> None:
        self.problem, self.method = problem, METHODS[method]
        team = problem.team
        self.available = int(-team.max(-available_memory(thread_count()) // team.on_machine))

    def require(self, n: int, singular: bool = False) -> None:
        """A problem is known to be `singular`, and to need more, only once its start is made."""
        bounded = min(n, BEYOND_ANY_MACHINE)
        if not self._too_large(bounded, singular, 1.0) or not self._too_large(bounded, singular):
            return
        size = self._needed(bounded, singular, self._filled)
        where = " on each rank" * self.problem.team.spread
        cause = (
            f"needs {'about' if n == bounded else 'over'} {format_bytes(size)} of memory{where}, "
            f"and {format_bytes(self.available)} is available"
            if size > self.available
            else f"gives more than the {MOST_NODES:,} nodes that can be numbered"
        )
        largest, safe = self._largest(bounded, singular), self._largest(bounded, True)
        proviso = f", or {safe} if u is singular or strongly anisotropic" if safe < largest else ""
        raise InputError(f"n={n} {cause}. The largest that fits is n={largest}{proviso}")

    @cached_property
    def _filled(self) -> float:
        """The share of the bounding box that the domain fills."""
        lower, upper = self.problem.domain.bounds
        shares = np.random.default_rng(0).random((PROBE**3, len(lower)))
        return float(self.problem.domain.contains(lower + shares * (upper - lower)).mean())

    def _largest(self, n: int, singular: bool) -> int:
        return bisect_left(range(1, n), True, key=lambda n: self._too_large(n, singular))

    def _points(self, n: int) -> float:
        """Of the lattice, or of one rank's part of it."""
        shape, ranks = self.problem.domain._lattice(n).thin.shape, self.problem.team.size
        halos = 3 * least_halo(self.problem, 2)  # two, and a slab is no average one
        return float(np.prod(shape, dtype=float)) * min(1, 1 / ranks + halos / shape[0])

    def _needed(self, n: int, singular: bool, share: float) -> float:
        each = self.method.bytes_per_node(self.problem, n, singular)
        each += ON_RANKS * self.problem.team.spread
        return self._points(n) * (BYTES_PER_LATTICE_POINT + share * each)

    def _too_large(self, n: int, singular: bool, share: float | None = None) -> bool:
        share = self._filled if share is None else share
        too_many = share * self._points(n) > MOST_NODES
        return too_many or self._needed(n, singular, share) > self.available
