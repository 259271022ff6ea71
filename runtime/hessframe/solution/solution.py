"""`Solution`: the values that a solve found, and how it found them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from hessframe.arrays import Floats, Integers, Mask
from hessframe.domains.domain import Domain
from hessframe.grid.lattice import Lattice


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution:
    points: Floats
    values: Floats
    nodes: int
    lattice: Lattice
    domain: Domain
    c: float | None
    width: int
    method: str
    converged: bool
    residual: float
    iterations: int
    settings: dict[str, Any]
    control: Integers | None = None
    contact: Mask | None = None
    timings: dict[str, float] = field(default_factory=dict)
    history: tuple[dict[str, Any], ...] = ()

    @property
    def h(self) -> float:
        return self.lattice.h

    @property
    def n(self) -> int:
        return self.lattice.n
