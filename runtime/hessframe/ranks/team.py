"""The ranks of a communicator as a `Team`, and the slab of each.

Every exchange begins with one and the same collective call, in which a rank that has failed sends
its error in place of its data. So an error on any rank reaches the others wherever they wait.
"""

import os
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from hessframe.arrays import Floats, Integers
from hessframe.domains import Domain
from hessframe.errors import ConvergenceError
from hessframe.lattice import Lattice, Slab
from hessframe.machine import compiler, cores
from hessframe.machine.team import Item, Team
from hessframe.ranks.cuts import even_cuts
from hessframe.ranks.halo import Halo

BINS = 100  # along x
PROBES, PROBES_A_RANK = 40_000, 200  # random points, which tell how to share out the domain
GLANCES = 50  # random cells, which mostly spare a survey of the slab


class Ranks(Team):
    spread = True

    def __init__(self, comm: Any) -> None:
        self.comm, self.rank, self.size = comm, comm.rank, comm.size
        self.on_machine = self.gather(name := MPI.Get_processor_name()).count(name)
        cores.limit_threads(max(1, (os.cpu_count() or 1) // self.on_machine))
        if MPI.COMM_WORLD.rank:
            compiler.keep_cache_as_it_is()
        self._cuts: Floats | None = None

    def gather(self, item: Item) -> list[Item]:
        errors, items = zip(*self.comm.allgather((None, item)), strict=True)
        if any(errors):
            raise _first(errors, None)
        return list(items)

    def exchange(self, parcels: list[Item]) -> list[Item]:
        """One for each rank, against one from each."""
        self.gather(None)
        return list(self.comm.alltoall(parcels))

    @contextmanager
    def together(self) -> Iterator[None]:
        try:
            yield
            self.gather(None)
        except BaseException as error:
            if hasattr(error, "_on_all_ranks"):
                raise
            errors = [each[0] for each in self.comm.allgather((_packed(error), None))]
            if (first := _first(errors, error)) is error:
                raise
            raise first from error

    def refreshed(self, arms: Any, values: NDArray[Any]) -> NDArray[Any]:
        return Halo.of(arms).refreshed(values)

    def window(self, domain: Domain, n: int, halo: int) -> Lattice:
        """This rank's planes of the lattice, and `halo` more planes of nodes on either side."""
        whole = domain._lattice(n)
        cuts = self._shared_out(domain, whole, halo + 1)
        places = np.rint((cuts - whole.origin[0]) / whole.spacing[0] + 0.5)
        bounds = np.r_[0, places.clip(0, whole.shape[0] - 1), whole.shape[0]].astype(int)
        start, stop = bounds[self.rank] - halo - 1, bounds[self.rank + 1] + halo + 1
        periods = (0, *whole.periods[1:])
        if self.size == 1 or not whole.periods[0]:
            start, stop, periods = max(start, 0), min(stop, whole.shape[0]), whole.periods
        window = replace(
            whole,
            origin=whole.points(np.array([start, 0, 0])),
            shape=(int(stop - start), *whole.shape[1:]),
            periods=periods,
            slab=Slab(self, whole, int(start), bounds),
        )
        # A scheme needs a node, so a slab between two parts reaches out to one.
        return window if halo > n or _has_node(domain, window) else self.window(domain, n, 2 * halo)

    def _shared_out(self, domain: Domain, whole: Lattice, halo: int) -> Floats:
        """The x between ranks, on every grid. It is found on the first, which is the finest."""
        if self._cuts is None:
            count, random = max(PROBES, PROBES_A_RANK * self.size), np.random.default_rng(0)
            lower, upper = domain.bounds
            points = random.uniform(lower, upper, (count if self.size > 1 else 0, len(lower)))
            points[:, 0] = np.linspace(lower[0], upper[0], len(points))
            inside = np.r_[lower[0], points[domain.contains(points), 0], upper[0]]
            counts, edges = np.histogram(inside, BINS)
            between = whole.origin[0] + whole.spacing[0] * (np.arange(whole.shape[0] + 1) - 0.5)
            volumes = np.interp(between, edges, np.r_[0, np.cumsum(counts)])
            self._cuts = between[even_cuts(volumes, self.size, halo)]
        return self._cuts

    def split(self, owners: Integers) -> list[Integers]:
        """For each rank, where it stands in `owners`."""
        order = np.argsort(owners, kind="stable")
        return np.split(order, np.searchsorted(owners[order], np.arange(1, self.size)))


def _has_node(domain: Domain, window: Lattice) -> bool:
    depth, shape = 0.1 * window.h, np.array(window.thin.shape)
    cells = np.random.default_rng(0).integers(0, shape, (GLANCES, 3))
    points = window.points(cells[(cells[:, 0] > 0) & (cells[:, 0] < shape[0] - 1)])
    if (domain.distance(points) < -depth).any():
        return True
    return bool((domain.survey(window, window.h)[1:-1] < -depth).any())


def _packed(error: BaseException) -> bytes:
    """The error as another rank can raise it."""
    try:
        plain = ConvergenceError(str(error)) if isinstance(error, ConvergenceError) else error
        pickle.loads(packed := pickle.dumps(plain))
    except Exception:  # a user's class may fail in any way
        return pickle.dumps(RuntimeError(f"{type(error).__name__}: {error}"))
    return packed


def _first(errors: Any, own: BaseException | None) -> BaseException:
    """That of the lowest rank. A rank keeps its own of the same kind, for its traceback."""
    rank = next(rank for rank, error in enumerate(errors) if error)
    error = pickle.loads(errors[rank])
    error.add_note(f"It was raised on rank {rank}.")
    if own is not None and type(pickle.loads(_packed(own))) is type(error):
        error = own
    error._on_all_ranks = True
    return error
