"""The processes that share a solve, and statistics over all of them. This one works alone.

Every member of a team must make the same calls in the same order. So a branch that leads to such a
call may depend only on what such calls have given.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hessframe.arrays import Floats, Mask

Item = TypeVar("Item")


class Team:
    rank, size, on_machine = 0, 1, 1
    spread = False  # whether each member has a slab of the lattice

    def gather(self, item: Item) -> list[Item]:
        """That of each member."""
        return [item]

    @contextmanager
    def together(self) -> Iterator[None]:
        """What one member raises within, all do."""
        yield

    @contextmanager
    def suppress(self, *errors: type[Exception]) -> Iterator[None]:
        with suppress(*errors), self.together():
            yield

    def refreshed(self, arms: Any, values: NDArray[Any]) -> NDArray[Any]:
        """`values` at the nodes or the unknowns of `arms`, with their owners' in the halo."""
        return values

    def sum(self, number: Any) -> float:
        return float(sum(self.gather(number)))

    def max(self, number: Any) -> float:
        return float(np.max(self.gather(number)) if self.spread else number)

    def any(self, truth: Any) -> bool:
        return any(self.gather(bool(truth)))

    def range(self, values: Floats) -> tuple[float, float]:
        ends = np.array(self.gather((values.min(initial=np.inf), values.max(initial=-np.inf))))
        return float(ends[:, 0].min()), float(ends[:, 1].max())

    def ptp(self, values: Floats) -> float:
        low, high = self.range(values)
        return high - low

    def largest(self, values: Floats) -> float:
        """In size."""
        return self.max(np.abs(values).max(initial=0))


ALONE = Team()


@dataclass(frozen=True)
class Census:
    """Of arrays with an entry for each node, or each unknown. Each counts once, for its owner."""

    team: Team = ALONE
    owned: Mask | None = None

    def own(self, array: NDArray[Any]) -> NDArray[Any]:
        return array if self.owned is None else array[self.owned[: len(array)]]

    def only(self, mask: Mask) -> Mask:
        return mask if self.owned is None else mask & self.owned[: len(mask)]

    def count(self, mask: Mask) -> int:
        return int(self.team.sum(np.count_nonzero(self.only(mask))))

    def any(self, mask: Any) -> bool:
        return self.team.any(self.only(mask).any())

    def mean(self, array: NDArray[Any]) -> float:
        own = self.own(array)
        total, count = np.sum(self.team.gather((own.sum(dtype=float), len(own))), axis=0)
        return float(total / max(count, 1))

    def largest(self, values: Floats) -> float:
        return self.team.largest(self.own(values))

    def some(self, nodes: int, most: int) -> NDArray[Any] | slice:
        """This member's part of about `most` nodes in all."""
        if self.owned is None:
            return slice(0, nodes, max(1, nodes // most))
        own = np.flatnonzero(self.owned[:nodes])
        return own[:: max(1, int(self.team.sum(len(own))) // most)]

    def joined(self, array: NDArray[Any]) -> NDArray[Any]:
        """A small array of every member, end to end."""
        return np.concatenate(self.team.gather(array))


WHOLE = Census()
