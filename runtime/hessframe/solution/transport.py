"""`TransportSolution`: the Brenier potential u, whose gradient is the optimal map."""

from __future__ import annotations

from dataclasses import dataclass

from hessframe.domains.domain import Domain
from hessframe.solution.solution import Solution


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TransportSolution(Solution):
    source: Domain
    target: Domain
    cost: float
    mismatch: float
