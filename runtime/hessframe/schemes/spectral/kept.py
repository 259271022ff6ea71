"""The row that each node keeps, until a candidate beats it.

Every candidate is a tangent of the equation, so its residual is never better than the true one's.
Keeping the best so far therefore cannot cycle. Rows are multiplied by h², so that lengths count in
cells, and their residual is  affine part + gain·level.
"""

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.system import Affine

ROUNDING = 16 * np.finfo(float).eps  # of |u|: a smaller lead may be none


class Operators(NamedTuple):
    """The residuals  offset + gain·level − tr(A D²u),  with A ⪰ 0 of trace 1, and u the unknown."""

    matrices: Floats  # (m, 6)
    offset: Floats
    gain: Floats

    def part(self, which: slice | Integers) -> "Operators":
        return Operators._make(array[which] for array in self)


class Contest(NamedTuple):
    """What candidates are judged by."""

    values: Floats
    level: Floats
    margin: Floats | float  # by which a candidate's residual must beat the kept one


class KeptRows:
    def __init__(self, count: int, slots: int, sense: int, h: float) -> None:
        self.sense, self.square = sense, h * h
        self.rows, self.gain = Affine.zeros(count, slots), np.zeros(count)
        self.rows.constant[:] = -sense * np.inf  # any row beats none
        self.residual = np.empty(count)

    def measure(self, part: slice, values: Floats, level: Floats) -> None:
        source = self.gain[part] * level[part]
        self.residual[part] = self.rows.part(part).at(values[part], values) + source

    def lead(self, nodes: Integers, residual: Floats) -> Floats:
        """By how much `residual` beats that of the kept rows."""
        return self.sense * (residual - self.residual[nodes])

    def safe_lead(self, nodes: Integers, residual: Floats) -> Floats:
        """By how much it beats zero too, where there is a kept row.

        A row with long arms has a small diagonal. If it fell short of zero, by no more than the
        error of the last linear solve, the next would still move u far in the wrong direction.
        """
        kept = self.sense * self.residual[nodes]
        return self.sense * residual - np.where(np.isinf(kept), kept, np.maximum(kept, 0))

    def offer(
        self,
        nodes: Integers,
        rows: Affine,
        offset: Floats,
        gain: Floats,
        contest: Contest,
    ) -> Integers:
        """Take each of `rows` that leads by over the margin, and tell which those are."""
        rows.constant[:] += self.square * offset
        gain = self.square * gain
        residual = rows.at(contest.values[nodes], contest.values) + gain * contest.level[nodes]
        better = np.flatnonzero(self.lead(nodes, residual) > contest.margin)
        taken = nodes[better]
        self.rows.take(taken, rows, better)
        self.gain[taken], self.residual[taken] = gain[better], residual[better]
        return better
