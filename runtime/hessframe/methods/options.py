"""The options of a solve that do not depend on the problem, checked and with their defaults."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import isqrt
from typing import Any

from hessframe.checks import one_of, positive_number, whole_number
from hessframe.errors import InputError
from hessframe.tables import Tables, load_tables
from hessframe.terminal import require_switch

NAMES = ("adaptive", "monotone", "reference")
INNER = ("gauss-seidel", "multigrid")
KEYWORDS = ("method", "order", "width", "tables", "tol", "max_iterations", "progress", "inner")
# A start need be no better than the coarse grid's own error. The reference method's estimate rests
# on that grid, and its sweeps leave more error at a given residual, so it takes the second number.
COARSE_TOL = 1e-2, 1e-3


@dataclass(frozen=True)
class Options:
    n: int
    method: str
    order: int
    width: int
    tables: Tables
    tol: float
    max_iterations: int | None
    progress: bool | None
    inner: str | None = None  # how the reference method relaxes its rows

    @classmethod
    def checked(
        cls,
        n: Any,
        method: Any = "adaptive",
        order: Any = 2,
        width: Any = None,
        tables: Any = None,
        tol: Any = 1e-6,
        max_iterations: Any = None,
        progress: Any = None,
        inner: Any = None,
    ) -> Options:
        n, method = whole_number(n, "n", 2), one_of(method, "method", NAMES)
        if max_iterations is not None:
            max_iterations = whole_number(max_iterations, "max_iterations", 0)
        if whole_number(order, "order", 2) not in (2, 4):
            raise InputError(f"order must be 2 or 4, not {order}")
        if order == 4 and method != "adaptive":
            raise InputError(f"order=4 is for the adaptive method, not for method={method!r}")
        if method == "reference":
            inner = one_of(INNER[0] if inner is None else inner, "inner", INNER)
        elif inner is not None and one_of(inner, "inner", INNER) != "multigrid":
            raise InputError(f"inner={inner!r} is for method='reference', not for {method!r}")
        tables = load_tables(tables)
        if width is None:
            width = min(isqrt(n), tables.max_width)
        width = whole_number(width, "width", 1)
        tables.require_width(width)
        tol = positive_number(tol, "tol")
        require_switch(progress)
        return cls(n, method, int(order), width, tables, tol, max_iterations, progress, inner)

    @classmethod
    def among(cls, n: Any, options: dict[str, Any]) -> Options:
        """Return those of the user's keyword `options` that this class holds, checked."""
        return cls.checked(n, **{name: options[name] for name in KEYWORDS if name in options})

    def coarser(self) -> Options:
        """Return the options for the grid of half as many cells, which serves only as a start."""
        n = (self.n + 1) // 2
        width, tol = (
            min(self.width, isqrt(n)),
            max(self.tol, COARSE_TOL[self.method == "reference"]),
        )
        return replace(self, n=n, order=2, width=width, tol=tol, max_iterations=None)
