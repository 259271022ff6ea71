"""All that differs between a solve in one process and a solve on MPI ranks.

This class serves one process, and `ranks/mpi.py` has the subclass for ranks. Nothing else asks
which of the two it has: the grid gets its `Reductions` from here, and the rest goes through those.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from hessframe.arrays import Integers
from hessframe.grid.grid import Grid
from hessframe.lattice import Lattice
from hessframe.machine.reductions import SERIAL, Reductions
from hessframe.problem import Problem
from hessframe.ranks.library import start
from hessframe.solution import Solution
from hessframe.solvers.linear import LinearSolver
from hessframe.storage.reading import Sift
from hessframe.system import Affine


class Backend:
    reduce: Reductions = SERIAL
    bytes_per_node = 0  # that the linear solver takes, beyond what the methods count
    holder = ""  # ends the phrase "needs so much memory"
    holds_whole = True  # whether this process has the whole lattice, and so a scheme's whole state

    def require_agreement(self, facts: Callable[[], dict[str, Any]]) -> None:
        """Refuse a call whose `facts` differ between the processes."""

    def lattice(self, problem: Problem, n: int, order: int, halo: int = 0) -> Lattice:
        """Return the part of the lattice that this process holds, with at least that `halo`."""
        return problem.domain._lattice(n)

    def points_held(self, problem: Problem, n: int) -> float:
        """Return about how many points `lattice` would have."""
        return float(np.prod(problem.domain._lattice(n).thin.shape, dtype=float))

    def halo(self, n: int, known_reach: int, coarse_reach: Callable[[], int]) -> int:
        """Return the planes of halo that the arms need, from their reach on a coarser grid."""
        return 0

    def linear_solver(self, grid: Grid, anchor: tuple[Integers, Affine] | None) -> LinearSolver:
        return LinearSolver(grid.cells, len(grid.nodes), anchor)

    def solution(self, local: Solution) -> Any:
        """Return what the user is given for the `local` solution, which is this process's part."""
        return local

    def sift(self, lattice: Lattice) -> Sift | None:
        """Return the filter for the rows of a checkpoint that this process needs, unless all."""
        return None

    def write(self, parts: dict[str, Any], write: Callable[[dict[str, Any]], None]) -> None:
        """Call `write` once, with each array's `parts` from all processes end to end."""
        write(parts)


def backend_for(comm: Any) -> Backend:
    """Return the backend for the user's `comm`, which may be None."""
    if comm is None or isinstance(comm, Backend):
        return comm or Backend()
    start(comm)
    from hessframe.ranks.mpi import MpiBackend

    return MpiBackend(comm)
