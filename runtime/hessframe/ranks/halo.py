"""One numbering of the unknowns of all ranks, and the copies that each rank holds."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from hessframe.arrays import Integers
from hessframe.errors import InputError
from hessframe.lattice import Lattice, Slab


class Halo:
    def __init__(self, reduce: Any, lattice: Lattice, cells: Integers, nodes: int) -> None:
        """Number the unknowns at `cells`, of which the first `nodes` are nodes."""
        slab, owned = lattice.slab, lattice.owns(cells)
        assert slab is not None
        self.reduce, self.own = reduce, np.flatnonzero(owned)
        counts = reduce.gather(len(self.own))
        self.total, self.first = sum(counts), sum(counts[: reduce.rank])
        if self.total > np.iinfo(PETSc.IntType).max:
            raise InputError(f"{self.total:,} unknowns need a PETSc built --with-64-bit-indices")
        self.numbers = np.full(len(owned), -1, PETSc.IntType)  # −1 for a ghost that its owner lacks
        self.numbers[self.own] = self.first + np.arange(len(self.own))

        copies = np.flatnonzero(~owned)
        keys, parts = _keys(slab, cells, nodes), reduce.split(slab.owners(cells[copies, 0]))
        order = self.own[np.argsort(keys[self.own], kind="stable")]
        known, numbers = np.append(keys[order], -1), np.append(self.numbers[order], -1)

        def looked_up(wanted: Integers) -> Integers:
            at = np.searchsorted(known[:-1], wanted)
            return np.where(known[at] == wanted, numbers[at], -1)

        asked = reduce.exchange([keys[copies[part]] for part in parts])
        for part, found in zip(parts, reduce.exchange(list(map(looked_up, asked))), strict=True):
            self.numbers[copies[part]] = found
        self.copies = copies[self.numbers[copies] >= 0]
        self.sizes = len(self.own), self.total
        self._vector = PETSc.Vec().createGhost(
            self.numbers[self.copies], self.sizes, comm=reduce.comm
        )

    def refreshed(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return `values` with its owner's value in each copy. The ghosts may be left out."""
        fresh = values.copy()
        own, copies = (each[each < len(values)] for each in (self.own, self.copies))
        self.reduce.gather(None)
        for entries in fresh.reshape(len(values), math.prod(values.shape[1:])).T:
            self._vector.array[: len(own)] = entries[own]
            self._vector.ghostUpdate()
            with self._vector.localForm() as local:
                entries[copies] = local.array_r[len(self.own) :][: len(copies)]
        return fresh


def _keys(slab: Slab, cells: Integers, nodes: int) -> Integers:
    """Return a key for each unknown that is the same on every rank.

    It holds the place in the whole lattice, and whether that is a node or which of two ghosts.
    """
    places = slab.planes(cells[:, 0]).astype(np.int64), cells[:, 1], cells[:, 2]
    keys = 3 * np.ravel_multi_index(places, slab.whole.shape)
    keys[nodes:] += 1 + (np.diff(keys[nodes:], prepend=-1) == 0)
    return keys
