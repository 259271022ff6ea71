"""The domain where a level function is negative, within a box."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hessframe.arrays import Floats
from hessframe.checks import format_point
from hessframe.domains.box import Box
from hessframe.domains.domain import Domain
from hessframe.domains.set_operations import Intersection
from hessframe.domains.sheets import difference_gradient
from hessframe.domains.vectors import length, rows, unit
from hessframe.errors import InputError
from hessframe.fields import Field, Sampled
from hessframe.roots import find_roots


class Implicit(Intersection):
    """The points between `lower` and `upper` at which `level(x, y, z)` is negative.

    `level` is a NumPy function or a `Sampled`. It need not be a distance, and NaN means outside.
    """

    def __init__(self, level: Callable[..., Any], lower: ArrayLike, upper: ArrayLike) -> None:
        if not callable(level):
            raise InputError(
                "level must be a function of x, y, z or an hf.Sampled(array, lower, upper), "
                f"not {level!r:.60}"
            )
        box = Box(lower, upper)
        self.level, self.lower, self.upper = level, box.lower, box.upper
        self._field = Field(level, "level")
        super().__init__(LevelSet(self._field, box), box)
        if isinstance(level, Sampled):
            # The boundary is itself interpolated, so only a gap well within it is surely inside.
            self._field.require_covers(self, margin=float(level.spacing.max()) / 2)

    def __repr__(self) -> str:
        lower, upper = format_point(self.lower), format_point(self.upper)
        return f"Implicit({self._field!r}, lower={lower}, upper={upper})"


class LevelSet(Domain):
    """Where `field` is negative. The field is asked only within `box`, and is constant beyond."""

    def __init__(self, field: Field, box: Box) -> None:
        self.field, self.box = field, box
        if isinstance(field.data, Sampled):
            cells = ((box.upper - box.lower).max() / field.data.spacing).max()
            self._march_steps = int(np.clip(cells, self._march_steps, 512))

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return self.box.bounds

    def distance(self, points: Floats) -> Floats:
        return self._linearize(rows(points))[0]

    def _level(self, points: Floats) -> Floats:
        levels = self.field.unchecked(np.clip(points, self.box.lower, self.box.upper))
        return np.where(np.isnan(levels), np.inf, levels)

    def _level_in_box(self, points: Floats) -> Floats:
        beyond = (points < self.box.lower) | (points > self.box.upper)
        return np.where(beyond[:, 0] | beyond[:, 1] | beyond[:, 2], np.inf, self._level(points))

    def _linearize(self, points: Floats) -> tuple[Floats, Floats]:
        points = np.clip(points, self.box.lower, self.box.upper)
        levels = self._level(points)
        step = max(3e-6 * self._size, 1e3 * self.rounding)
        gradient = difference_gradient(self._level_in_box, points, levels, step)
        normals = unit(gradient)
        if isinstance(self.field.data, Sampled):
            # Differences across whole samples make the normal continuous and of second order.
            spacing = self.field.data.spacing
            normals = unit(
                difference_gradient(self._level_in_box, points, levels, spacing), normals
            )
        with np.errstate(all="ignore"):
            distances = np.where(levels == 0, 0, levels / length(gradient))
        distances = np.clip(distances, -self._size, self._size)
        close = np.flatnonzero((np.abs(distances) > self.rounding) & (np.abs(distances) < 2 * step))
        distances[close] = self._verified(
            points[close], levels[close], distances[close], normals[close], 2 * step
        )
        return distances, normals

    def _verified(
        self, points: Floats, levels: Floats, distances: Floats, normals: Floats, reach: float
    ) -> Floats:
        """Tiny `distances`, measured anew where the level is not linear: at a jump or a cusp."""
        left = np.abs(self._level(points - distances[:, None] * normals))
        bent = np.flatnonzero(left > 0.1 * np.abs(levels))
        if len(bent):
            starts, across = points[bent], -reach * np.sign(levels[bent, None]) * normals[bent]
            beyond = self._level(starts + across)
            t = find_roots(
                lambda t, which: self._level(starts[which] + t[:, None] * across[which]),
                np.zeros(len(bent)),
                np.ones(len(bent)),
                levels[bent],
                beyond,
            )
            crossed = (beyond < 0) != (levels[bent] < 0)
            distances[bent[crossed]] = (np.sign(levels[bent]) * reach * t)[crossed]
        return distances
