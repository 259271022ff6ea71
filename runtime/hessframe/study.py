"""How the error of a user's own problem falls as the grid is refined.

With an exact solution, the order between two grids is log(e₁/e₂) / log(h₁/h₂). Without one, only
the differences dᵢ = max |uᵢ − uᵢ₋₁| are known. If the error is C·hᵖ, then dᵢ = C·(hᵢ₋₁ᵖ − hᵢᵖ), and
p is fitted to that law, which holds for unequal ratios of h as the plain slope of log d does not.
"""

from __future__ import annotations

import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.boundaries.condition import BoundaryCondition
from hessframe.checks import whole_number
from hessframe.domains.domain import Domain
from hessframe.equations.forms import Equation
from hessframe.errors import InputError
from hessframe.extras import require_extra
from hessframe.fields.field import Data, Field
from hessframe.solution import Solution

_ORDERS = np.linspace(-4, 12, 16_000)  # those tried for differences; zero is not among them


@dataclass(frozen=True, eq=False, repr=False)
class ConvergenceStudy:
    """The errors on a series of grids, coarsest first. An entry that does not exist is NaN."""

    n: Integers
    h: Floats
    errors: Floats  # in the maximum norm; if not `exact`, the difference from the previous grid
    seconds: Floats
    exact: bool
    finest: Solution

    @property
    def order(self) -> float:
        """Return the order that fits all the grids best."""
        return self._order(slice(None))

    @property
    def orders(self) -> Floats:
        """Return the order that each grid shows with the one before, or for differences the two."""
        needed = 2 if self.exact else 3
        orders = [self._order(slice(i, i + needed)) for i in range(len(self.n) - needed + 1)]
        return np.array([np.nan] * (needed - 1) + orders)

    def _order(self, grids: slice) -> float:
        h, errors = self.h[grids] / self.h[0], self.errors[grids][0 if self.exact else 1 :]
        if not (errors > 0).all():
            return np.nan
        if self.exact:
            return float(np.polyfit(np.log(h), np.log(errors), 1)[0])
        laws = np.abs(np.diff(h ** _ORDERS[:, None], axis=1))
        best = np.argmin(np.var(np.log(errors / laws), axis=1))
        return float(_ORDERS[best]) if 0 < best < len(_ORDERS) - 1 else np.nan

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw the errors against n, with the fitted law, and return the axes."""
        if ax is None:
            ax = require_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
        order = self.order
        label = ", ".join(filter(None, [style.pop("label", None), f"order {order:.2f}"]))
        (line,) = ax.plot(self.n, self.errors, **{"marker": "o", "label": label} | style)
        if np.isfinite(order):
            law = (self.h / self.h[0]) ** order
            law = law if self.exact else np.abs(np.diff(law, prepend=np.nan))
            law *= np.exp(np.nanmean(np.log(self.errors / law)))
            ax.plot(self.n, law, ":", color=line.get_color())
        ax.set_xscale("log")
        ax.set_yscale("log" if (self.errors > 0).any() else "linear")
        ax.set_xticks(self.n, labels=map(str, self.n))
        ax.set_xticks([], minor=True)
        ax.set_xlabel("n")
        ax.set_ylabel("maximum error" if self.exact else "difference from the previous grid")
        ax.legend()
        return ax

    def _table(self) -> list[list[str]]:
        columns = {
            "n": (self.n, "d"),
            "h": (self.h, ".4g"),
            "error" if self.exact else "difference": (self.errors, ".2e"),
            "order": (self.orders, ".2f"),
            "seconds": (self.seconds, ".2f"),
        }
        cells = [
            [name] + ["" if np.isnan(value) else format(value, form) for value in values]
            for name, (values, form) in columns.items()
        ]
        return [list(row) for row in zip(*cells, strict=True)]

    def __repr__(self) -> str:
        rows = ["".join(f"{cell:>12}" for cell in row)[7:] for row in self._table()]
        return "\n".join([*rows, f"fitted order {self.order:.2f}"])

    def _repr_html_(self) -> str:
        head, *body = self._table()
        rows = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in body)
        caption = f"<caption>fitted order {self.order:.2f}</caption>"
        return f"<table>{caption}<tr><th>{'</th><th>'.join(head)}</th></tr>{rows}</table>"


def convergence_study(
    equation: Equation,
    domain: Domain,
    boundary: BoundaryCondition | None = None,
    *,
    n: Iterable[int] = (16, 24, 32, 48),
    exact: Data | None = None,
    **solve_options: Any,
) -> ConvergenceStudy:
    """Solve on each of the grids `n`, and compare with `exact`, or else each with the next.

    Where u is fixed only up to a constant, so are the errors.

    Args:
        equation: As for `solve`.
        domain: As for `solve`.
        boundary: As for `solve`. A box that wraps on all its axes needs none.
        n: The grids.
        exact: The true solution, as data, if it is known.
        **solve_options: Any others of `solve`.

    Examples:
        >>> exact = lambda x, y, z: np.exp(x) * np.sin(y)
        >>> problem = hf.Poisson(0), hf.Ball(), hf.Dirichlet(exact)
        >>> round(hf.convergence_study(*problem, n=(8, 16, 24), exact=exact).order)
        2
    """
    from hessframe.driver import solve

    sizes = _sizes(n, exact is not None)
    truth = None if exact is None else Field(exact, "exact")
    previous, rows = None, []
    for size in sizes:
        start = time.perf_counter()
        u = solve(equation, domain, boundary, n=size, **solve_options)
        seconds = time.perf_counter() - start
        if truth is not None:
            error = _norm(u.values - truth(u.points), u)
        else:  # the finer solution is the one to interpolate, as that adds the smaller error
            error = np.nan if previous is None else _norm(previous.values - u(previous.points), u)
        rows.append((u.h, error, seconds))
        previous = u
    h, errors, times = np.array(rows).T
    return ConvergenceStudy(np.array(sizes), h, errors, times, truth is not None, u)


def _sizes(n: Any, exact: bool) -> list[int]:
    if not np.iterable(n) or isinstance(n, str):
        raise InputError(f"n must be several grid sizes, such as (16, 24, 32), not {n!r}")
    sizes = sorted({whole_number(size, "n", 1) for size in n})
    if len(sizes) < (2 if exact else 3):
        raise InputError(
            f"n must hold two different sizes, or three without an exact solution, not {sizes}"
        )
    return sizes


def _norm(errors: Floats, u: Solution) -> float:
    """Return the maximum norm, less the best constant if u is fixed only up to one."""
    low, high = u._reduce.range(errors[~np.isnan(errors)])
    return (high - low) / 2 if u._up_to_constant else max(high, -low)
