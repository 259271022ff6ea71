"""Data given by samples on a grid, and read between them by trilinear interpolation.

The value at a point is a weighted mean of the eight samples about it, so it stays in their range,
and is of second order for smooth data.
"""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from hessframe.arrays import Floats, Mask
from hessframe.checks import format_point, real_array, require_same_dimension
from hessframe.errors import InputError
from hessframe.fields.clouds import cloud_density
from hessframe.fields.conventions import Conventions
from hessframe.fields.files import read_volume, write_volume
from hessframe.fields.gaps import fill_beside_samples
from hessframe.fields.given import volume_of
from hessframe.fields.layout import Volume
from hessframe.fields.voxels import Voxels
from hessframe.lattice import lifted
from hessframe.machine.compiler import kernel
from hessframe.machine.threads import in_blocks

if TYPE_CHECKING:
    from hessframe.domains.domain import Domain

_BLOCK = 1 << 16


class Sampled:
    """A function of x, y, z from samples: a NumPy, zarr or xarray array, or an image.

    A plain array is indexed [x, y, z], or in the plane [x, y].
    Its first and last samples lie at `lower` and `upper`. With `cell_centered=True` those are the
    outer corners of the voxels, and each sample lies in the middle of its voxel. An xarray or an
    image of nibabel, Pillow or SimpleITK brings its own coordinates. NaN marks a missing sample.

    Args:
        array: The samples, which are interpolated trilinearly.
        lower: The corner with the least coordinates.
        upper: The opposite corner.
        cell_centered: Whether the corners are those of voxels.
        affine: In place of the corners: the middle of the voxel [i, j, k] is affine·(i, j, k, 1).

    Examples:
        >>> f = hf.Sampled(np.arange(8).reshape(2, 2, 2), (0, 0, 0), (1, 1, 1))
        >>> float(f(0.5, 0.5, 0.5))
        3.5
    """

    def __init__(
        self,
        array: Any,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        cell_centered: bool = False,
        affine: ArrayLike | None = None,
    ) -> None:
        if not isinstance(cell_centered, bool | np.bool_):
            raise InputError(f"cell_centered must be True or False, not {cell_centered!r}")
        from hessframe.fields.streamed import Streamed, is_worth_streaming

        cornered = affine is None and lower is not None and upper is not None
        if type(self) is Sampled and cornered and is_worth_streaming(array):
            self.__class__ = Streamed
            Streamed.__init__(cast(Streamed, self), array, lower, upper, cell_centered)
            return
        self._hold(volume_of(array, lower, upper, bool(cell_centered), affine))

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Sampled:
        """Read samples from NIfTI, TIFF, NRRD, MetaImage, DICOM, .npy or .zarr, or from a picture.

        Where the file has no coordinates, the voxel [i, j, k] lies at (i, j, k).
        """
        try:
            return cls._of(read_volume(path))
        except InputError as error:
            raise InputError(f"{path!s:.300}: {error}") from error.__cause__

    @classmethod
    def from_points(
        cls,
        points: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        n: int,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
    ) -> Sampled:
        """Return the density of `points` (m, 3) or (m, 2), on the voxels of a box.

        The box has `n` voxels along its longest side, and by default just holds the points. The
        integral of the density is the sum of the `weights`, or 1.
        """
        return cls._on(*cloud_density(points, weights, n, lower, upper))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the format that the name ends in, atomically. An .npy file has only the values."""
        write_volume(replace(self._volume, values=self.values), path)

    def plot(
        self,
        *,
        x: float | None = None,
        y: float | None = None,
        z: float | None = None,
        ax: Any = None,
        **style: Any,
    ) -> Any:
        """Draw the field, and return the axes.

        In space it is cut on the planes given, or else in the middle.
        `style` goes to matplotlib's `pcolormesh`.
        """
        from hessframe.plotting import plot_samples

        return plot_samples(self, (x, y, z), ax, style)

    @classmethod
    def _of(cls, volume: Volume) -> Sampled:
        sampled = cls.__new__(cls)
        sampled._hold(volume)
        return sampled

    @classmethod
    def _on(cls, values: Floats, voxels: Voxels, conventions: Conventions | None = None) -> Sampled:
        volume = Volume.placed(values, voxels.affine, voxels.cell_centered)
        return cls._of(replace(volume, conventions=conventions or Conventions()))

    def _hold(self, volume: Volume) -> None:
        values, self._volume = volume.values, volume
        self.shape, self.cell_centered = values.shape, volume.cell_centered
        self.lower, self.upper = volume.lower, volume.upper
        # Samples that are flipped or oblique are read in their own indices.
        self._turned = volume.voxels if volume.axes is None else None
        self._axes = volume.axes or tuple(np.arange(float(count)) for count in self.shape)
        missing = ~np.isfinite(values)
        if missing.all():
            raise InputError("array holds no finite sample")
        self._missing = missing if missing.any() else None
        self._floor = -np.inf
        if self._missing is not None:
            least = values.min(where=~missing, initial=np.inf)
            # Extrapolation must not turn a density negative, nor a positive one to zero.
            self._floor = 1e-6 * least if least >= 0 else -np.inf
            fill_beside_samples(values, missing, self._axes)
        self._values = values
        # Coordinates are often stored as float32, and then miss a round number by so much.
        sides, size = self.upper - self.lower, np.maximum(np.abs(self.lower), np.abs(self.upper))
        self._slack = np.minimum(1e-6 * sides + 2e-7 * size, 1e-3 * sides)
        self._limits = self.lower - self._slack, self.upper + self._slack
        if self._turned is not None:
            slack = np.abs(self._turned.inverse[:-1, :-1]) @ self._slack
            self._limits = self._turned.limits[0] - slack, self._turned.limits[1] + slack

    def __repr__(self) -> str:
        shape = "×".join(map(str, self.shape))
        voxels = ", cell_centered=True" if self.cell_centered else ""
        lower, upper = format_point(self.lower), format_point(self.upper)
        return f"Sampled({shape}, lower={lower}, upper={upper}{voxels})"

    @property
    def values(self) -> Floats:
        """Return the samples, to be read only. Those of an xarray are sorted along x, y and z."""
        missing = self._missing
        values = self._values.view() if missing is None else np.where(missing, np.nan, self._values)
        values.flags.writeable = False
        return values

    @property
    def affine(self) -> Floats | None:
        """Return the matrix from an index of `values` to its point, or None if the steps differ."""
        return None if self._volume.voxels is None else self._volume.voxels.affine.copy()

    @property
    def unit(self) -> str | None:
        """Return the unit of length that the file or image states, such as "mm", or else None."""
        return self._volume.conventions.unit

    @property
    def spacing(self) -> Floats:
        """Return the mean distance between samples along each axis of `values`."""
        if self._turned is not None:
            return self._turned.spacing
        return (self.upper - self.lower) / (np.array(self.shape) - (not self.cell_centered))

    def __call__(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> Floats:
        given = {"x": x, "y": y} | ({} if z is None else {"z": z})
        require_same_dimension(**{"the array": len(self.shape), "the domain or point": len(given)})
        arrays = np.broadcast_arrays(*(real_array(each, name) for name, each in given.items()))
        coordinates = np.array(arrays, order="C").reshape(len(given), -1)
        beyond = self._beyond(coordinates.T)
        if beyond.any():
            point = coordinates.T[beyond.argmax()]
            raise InputError(f"{self._extent()}, and do not cover the point {format_point(point)}")
        coordinates = np.ascontiguousarray(lifted(self._own(coordinates.T)).T)
        result = np.empty(coordinates.shape[1])
        values, axes = np.atleast_3d(self._values), (*self._axes, np.zeros(1))[:3]

        def fill(start: int, stop: int) -> None:
            x, y, z = coordinates[:, start:stop]
            _interpolate(values, axes, x, y, z, result[start:stop])

        in_blocks(fill, len(result), _BLOCK)
        return np.maximum(result, self._floor).reshape(arrays[0].shape)[()]

    def _repeated_over(self, domain: Domain) -> Sampled:
        """Return the samples repeated to the ends of each periodic axis that they fill once."""
        if not domain._periodic or len(self.shape) != domain._dimension:
            return self
        if (affine := self.affine) is None or self._turned is not None:
            return self
        ends, values = np.array(domain._enclosure), None
        for axis in domain._periodic:
            step, count, (low, high) = affine[axis, axis], self.shape[axis], ends[:, axis]
            short = low < self._limits[0][axis] or high > self._limits[1][axis]
            if short and abs(count * step - (high - low)) <= self._slack[axis]:
                first, last = (ends[:, axis] - affine[axis, -1]) / step
                places = np.arange(np.floor(first), np.ceil(last) + 1).astype(int)
                values = (self.values if values is None else values).take(places, axis, mode="wrap")
                affine[axis, -1] += places[0] * step
        if values is None:
            return self
        return Sampled._of(Volume.placed(values, affine, self.cell_centered))

    def _require_covers(self, domain: Domain, margin: float) -> None:
        lower, upper = domain.bounds
        first, last = lower, upper
        if self._turned is not None:
            across, offset = self._turned.inverse[:-1, :-1], self._turned.inverse[:-1, -1]
            first, last = offset - domain.support(-across), offset + domain.support(across)
        if (first < self._limits[0]).any() or (last > self._limits[1]).any():
            hint = "" if self.cell_centered else " (for voxels, pass cell_centered=True)"
            raise InputError(
                f"{self._extent()}, and do not cover the domain, which reaches from "
                f"{format_point(lower)} to {format_point(upper)}{hint}"
            )
        if self._missing is None:
            return
        x, *others = self._axes
        margin = max(margin, float(self._slack.max()))
        for i in np.flatnonzero((x > first[0]) & (x < last[0])):
            rest = list(map(np.take, others, np.nonzero(self._missing[i])))
            points = np.column_stack([np.full(len(rest[0]), x[i]), *rest])
            points = points if self._turned is None else self._turned.points(points)
            points = points[domain.contains(points)]
            points = points[domain.distance(points) < -margin]
            if len(points):
                raise InputError(
                    f"the sample at {format_point(points[0])} is NaN or infinite, "
                    "and lies inside the domain"
                )

    def _own(self, points: Floats) -> Floats:
        """Return `points` in the coordinates of `_axes`."""
        return points if self._turned is None else self._turned.indices(points)

    def _beyond(self, points: Floats) -> Mask:
        points = self._own(points)
        beyond = (points < self._limits[0]) | (points > self._limits[1])
        return beyond[:, 0] | beyond[:, 1] | beyond[:, -1]

    def _extent(self) -> str:
        oblique = self._turned is not None and self._turned.along(np.eye(len(self.shape))) is None
        corners = f"{format_point(self.lower)} to {format_point(self.upper)}"
        return f"the {'oblique ' * oblique}samples reach from {corners}"


@kernel
def _interpolate(
    values: Floats,
    axes: tuple[Floats, ...],
    x: Floats,
    y: Floats,
    z: Floats,
    out: Floats,
) -> None:
    for point in range(len(out)):
        i, next_i, u = _locate(axes[0], x[point])
        j, next_j, v = _locate(axes[1], y[point])
        k, next_k, w = _locate(axes[2], z[point])
        near = _mix(
            _mix(values[i, j, k], values[i, j, next_k], w),
            _mix(values[i, next_j, k], values[i, next_j, next_k], w),
            v,
        )
        far = _mix(
            _mix(values[next_i, j, k], values[next_i, j, next_k], w),
            _mix(values[next_i, next_j, k], values[next_i, next_j, next_k], w),
            v,
        )
        out[point] = _mix(near, far, u)


@kernel
def _locate(axis: Floats, x: float) -> tuple[int, int, float]:
    """Return the indices of the samples about `x`, and its fraction of the way between them."""
    last = len(axis) - 1
    if np.isnan(x):
        return 0, 0, np.nan
    if x <= axis[0]:
        return 0, 0, 0.0
    if x >= axis[last]:
        return last, last, 0.0
    cell = min(int((x - axis[0]) / (axis[last] - axis[0]) * last), last - 1)  # right if even
    if not axis[cell] <= x <= axis[cell + 1]:
        cell, above = 0, last
        while above - cell > 1:
            middle = (cell + above) // 2
            if axis[middle] <= x:
                cell = middle
            else:
                above = middle
    return cell, cell + 1, (x - axis[cell]) / (axis[cell + 1] - axis[cell])


@kernel
def _mix(first: float, second: float, fraction: float) -> float:
    """Interpolate from the nearer end, so that rounding cannot carry the result beyond either."""
    if fraction < 0.5:
        return first + fraction * (second - first)
    return second + (1 - fraction) * (first - second)
