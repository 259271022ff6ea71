"""The options of a solve that do not depend on the problem, checked and with their defaults."""

from __future__ import annotations

from dataclasses import dataclass
from math import isqrt
from typing import Any

from hessframe.checks import one_of, positive_number, whole_number
from hessframe.driver.methods import METHODS
from hessframe.errors import InputError
from hessframe.tables import Tables, load_tables

COARSE_TOL = 1e-2  # a start need be no better than the coarse grid's own error


@dataclass(frozen=True)
class Options:
    n: int
    method: str
    width: int
    tables: Tables
    tol: float
    max_iterations: int | None
    order: int = 2

    @classmethod
    def checked(
        cls,
        n: Any,
        method: Any,
        width: Any,
        tables: Any,
        tol: Any,
        max_iterations: Any,
        order: Any = 2,
    ) -> Options:
        n, method = whole_number(n, "n", 2), one_of(method, "method", METHODS)
        if max_iterations is not None:
            max_iterations = whole_number(max_iterations, "max_iterations", 0)
        if whole_number(order, "order", 2) not in (2, 4):
            raise InputError(f"order must be 2 or 4, not {order}")
        if order == 4 and method != "adaptive":
            raise InputError(f"order=4 is for the adaptive method, not for method={method!r}")
        tables = load_tables(tables)
        if width is None:
            width = min(isqrt(n), tables.max_width)
        width = whole_number(width, "width", 1)
        tables.require_width(width)
        return cls(
            n, method, width, tables, positive_number(tol, "tol"), max_iterations, int(order)
        )

    def coarser(self) -> Options:
        """For the grid of half as many cells, which serves only as a start."""
        n = (self.n + 1) // 2
        width, tol = min(self.width, isqrt(n)), max(self.tol, COARSE_TOL)
        return Options(n, self.method, width, self.tables, tol, None)

    @property
    def most_iterations(self) -> int:
        default = METHODS[self.method].most_iterations(self.n)
        return default if self.max_iterations is None else self.max_iterations
