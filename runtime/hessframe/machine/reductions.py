"""Sums, extremes and means over all the processes that share a solve.

This class serves a single process, where each of them costs nothing. `ranks/reductions.py` has the
subclass for MPI. All processes must make the same calls in the same order, so a branch that leads
to such a call may depend only on what such calls have returned.

An array over the nodes or the unknowns of a grid has copies of other processes' entries in its
halo. The methods from `own` on count each entry once, for its owner.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hessframe.arrays import Floats, Integers, Mask

Item = TypeVar("Item")


class Reductions:
    rank, size, on_machine = 0, 1, 1
    distributed = False  # whether each process has only a slab of the lattice
    owned: Mask | None = None  # which unknowns are this process's own, unless all are

    def over(self, lattice: Any, cells: Integers, nodes: int) -> "Reductions":
        """Return the reductions for unknowns at `cells`, of which the first `nodes` are nodes."""
        return self

    def gather(self, item: Item) -> list[Item]:
        """Return the `item` of every process, in the order of their ranks."""
        return [item]

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on all processes whatever one of them raises within the block."""
        yield

    @contextmanager
    def suppress(self, *errors: type[Exception]) -> Iterator[None]:
        """Leave the block on all processes if one of them raises any of `errors`."""
        with suppress(*errors), self.together():
            yield

    def refreshed(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return `values` at the nodes or the unknowns, with their owners' values in the halo."""
        return values

    def sum(self, number: Any) -> float:
        return float(sum(self.gather(number)))

    def max(self, number: Any) -> float:
        return float(number)

    def any(self, truth: Any) -> bool:
        return any(self.gather(bool(truth)))

    def range(self, values: Floats) -> tuple[float, float]:
        """Return the least and the greatest value over all processes."""
        ends = np.array(self.gather((values.min(initial=np.inf), values.max(initial=-np.inf))))
        return float(ends[:, 0].min()), float(ends[:, 1].max())

    def ptp(self, values: Floats) -> float:
        low, high = self.range(values)
        return high - low

    def largest(self, values: Floats) -> float:
        """Return the largest absolute value over all processes."""
        return self.max(np.abs(values).max(initial=0))

    def joined(self, array: NDArray[Any]) -> NDArray[Any]:
        """Return the small `array` of every process, end to end."""
        return np.concatenate(self.gather(array))

    def own(self, array: NDArray[Any]) -> NDArray[Any]:
        """Return the entries that this process owns."""
        return array if self.owned is None else array[self.owned[: len(array)]]

    def only(self, mask: Mask) -> Mask:
        """Return `mask` with the entries of the halo set to False."""
        return mask if self.owned is None else mask & self.owned[: len(mask)]

    def count(self, mask: Mask) -> int:
        return int(self.sum(np.count_nonzero(self.only(mask))))

    def anywhere(self, mask: Any) -> bool:
        return self.any(self.only(mask).any())

    def mean(self, array: NDArray[Any]) -> float:
        own = self.own(array)
        total, count = np.sum(self.gather((own.sum(dtype=float), len(own))), axis=0)
        return float(total / max(count, 1))

    def some(self, nodes: int, most: int) -> NDArray[Any] | slice:
        """Return an index of this process's part of about `most` evenly spaced nodes."""
        if self.owned is None:
            return slice(0, nodes, max(1, nodes // most))
        own = np.flatnonzero(self.owned[:nodes])
        return own[:: max(1, int(self.sum(len(own))) // most)]


SERIAL = Reductions()
