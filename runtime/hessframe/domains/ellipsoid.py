"""The ellipsoid Σ (pᵢ/aᵢ)² < 1, where p = rotationᵀ (x − center) and a are the semi-axes."""

from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from hessframe.arrays import Floats
from hessframe.checks import finite_array, format_point, point_of, require_same_dimension
from hessframe.domains.queries.chords import quadric_chords
from hessframe.domains.queries.vectors import dot, length, unit
from hessframe.domains.shape import ConvexShape, local_coordinates
from hessframe.errors import InputError


class Ellipsoid(ConvexShape):
    """The ellipsoid |diag(axes)⁻¹ rotationᵀ (x − center)| < 1.

    Args:
        center: Three coordinates, or two for an ellipse.
        axes: The lengths of the semi-axes.
        rotation: A matrix whose columns are their directions. By default the identity.

    Examples:
        >>> domain = hf.Ellipsoid((0, 0, 0), (3, 2, 1))
        >>> domain.contains([(2.9, 0, 0), (0, 0, 1.1)]).tolist()
        [True, False]
    """

    def __init__(
        self, center: ArrayLike, axes: ArrayLike, rotation: ArrayLike | None = None
    ) -> None:
        self.center = point_of(center, "center")
        self.axes, self._dimension = point_of(axes, "axes"), len(self.center)
        require_same_dimension(center=self._dimension, axes=len(self.axes))
        if not (self.axes > 0).all():
            raise InputError(f"axes must be positive, not {format_point(self.axes)}")
        self.rotation = _orthogonal(rotation, self._dimension)

    def __repr__(self) -> str:
        turned = not np.array_equal(self.rotation, np.eye(self._dimension))
        rotation = f", rotation={self.rotation.round(4).tolist()}" if turned else ""
        center, axes = format_point(self.center), format_point(self.axes)
        return f"Ellipsoid(center={center}, axes={axes}{rotation})"

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        half = length(self.rotation * self.axes)
        return self.center - half, self.center + half

    def distance(self, points: Floats) -> Floats:
        return self._linearize(self._rows(points))[0]

    def nearest(self, points: Floats) -> tuple[Floats, Floats]:
        scale = self.axes.max()
        local = (self._rows(points) - self.center) @ self.rotation / scale
        on_sphere = _foot_on_sphere(local, self.axes / scale)
        normals = unit(on_sphere / self.axes) @ self.rotation.T
        return self.center + (on_sphere * self.axes) @ self.rotation.T, normals

    def support(self, directions: Floats) -> Floats:
        directions = self._rows(directions)
        return directions @ self.center + length(directions @ self.rotation * self.axes)

    def _clearance(self, *x: Floats) -> Floats:
        # A step of length d changes Σ (p/a)² by at most 2 d |p/a²| + (d / min a)².
        parts, inverse = local_coordinates(self.center, self.rotation / self.axes, x), self.axes**-2
        squares = [part * part for part in parts]
        excess = reduce(np.add, squares) - 1
        slope_squared = reduce(np.add, map(np.multiply, inverse, squares))
        bent = np.sqrt(slope_squared + np.abs(excess) * inverse.max())
        return excess / (np.sqrt(slope_squared) + bent)

    def _chords(self, origins: Floats, vectors: Floats) -> Floats:
        matrix = self._rows((self.rotation / self.axes).T)
        rounding = self.rounding / self.axes.max()
        return quadric_chords(origins, vectors, tuple(self.center), matrix, rounding)


def _orthogonal(rotation: ArrayLike | None, dimension: int) -> Floats:
    identity = np.eye(dimension)
    matrix = identity if rotation is None else finite_array(rotation, "rotation", identity.shape)
    defect = np.abs(matrix.T @ matrix - identity).max()
    if defect > 1e-3:
        raise InputError(f"rotation must have orthonormal columns, but is off by {defect:.2g}")
    if defect < 1e-14:
        return matrix
    left, _, right = np.linalg.svd(matrix)  # typed with a few digits, or float32
    return left @ right


def _foot_on_sphere(points: Floats, axes: Floats) -> Floats:
    """Return the nearest point of the ellipsoid, divided by `axes`.

    That is s = a p / (a² − min a² + shift), with the shift > 0 for which |s| = 1.

    1/|s| is concave and increasing in the shift, so Newton's method from below is monotone.
    """
    # On a plane of symmetry the nearest point is not unique; a nudge picks one.
    weights = axes * np.copysign(np.maximum(np.abs(points), 1e-40), points)
    gaps = axes**2 - axes.min() ** 2
    shift = (np.abs(weights) - gaps).max(axis=1)
    active = np.arange(len(points))
    for _ in range(200):
        denominators = gaps + shift[active, None]
        s = weights[active] / denominators
        size = length(s)
        shift[active] += (size - 1) * size**2 / dot(s, s / denominators)
        active = active[size > 1 + 1e-14]
        if not len(active):
            break
    return unit(weights / (gaps + shift[:, None]))
