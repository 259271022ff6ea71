"""`Solution`: the values that a solve found, the function through them, and how the solve went."""

from __future__ import annotations

import os
import pickle
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from html import escape
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hessframe.arrays import Floats, Integers, Mask
from hessframe.boundaries.condition import BoundaryCondition
from hessframe.boundaries.mixed import selected
from hessframe.checks import real_array
from hessframe.domains.domain import Domain
from hessframe.errors import InputError, warn_of_accuracy
from hessframe.lattice import Lattice
from hessframe.machine.interrupts import interruptible
from hessframe.machine.reductions import SERIAL, Reductions
from hessframe.numerics.quadratic import Quadratic
from hessframe.solution.integrals import fluxes, integral
from hessframe.solution.interpolation.blending import GRADIENT, HESSIAN, VALUE
from hessframe.solution.interpolation.interpolant import Interpolant, on_lattice
from hessframe.solution.interpolation.visibility import Joins
from hessframe.solution.lasting import Probe

_SLAB = 32  # planes of the lattice at a time


class Grid(NamedTuple):
    values: Floats  # indexed [x, y, z] or [x, y], NaN outside the domain
    axes: tuple[Floats, ...]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution:
    """A function on the closed domain: `u(points)`, `u.gradient(points)`, `u.hessian(points)`.

    These take one point, or an array of shape (..., 3), and give NaN outside the domain. In the
    plane, read 2 for each 3. Along a periodic axis they wrap.

    Examples:
        >>> u = hf.solve(hf.Poisson(6), hf.Ball(), hf.Dirichlet(0), n=8)
        >>> round(float(u((0.5, 0, 0))), 4), u(np.zeros(2), 0, 0).shape
        (0.75, (2,))
        >>> round(float(u.gradient((0.5, 0, 0))[0]), 4)
        -1.0
        >>> round(u.flux() / u.integral(1), 3)
        -6.0
    """

    points: Floats  # (m, 3): the nodes in lexicographic order, then points of the boundary
    values: Floats  # (m,)
    nodes: int  # how many of the points are lattice points inside the domain
    lattice: Lattice
    domain: Domain
    c: float | None  # the unknown constant of an eigenvalue problem
    width: int
    method: str
    converged: bool
    residual: float
    iterations: int
    settings: dict[str, Any]
    order: int = 2  # 4 if the correction to fourth order was asked for, and u was smooth enough
    error: float = np.nan  # an estimate of max |u − exact|, up to a constant where u is
    control: Integers | None = None  # (m,), the best operator or direction, −1 where there is none
    contact: Mask | None = None  # (m,), whether u touches an obstacle
    timings: dict[str, float] = field(default_factory=dict)  # seconds, by phase
    history: tuple[dict[str, Any], ...] = ()  # one entry for each step
    # Kept when `domain` only stands in for the one that was solved on, so that no number changes.
    _joins: Joins | None = None
    # The scheme's unknowns after the nodes, less the first value, for a new start on the same grid.
    _beyond: Floats | None = None
    _evaluator: Interpolant | None = None  # if one has been built for these values already
    _background: Quadratic | None = None  # u less this is periodic
    _condition: BoundaryCondition | None = None  # the user's code, which is not saved or pickled
    _probes: tuple[Probe, ...] = ()  # of the user's code in the condition and in the domains
    _up_to_constant: bool = False  # the problem fixes u only up to a constant

    _domain_fields: ClassVar[tuple[str, ...]] = ("domain",)
    _has_cloud: ClassVar[bool] = True  # u is interpolated from `points` and `values`

    @property
    def h(self) -> float:
        """Return the spacing of the lattice."""
        return self.lattice.h

    @property
    def n(self) -> int:
        """Return the number of cells along the longest side of the lattice."""
        return self.lattice.n

    @interruptible
    def __call__(self, points: ArrayLike, *y_and_z: ArrayLike) -> Floats:
        """Return u, of shape (...). As `u(x, y, z)` or `u(x, y)` it serves as data."""
        rows, shape = self._rows(points, *y_and_z)
        values = self._derivative(rows, VALUE).ravel()
        if self._condition is not None and self._condition.may_be_dirichlet:
            within, q = self.domain._wrapped(rows), self._background
            edge = self._interpolant.visibility.on_boundary(
                self.lattice.nearby(within), ~np.isnan(values)
            )
            if not len(edge) or (condition := self._checked_condition()) is None:
                return values.reshape(shape)[()]
            data = condition.sample(within[edge])
            if q is not None:
                data.g[:] += q(rows[edge]) - q(within[edge])
            # What is right but for rounding stays, as it does in a copy that has been loaded.
            off = data.dirichlet & (np.abs(values[edge] - data.g) > 1e-13 * self._size)
            values[edge[off]] = data.g[off]
        return values.reshape(shape)[()]

    @interruptible
    def gradient(self, points: ArrayLike) -> Floats:
        """Return ∇u, of shape (..., 3). It is continuous."""
        rows, shape = self._rows(points)
        return self._derivative(rows, GRADIENT).reshape(*shape, rows.shape[1])

    @interruptible
    def hessian(self, points: ArrayLike) -> Floats:
        """Return D²u, of shape (..., 3, 3)."""
        rows, shape = self._rows(points)
        return self._derivative(rows, HESSIAN).reshape(*shape, rows.shape[1], rows.shape[1])

    @interruptible
    def integral(self, field: Any = None) -> float:
        """Return ∫ u over the domain, or the integral of other data: that of 1 is the volume."""
        return integral(self, field)

    @interruptible
    def flux(self, where: Any = None) -> float:
        """Return ∫ ∂u/∂n over the boundary, or the part that `where` selects, as in `Mixed`."""
        points, shares = self._fluxes
        return float((shares if where is None else shares[selected(where, points, "where")]).sum())

    def to_grid(self) -> Grid:
        """Return `(values, (x, y, z))`: u on the whole lattice, with NaN outside the domain."""
        grid = self._on_lattice()
        # Some lattice points lie on the boundary, or too near it to be nodes.
        for first in range(0, len(grid), _SLAB):
            cells = np.argwhere(np.isnan(grid[first : first + _SLAB])) + np.array([first, 0, 0])
            grid[tuple(cells.T)] = self(self.lattice.points(cells))
        axes = tuple(axis.copy() for axis in self.lattice.axes)
        return Grid(grid.reshape(grid.shape[: self.lattice.dimension]), axes)

    def plot(self, field: Any = None, **options: Any) -> Any:
        """Draw slices of u, or of another `field`. See `hessframe.plotting.plot_slices`."""
        from hessframe.plotting import plot_slices

        self._require_same_domains()
        return plot_slices(self, field, **options)

    @interruptible
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write "u.zarr", which `hessframe.load` reads back, or "u.vti" for ParaView."""
        from hessframe.io import save

        self._require_same_domains()
        save(self, path)

    def gather(self) -> Any:
        """Return the whole solution on rank 0 and None on the others, after a solve with `comm`."""
        return self

    @property
    def _reduce(self) -> Reductions:
        return SERIAL

    def _count(self) -> int:
        return self.nodes

    def _range(self) -> tuple[float, float]:
        return SERIAL.range(self.values)

    def _less(self, constant: float) -> Solution:
        return replace(self, values=self.values - constant, _evaluator=None)

    def _checked_condition(self) -> BoundaryCondition | None:
        """Return the boundary condition, or warn and return None if its data have changed."""
        if all(probe.holds(self) for probe in self._probes if probe.field == "_condition"):
            return self._condition
        warn_of_accuracy(
            "the boundary data no longer give what they gave in the solve: they read something "
            "that cannot be copied, such as a file or random numbers. So the solution does without "
            "them, as a loaded one does. Let them read an array instead"
        )
        return None

    def _require_same_domains(self) -> None:
        """Raise an `InputError` if the user's code in a domain has changed its answers."""
        for probe in self._probes:
            if probe.field != "_condition" and not probe.holds(self):
                raise InputError(
                    f"the {probe.field} of this solution has changed since the solve: its code "
                    "reads something that cannot be copied, such as a file. Restore that, or let "
                    "the code read an array and solve again"
                )

    @cached_property
    def _detached(self) -> Solution:
        """Return a copy that holds no earlier solution, and evaluates as a loaded one does."""
        chained = [probe.field for probe in self._probes if probe.generation]
        return replace(self, **self._without_code(chained))

    def _without_code(self, names: list[str]) -> dict[str, Any]:
        """Return the fields that change if the condition goes, and domains `names` are sampled."""
        from hessframe.domains.stored.description import describe, rebuild

        changes: dict[str, Any] = {"_condition": None, "_evaluator": None}
        for name, (domain, lattice) in self._domains().items():
            if name in names:
                changes[name] = rebuild(*describe(domain, lattice))
        if "domain" in changes and self._has_cloud:
            changes["_joins"] = self._interpolant.joins
        return changes | {"_probes": tuple(p for p in self._probes if p.field not in changes)}

    def _rows(self, points: ArrayLike, *y_and_z: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        """Return a user's `points` as rows, and the shape of their answers.

        Every evaluation begins here, so this is where the domains are checked.
        """
        self._require_same_domains()
        if y_and_z:
            points = _stacked(self.lattice.dimension, points, *y_and_z)
        array, d = real_array(points, "points"), self.lattice.dimension
        if array.shape[-1:] != (d,):
            raise InputError(
                f"points must have shape ({d},), (m, {d}) or (..., {d}), not {array.shape}"
            )
        return array.reshape(-1, d), array.shape[:-1]

    def _derivative(self, points: Floats, kind: int) -> Floats:
        """Return u, ∇u or D²u at rows of `points`."""
        return self._interpolant.derivative(points, kind)

    def _on_lattice(self) -> Floats:
        """Return the values that are known at lattice points as they are, and NaN elsewhere."""
        return on_lattice(
            self.lattice, self.points[: self.nodes], self.values[: self.nodes], np.nan
        )

    @cached_property
    def _size(self) -> float:
        return float(np.abs(self.values).max())

    @cached_property
    def _fluxes(self) -> tuple[Floats, Floats]:
        return fluxes(self)

    @cached_property
    def _interpolant(self) -> Interpolant:
        cloud = self.points, self.values, self.nodes
        return self._evaluator or Interpolant(
            self.domain, self.lattice, *cloud, self._joins, self.order, self._background
        )

    def __getstate__(self) -> dict[str, Any]:
        """Return the fields, with a sampled copy in place of a domain that does not pickle."""
        state = {item.name: getattr(self, item.name) for item in fields(self) if item.init}
        sampled = [name for name in self._domain_fields if not _pickles(state[name])]
        return state | self._without_code(sampled)

    def _unknowns_at(self, points: Floats, q: Quadratic | None = None) -> Floats | None:
        """Return the iterate that gave this solution, if the scheme's unknowns lay at `points`."""
        beyond, nodes = np.empty(0) if self._beyond is None else self._beyond, self.nodes
        same = len(points) == nodes + len(beyond) and np.array_equal(
            points[:nodes], self.points[:nodes]
        )
        if not same or not np.isfinite(self.values).all():
            return None
        values = self.values[:nodes] - (0 if q is None else q(points[:nodes]))
        return np.concatenate([values, beyond + values[0]])

    def _domains(self) -> dict[str, tuple[Domain, Lattice]]:
        """Return each domain under the name of its field, with a lattice that resolves it."""
        self._require_same_domains()
        return {"domain": (self.domain, self.lattice)}

    def _summary(self) -> dict[str, str]:
        rows = {
            "equation": self.settings.get("equation"),
            "domain": self.domain,
            "boundary": self.settings.get("boundary"),
            **self._work(),
            "values": "from {:.6g} to {:.6g}".format(*self._range()),
            "error": None if np.isnan(self.error) else f"about {self.error:.1e}",
            "c": None if self.c is None else f"{self.c:.8g}",
        }
        return {name: str(text) for name, text in rows.items() if text is not None}

    def _work(self) -> dict[str, str]:
        status = "converged" if self.converged else "NOT CONVERGED"
        steps = f"{self.iterations} iteration{'s' * (self.iterations != 1)}"
        seconds = f", {sum(self.timings.values()):.3g} s" if self.timings else ""
        return {
            "method": self.method
            + f", width {self.width}" * (self.method != "conservative")
            + ", order 4" * (self.order == 4),
            "grid": self._extent(),
            "status": f"{status} after {steps}, residual {self.residual:.1e}{seconds}",
        }

    def _extent(self) -> str:
        return f"n={self.n}, h={self.h:.4g}, {self._count():,} nodes"

    def __repr__(self) -> str:
        rows = [f"  {name:9}{text}" for name, text in self._summary().items()]
        return "\n".join([type(self).__name__, *rows])

    def _repr_html_(self) -> str:
        left = ' style="text-align: left"'
        rows = "".join(
            f"<tr><th{left}>{name}</th><td{left}>{escape(text)}</td></tr>"
            for name, text in self._summary().items()
        )
        return f"<table><caption{left}><b>{type(self).__name__}</b></caption>{rows}</table>"


def _stacked(dimension: int, *coordinates: ArrayLike) -> Floats:
    if len(coordinates) != dimension:
        names = "three coordinates x, y, z" if dimension == 3 else "two coordinates x, y"
        raise InputError(f"a solution on this domain takes either points, or the {names}")
    arrays = [real_array(each, name) for each, name in zip(coordinates, "xyz", strict=False)]
    try:
        return np.stack(np.broadcast_arrays(*arrays), axis=-1)
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in arrays)
        raise InputError(f"x, y and z must broadcast together, but have shapes {shapes}") from None


def _pickles(value: object) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True
