"""The domain where a level function is negative, within a box."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hessframe.arrays import Floats
from hessframe.checks import format_point, require_same_dimension
from hessframe.domains.box import Box
from hessframe.domains.domain import Domain
from hessframe.domains.queries.gradients import (
    local_gradient,
    plane_through_roots,
    smoothed_gradient,
)
from hessframe.domains.queries.vectors import length, unit
from hessframe.domains.set_operations import Intersection
from hessframe.errors import InputError
from hessframe.fields import Field, Sampled


class Implicit(Intersection):
    """The points of a box at which level(x, y, z) < 0, or in the plane level(x, y) < 0.

    Args:
        level: A NumPy function or a `Sampled`. It need not be a distance, and NaN means outside.
        lower: The corner of the box with the least coordinates.
        upper: The opposite corner.

    Examples:
        >>> domain = hf.Implicit(lambda x, y, z: x**4 + y**4 + z**4 - 1, (-2, -2, -2), (2, 2, 2))
        >>> domain.contains([(0.7, 0.7, 0.7), (1, 1, 0)]).tolist()
        [True, False]
    """

    _name = ""  # a pickle of an earlier release has none

    def __init__(self, level: Callable[..., Any], lower: ArrayLike, upper: ArrayLike) -> None:
        if not callable(level):
            raise InputError(
                "level must be a function of x, y, z or an hf.Sampled(array, lower, upper), "
                f"not {level!r:.60}"
            )
        box = Box(lower, upper)
        self.level, self.lower, self.upper = level, box.lower, box.upper
        self._field = Field(level, "level")
        self._name = repr(self._field)  # a snapshot of `level` may lack what its repr would read
        if isinstance(level, Sampled):
            require_same_dimension(level=len(level.shape), lower=box._dimension)
        super().__init__(LevelSet(self._field, box), box)
        if isinstance(level, Sampled) and level._missing is not None:
            # The boundary is itself interpolated, so only a gap well within it is surely inside.
            self._field.require_covers(self, margin=float(level.spacing.max()) / 2)

    def __repr__(self) -> str:
        lower, upper = format_point(self.lower), format_point(self.upper)
        name = self._name or repr(self._field)
        return f"Implicit({name}, lower={lower}, upper={upper})"


class LevelSet(Domain):
    """The set where `field` is negative. The field is read within `box`, and constant beyond."""

    def __init__(self, field: Field, box: Box) -> None:
        self.field, self.box = field, box
        if isinstance(field.data, Sampled):
            cells = ((box.upper - box.lower).max() / field.data.spacing).max()
            self._march_steps = int(np.clip(cells, self._march_steps, 512))

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return self.box.bounds

    def distance(self, points: Floats) -> Floats:
        return self._linearize(self._rows(points))[0]

    @property
    def _coded_parts(self) -> tuple[Domain, ...]:
        return () if type(self.field.data) is Sampled else (self,)

    def _level(self, points: Floats) -> Floats:
        levels = self.field.unchecked(np.clip(points, self.box.lower, self.box.upper))
        return np.where(np.isnan(levels), np.inf, levels)

    def _level_in_box(self, points: Floats) -> Floats:
        beyond = (points < self.box.lower) | (points > self.box.upper)
        return np.where(beyond[:, 0] | beyond[:, 1] | beyond[:, -1], np.inf, self._level(points))

    def _linearize(self, points: Floats) -> tuple[Floats, Floats]:
        points = np.clip(points, self.box.lower, self.box.upper)
        levels = self._level(points)
        step = max(3e-6 * self._size, 1e3 * self.rounding)
        gradient = local_gradient(self._level_in_box, points, levels, step)
        normals = unit(gradient)
        if isinstance(self.field.data, Sampled):
            # Differences across whole samples make the normal continuous and of second order.
            spacing = self.field.data.spacing
            normals = unit(smoothed_gradient(self._level_in_box, points, levels, spacing), normals)
        with np.errstate(all="ignore"):
            distances = np.where(levels == 0, 0, levels / length(gradient))
        distances = np.clip(distances, -self._size, self._size)

        # At a jump, a cusp or a multiple root, the gradient says little even of a boundary so near.
        close = np.flatnonzero(
            (np.abs(distances) < 2 * step) | (np.isinf(levels) & gradient.any(axis=1))
        )
        shift, rise = step / 2 * unit(gradient[close]), step / 2 * length(gradient[close])
        ahead, behind = self._level(points[close] + shift), self._level(points[close] - shift)
        with np.errstate(invalid="ignore"):
            misses = np.abs(np.array([ahead - levels[close], levels[close] - behind]) - rise)
        bent = close[~(misses <= 0.05 * rise).any(axis=0)]
        if len(bent):
            found, plane = plane_through_roots(self._level, points[bent], normals[bent], 8 * step)
            distances[bent[found]], normals[bent[found]] = plane
        return distances, normals
