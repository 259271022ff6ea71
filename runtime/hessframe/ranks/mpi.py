"""The backend for MPI: each rank holds a slab of planes across x, and PETSc solves the rows."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from hessframe.arrays import Floats, Integers
from hessframe.domains import Domain
from hessframe.errors import InputError
from hessframe.grid.grid import Grid
from hessframe.lattice import Lattice, Slab
from hessframe.machine import compiler, cores
from hessframe.problem import Problem
from hessframe.ranks.backend import Backend
from hessframe.ranks.cuts import even_cuts
from hessframe.ranks.reductions import MpiReductions
from hessframe.ranks.relay import write_together
from hessframe.ranks.solution import SpreadPlan, SpreadSolution
from hessframe.ranks.solver import PetscSolver
from hessframe.solution import Solution, TransportSolution
from hessframe.solvers.linear import LinearSolver
from hessframe.storage.reading import Sift
from hessframe.system import Affine

HALO = 3  # planes, which the estimate and evaluation need
FOR_GHOSTS, FOR_FOURTH_ORDER = 2, 3  # more planes
GROWTH = 1.7  # of the longest arm, from a grid to the next: arms go as n^¾
LEAST_DIVIDED = 32  # cells: on a coarser grid, every rank's halo holds the whole lattice
BINS = 100  # along x
PROBES, PROBES_A_RANK = 40_000, 200  # random points, which tell how to share out the domain
GLANCES = 50  # random cells, which mostly spare a survey of the slab


class MpiBackend(Backend):
    bytes_per_node, holder, holds_whole = 750, " on each rank", False

    def __init__(self, comm: Any) -> None:
        self.reduce: MpiReductions = MpiReductions(comm)
        cores.limit_threads(max(1, (os.cpu_count() or 1) // self.reduce.on_machine))
        if MPI.COMM_WORLD.rank:
            compiler.keep_cache_as_it_is()
        self._cuts: Floats | None = None

    def require_agreement(self, facts: Callable[[], dict[str, Any]]) -> None:
        # Ranks that solve different problems would wait for each other, or mix their answers.
        first, *others = self.reduce.gather(facts())
        for rank, other in enumerate(others, 1):
            for name in (name for name in first if first[name] != other[name]):
                raise InputError(
                    f"{name} must be the same on all ranks, but is {first[name]} on rank 0 and "
                    f"{other[name]} on rank {rank}"
                )

    def lattice(self, problem: Problem, n: int, order: int, halo: int = 0) -> Lattice:
        return self._window(problem.domain, n, max(halo, _least_halo(problem, order)))

    def points_held(self, problem: Problem, n: int) -> float:
        halos = 3 * _least_halo(problem, 2)  # there are two, and a slab may exceed the average
        share = 1 / self.reduce.size + halos / problem.domain._lattice(n).shape[0]
        return super().points_held(problem, n) * min(1, share)

    def halo(self, n: int, known_reach: int, coarse_reach: Callable[[], int]) -> int:
        foretold = round(GROWTH * self.reduce.max(coarse_reach()))
        return max(n if n < LEAST_DIVIDED else known_reach, foretold)

    def linear_solver(self, grid: Grid, anchor: tuple[Integers, Affine] | None) -> LinearSolver:
        return PetscSolver(grid, anchor)

    def solution(self, local: Solution) -> Any:
        kind = SpreadPlan if isinstance(local, TransportSolution) else SpreadSolution
        return kind.of(local, self.reduce)

    def sift(self, lattice: Lattice) -> Sift:
        """Keep the values in and beside this rank's slab. A store's places are read first."""
        assert lattice.slab is not None
        (first, last), kept = lattice.slab.owned, []

        def sift(name: str, start: int, rows: Any) -> Any:
            if name == "places":
                near = (rows[:, 0] > first - 2) & (rows[:, 0] < last + 1)
                kept.append(start + np.flatnonzero(near))
            if name not in ("places", "values"):
                return rows[:0]
            wanted = np.concatenate(kept) - start
            return rows[wanted[(wanted >= 0) & (wanted < len(rows))]]

        return sift

    def write(self, parts: dict[str, Any], write: Callable[[dict[str, Any]], None]) -> None:
        write_together(self.reduce, {name: [part] for name, part in parts.items()}, write)

    def _window(self, domain: Domain, n: int, halo: int) -> Lattice:
        """Return this rank's planes of the lattice, with `halo` more on either side."""
        whole = domain._lattice(n)
        cuts = self._shared_out(domain, whole, halo + 1)
        places = np.rint((cuts - whole.origin[0]) / whole.spacing[0] + 0.5)
        bounds = np.r_[0, places.clip(0, whole.shape[0] - 1), whole.shape[0]].astype(int)
        start, stop = bounds[self.reduce.rank] - halo - 1, bounds[self.reduce.rank + 1] + halo + 1
        periods = (0, *whole.periods[1:])
        if self.reduce.size == 1 or not whole.periods[0]:
            start, stop, periods = max(start, 0), min(stop, whole.shape[0]), whole.periods
        window = replace(
            whole,
            origin=whole.points(np.array([start, 0, 0])),
            shape=(int(stop - start), *whole.shape[1:]),
            periods=periods,
            slab=Slab(self.reduce.rank, whole, int(start), bounds),
        )
        # A scheme needs a node, so a slab between two parts reaches out to one.
        return (
            window if halo > n or _has_node(domain, window) else self._window(domain, n, 2 * halo)
        )

    def _shared_out(self, domain: Domain, whole: Lattice, halo: int) -> Floats:
        """Return the x between ranks. It is found on the finest grid, and serves for all."""
        if self._cuts is None:
            count, random = max(PROBES, PROBES_A_RANK * self.reduce.size), np.random.default_rng(0)
            lower, upper = domain.bounds
            points = random.uniform(
                lower, upper, (count if self.reduce.size > 1 else 0, len(lower))
            )
            points[:, 0] = np.linspace(lower[0], upper[0], len(points))
            inside = np.r_[lower[0], points[domain.contains(points), 0], upper[0]]
            counts, edges = np.histogram(inside, BINS)
            between = whole.origin[0] + whole.spacing[0] * (np.arange(whole.shape[0] + 1) - 0.5)
            volumes = np.interp(between, edges, np.r_[0, np.cumsum(counts)])
            self._cuts = between[even_cuts(volumes, self.reduce.size, halo)]
        return self._cuts


def _least_halo(problem: Problem, order: int) -> int:
    ghosts = not problem.boundary.always_dirichlet
    return HALO + FOR_GHOSTS * ghosts + FOR_FOURTH_ORDER * (order == 4)


def _has_node(domain: Domain, window: Lattice) -> bool:
    depth, shape = 0.1 * window.h, np.array(window.thin.shape)
    cells = np.random.default_rng(0).integers(0, shape, (GLANCES, 3))
    points = window.points(cells[(cells[:, 0] > 0) & (cells[:, 0] < shape[0] - 1)])
    if (domain.distance(points) < -depth).any():
        return True
    return bool((domain.survey(window, window.h)[1:-1] < -depth).any())
