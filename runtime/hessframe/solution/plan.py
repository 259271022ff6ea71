"""`TransportSolution`: the Brenier potential u, whose gradient T = ∇u is the optimal map."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hessframe.arrays import Floats
from hessframe.checks import finite_array
from hessframe.domains import Box, Domain
from hessframe.errors import InputError
from hessframe.fields import Field, Sampled
from hessframe.fields.conventions import Conventions
from hessframe.fields.deposit import deposit_cells
from hessframe.fields.volumes import as_samples, in_unit, is_bare
from hessframe.fields.voxels import Voxels
from hessframe.lattice import Lattice
from hessframe.machine.interrupts import interruptible
from hessframe.solution.faces import Gradient, kept_to_faces
from hessframe.solution.interpolation.blending import SLOPES
from hessframe.solution.interpolation.visibility import nearly_contains
from hessframe.solution.inverse import InverseGradient, project
from hessframe.solution.masses import Masses, Motion, voxels_at
from hessframe.solution.solution import Solution


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TransportSolution(Solution):
    """The potential u whose gradient T = ∇u is an optimal map, from `transport`.

    u and T are defined on all of `domain`, the convex hull of `source`. On a periodic box T is
    not wrapped, so that T(x) − x is the shorter way.

    Examples:
        >>> plan = hf.transport(hf.Ball(), hf.Ball(radius=2), n=8)
        >>> assert np.allclose(plan.map((0.5, 0, 0)), (1, 0, 0), atol=1e-3)
        >>> assert np.allclose(plan.inverse((1, 0, 0)), (0.5, 0, 0), atol=1e-3)
        >>> halfway = plan.density(0.5)
        >>> round(float(halfway.values.sum() * halfway.spacing.prod()), 9)
        1.0
    """

    source: Domain
    target: Domain
    cost: float  # the squared 2-Wasserstein distance between the normalised densities
    mismatch: float  # how far the image of the source density is from the target density
    _masses: tuple[Masses, Masses] | None = None  # stores of the formats 1 and 2 have none
    _conventions: tuple[Conventions, Conventions] = (Conventions(), Conventions())  # of the files

    _domain_fields: ClassVar[tuple[str, ...]] = ("domain", "source", "target")

    @interruptible
    def map(self, points: ArrayLike) -> Floats:
        """Return T(x), of shape (..., 3). It lies in the target, or is NaN outside the domain."""
        return _from(self.domain, self._images, self.target, *self._rows(points))

    @interruptible
    def inverse(self, points: ArrayLike) -> Floats:
        """Return the x in the domain with T(x) = y, of shape (..., 3), or NaN off the target."""
        return _from(self.target, self._origins, self.domain, *self._rows(points))

    def jacobian(self, points: ArrayLike) -> Floats:
        """Return ∂Tᵢ/∂xⱼ, of shape (..., 3, 3). Its determinant is the ratio of volumes."""
        return self.hessian(points)

    def interpolate(self, points: ArrayLike, t: float) -> Floats:
        """Return (1 − t)·x + t·T(x), which is where the mass from x is at the time 0 ≤ t ≤ 1."""
        t, (rows, shape) = _time(t), self._rows(points)
        return ((1 - t) * rows + t * self.map(rows)).reshape(*shape, rows.shape[1])

    @interruptible
    def density(self, t: float) -> Sampled:
        """Return the moved density at the time 0 ≤ t ≤ 1, on voxels. Its mass is 1."""
        t = _time(t)
        voxels = voxels_at(t, *self._both_masses("density"))
        return Sampled._on(
            self._motion.onto(voxels, t) / voxels.volume, voxels, self._conventions[t == 1]
        )

    @interruptible
    def pull_back(self, data: Any) -> Sampled:
        """Return data(T(x)) on the source's grid, with NaN outside the domain or the samples.

        `data` may also be any volume that `transport` takes. A plain array that has the shape of
        the target's grid lies on that grid.
        """
        if is_bare(data) and np.shape(data) == self._shown(1).shape:
            data = Sampled._on(data, self._shown(1))
        elif not callable(data) or isinstance(data, Sampled):
            samples = as_samples(data, "data")
            data = data if samples is None else in_unit(samples, self._conventions[1].unit)
        field = Field(data, "data")

        def pulled(points: Floats) -> Floats:
            images, values = self.target._wrapped(self.map(points)), np.full(len(points), np.nan)
            known = ~np.isnan(images[:, 0])
            if isinstance(data, Sampled):
                known &= ~data._beyond(images)
            values[known] = field.unchecked(images[known])
            return values

        voxels = self._shown(0)
        values = voxels.tabulate(pulled)
        if not np.isfinite(values).any():
            raise InputError("data has no value anywhere in the target")
        return Sampled._on(values, voxels, self._conventions[0])

    @cached_property
    def cost_gradient(self) -> tuple[Sampled, Sampled]:
        """Return φ and ψ such that `cost` changes by ∫ φ δρ + ∫ ψ δσ, for normalised densities.

        Each lies on its density's grid, and has the mean zero under that density.
        """
        gradients = []
        for side, masses in enumerate(self._both_masses("cost_gradient")):
            values = self._kantorovich(side)
            weights = deposit_cells(masses.values, masses.cells.affine, masses.shown)
            gradients.append(
                Sampled._on(
                    values - (values * weights).sum(), masses.shown, self._conventions[side]
                )
            )
        return gradients[0], gradients[1]

    def plot(self, field: Any = None, **options: Any) -> Any:
        """Draw the source, the target and the displacement, on three axes.

        Another `field`, or a plane, gives the slices of `Solution.plot`, unless `field` is "plan".
        """
        from hessframe.plotting import plot_plan

        ax = options.get("ax")
        plain = field is None and set(options) <= {"ax"} and (ax is None or np.size(ax) == 3)
        if (plain and self._masses is not None) or (isinstance(field, str) and field == "plan"):
            self._require_same_domains()
            return plot_plan(self, **options)
        return super().plot(field, **options)

    @interruptible
    def save(self, path: str | os.PathLike[str], *, inverse: bool = False) -> None:
        """Write "plan.zarr" for `hessframe.load`, "plan.vti", or the displacement "plan.nii.gz".

        That is T(x) − x on the source's grid, or with `inverse` T⁻¹(y) − y on the target's.
        """
        from hessframe.io import save

        self._require_same_domains()
        save(self, path, inverse)

    def _images(self, points: Floats) -> Floats:
        return self._gradient(points)[0]

    def _origins(self, images: Floats) -> Floats:
        return self._inverse_gradient(images)

    @cached_property
    def _gradient(self) -> Gradient:
        interpolant, h = self._interpolant, self.h

        def gradient(points: Floats) -> tuple[Floats, Floats]:
            columns = interpolant.derivative(points, SLOPES, known_inside=True)
            return columns[:, :, 0], columns[:, :, 1:]

        if type(self.source) is Box and type(self.target) is Box:
            return kept_to_faces(gradient, self.source, self.target, h)
        return gradient

    @cached_property
    def _inverse_gradient(self) -> InverseGradient:
        return InverseGradient(self._gradient, self.domain, self.h, self.points)

    @cached_property
    def _motion(self) -> Motion:
        self._require_same_domains()
        cells = self._both_masses("density")[0].cells
        return self._moving(cells.tabulate(self._shifts, self.lattice.dimension))

    def _shifts(self, points: Floats) -> Floats:
        feet = project(self.domain, points.copy())  # a cell on the boundary has mass too
        images, slopes = self._gradient(feet)
        return images + np.einsum("mij,mj->mi", slopes, points - feet) - points

    def _moving(self, shifts: Floats) -> Motion:
        source, d = self._both_masses("density")[0], self.lattice.dimension
        base = np.eye(d + 1)
        base[:d, d] = shifts.reshape(-1, d).mean(axis=0)  # so single precision does for the rest
        return Motion(source.values, source.cells, base, np.eye(d), shifts - base[:d, d])

    def _kantorovich(self, side: int) -> Floats:
        """Return |x|² − 2u(x) on the source's grid, or that of u's conjugate on the target's."""

        def value(points: Floats) -> Floats:
            feet = project((self.domain, self.target)[side], points.copy())
            partners = self.inverse(feet) if side else self.map(feet)
            heights = (feet * partners).sum(axis=1) - self(partners) if side else self(feet)
            return (points**2 - 2 * partners * (points - feet)).sum(axis=1) - 2 * heights

        return self._shown(side).tabulate(value)

    def _shown(self, side: int) -> Voxels:
        if self._masses is not None:
            return self._masses[side].shown
        return Voxels.filling(
            *(self.source, self.target)[side].bounds, np.full(self.lattice.dimension, self.n)
        )

    def _both_masses(self, member: str) -> tuple[Masses, Masses]:
        if self._masses is None:
            raise InputError(
                f"{member} needs the densities, which this plan was stored without: solve again"
            )
        return self._masses

    def _domains(self) -> dict[str, tuple[Domain, Lattice]]:
        return super()._domains() | {
            "source": (self.source, self.lattice),
            "target": (self.target, self.target._lattice(self.n)),
        }

    def _summary(self) -> dict[str, str]:
        return {
            "source": repr(self.source),
            "target": repr(self.target),
            "cost": f"{self.cost:.6g}",
            "mismatch": f"{self.mismatch:.2g}",
            **({} if np.isnan(self.error) else {"error": f"about {self.error:.1e}, in the mean"}),
        } | self._work()


def _from(
    domain: Domain,
    function: Callable[[Floats], Floats],
    into: Domain,
    rows: Floats,
    shape: tuple[int, ...],
) -> Floats:
    inside, found = nearly_contains(domain, rows), np.full(rows.shape, np.nan)
    if inside.any():
        found[inside] = project(into, function(rows[inside]))
    return found.reshape(*shape, rows.shape[1])


def _time(t: float) -> float:
    t = float(finite_array(t, "t", ()))
    if not 0 <= t <= 1:
        raise InputError(f"t must lie between 0 and 1, not {t:g}")
    return t
