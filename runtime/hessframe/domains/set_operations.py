"""The domains `a | b`, `a & b` and `a - b`."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.domains.combination import Combination
from hessframe.domains.domain import Domain
from hessframe.machine.threads import in_blocks


class Union(Combination):
    """The points in either part, with the faces along which the parts touch."""

    _choose = np.minimum

    def _require_not_empty(self) -> None:
        return

    def __repr__(self) -> str:
        return f"({self.first!r} | {self.second!r})"

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        (low, high), (other_low, other_high) = self.first.bounds, self.second.bounds
        return np.minimum(low, other_low), np.maximum(high, other_high)

    @property
    def _enclosure(self) -> tuple[Floats, Floats]:
        (low, high), (other_low, other_high) = self.first._enclosure, self.second._enclosure
        return np.minimum(low, other_low), np.maximum(high, other_high)

    def first_exit(self, origins: Floats, vectors: Floats) -> Floats:
        return _first_crossing(self, self._rows(origins), self._rows(vectors))

    def support(self, directions: Floats) -> Floats:
        return np.maximum(self.first.support(directions), self.second.support(directions))


class Intersection(Combination):
    """The points in both parts."""

    _choose = np.maximum

    def __repr__(self) -> str:
        return f"({self.first!r} & {self.second!r})"

    @property
    def convex(self) -> bool:
        return self.first.convex and self.second.convex

    @property
    def _enclosure(self) -> tuple[Floats, Floats]:
        (low, high), (other_low, other_high) = self.first._enclosure, self.second._enclosure
        return np.maximum(low, other_low), np.minimum(high, other_high)

    def first_exit(self, origins: Floats, vectors: Floats) -> Floats:
        return np.minimum(
            self.first.first_exit(origins, vectors), self.second.first_exit(origins, vectors)
        )


class Difference(Combination):
    """The points in the first part that are not in the second."""

    _choose = np.maximum
    _second_sign = -1

    @classmethod
    def _join(cls, second: Domain, third: Domain) -> Domain:
        return Union.of(second, third)

    def __repr__(self) -> str:
        return f"({self.first!r} - {self.second!r})"

    @property
    def _enclosure(self) -> tuple[Floats, Floats]:
        return self.first._enclosure

    def first_exit(self, origins: Floats, vectors: Floats) -> Floats:
        entries = _first_crossing(self.second, self._rows(origins), self._rows(vectors))
        return np.minimum(self.first.first_exit(origins, vectors), entries)


def _first_crossing(domain: Domain, origins: Floats, vectors: Floats) -> Floats:
    def block(start: int, stop: int) -> Floats:
        return domain._crossings(origins[start:stop], vectors[start:stop]).min(axis=1)

    return np.concatenate(in_blocks(block, len(origins), 1 << 14))
