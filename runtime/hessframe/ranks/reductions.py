"""`Reductions` over the ranks of a communicator.

Every exchange begins with one and the same collective call, in which a rank that has failed sends
its error in place of its data. So an error on any rank reaches the others wherever they wait.
"""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from hessframe.arrays import Integers
from hessframe.errors import ConvergenceError
from hessframe.lattice import Lattice
from hessframe.machine.reductions import Item, Reductions
from hessframe.ranks.halo import Halo


class MpiReductions(Reductions):
    distributed = True
    _unknowns: tuple[Reductions, Lattice, Integers, int]  # once they are `over` a grid

    def __init__(self, comm: Any) -> None:
        self.comm, self.rank, self.size = comm, comm.rank, comm.size
        self.on_machine = self.gather(name := MPI.Get_processor_name()).count(name)

    def over(self, lattice: Lattice, cells: Integers, nodes: int) -> "MpiReductions":
        bound = copy(self)
        bound.owned, bound._unknowns = lattice.owns(cells), (self, lattice, cells, nodes)
        return bound

    @cached_property
    def halo(self) -> Halo:
        return Halo(*self._unknowns)

    def gather(self, item: Item) -> list[Item]:
        errors, items = zip(*self.comm.allgather((None, item)), strict=True)
        if any(errors):
            raise _first(errors, None)
        return list(items)

    def exchange(self, parcels: list[Item]) -> list[Item]:
        """Send each rank its one of `parcels`, and return the parcel that each has sent."""
        self.gather(None)
        return list(self.comm.alltoall(parcels))

    def collect(self, pieces: list[NDArray[Any]]) -> NDArray[Any]:
        """Return on rank 0 every rank's first piece, then every second one, and so on, joined.

        The other ranks get an empty array.
        """
        found = self.exchange([pieces, *[pieces[:0]] * (self.size - 1)])
        return pieces[0][:0] if self.rank else np.concatenate(sum(zip(*found, strict=True), ()))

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

    def refreshed(self, values: NDArray[Any]) -> NDArray[Any]:
        return self.halo.refreshed(values)

    def max(self, number: Any) -> float:
        return float(np.max(self.gather(number)))

    def split(self, owners: Integers) -> list[Integers]:
        """Return for each rank the indices at which it stands in `owners`."""
        order = np.argsort(owners, kind="stable")
        return np.split(order, np.searchsorted(owners[order], np.arange(1, self.size)))


def _packed(error: BaseException) -> bytes:
    """Return `error` pickled, in a form that another rank can raise."""
    try:
        plain = ConvergenceError(str(error)) if isinstance(error, ConvergenceError) else error
        pickle.loads(packed := pickle.dumps(plain))
    except Exception:  # a user's class may fail in any way
        return pickle.dumps(RuntimeError(f"{type(error).__name__}: {error}"))
    return packed


def _first(errors: Any, own: BaseException | None) -> BaseException:
    """Return the lowest rank's error, or this rank's `own` of that kind, with its traceback."""
    rank = next(rank for rank, error in enumerate(errors) if error)
    error = pickle.loads(errors[rank])
    error.add_note(f"It was raised on rank {rank}.")
    if own is not None and type(pickle.loads(_packed(own))) is type(error):
        error = own
    error._on_all_ranks = True
    return error
