"""The source and the target as the user gave them, and a grid of cells for each."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.domains import Box, Domain, Polytope
from hessframe.errors import InputError
from hessframe.fields import Data, Field, Sampled
from hessframe.fields.layout import is_image
from hessframe.fields.voxels import PARALLEL, Voxels


@dataclass(frozen=True, eq=False)
class Side:
    domain: Domain
    field: Field

    @classmethod
    def of(cls, given: Any, density: Data, role: str) -> Side:
        if isinstance(given, Domain):
            side = cls(given, Field(density, f"{role}_density").repeated_over(given))
            side.field.require_covers(given)
            return side
        samples = _as_samples(given, role)
        if not (isinstance(density, Real) and density == 1):
            raise InputError(f"{role}_density cannot be given too: {role} is a density already")
        voxels = samples._volume.voxels
        if samples._missing is not None:
            index = np.argwhere(samples._missing)[0].tolist()
            raise InputError(
                f"{role} must be finite, but its sample {index} is not. If that marks the "
                "background, replace it by zero, as np.nan_to_num does"
            )
        if voxels is None or voxels.along(np.eye(len(samples.shape))):
            return cls(Box(samples.lower, samples.upper), Field(samples, role))
        return cls(Polytope(voxels.corners), Field(samples, role))

    @property
    def samples(self) -> Sampled | None:
        return self.field.data if isinstance(self.field.data, Sampled) else None

    @property
    def voxels(self) -> Voxels | None:
        """The voxels of the samples, or None unless there are samples on a regular grid."""
        return None if self.samples is None else self.samples._volume.voxels

    @cached_property
    def fills_voxels(self) -> bool:
        """Whether the domain is the whole box of the samples."""
        if self.voxels is None or not self.domain.convex:
            return False
        corners = self.voxels.corners
        return bool(self.contains(corners + PARALLEL * (corners.mean(axis=0) - corners)).all())

    def contains(self, points: Floats) -> Mask:
        """Return whether each point lies in the domain, and within its first period."""
        inside = self.domain.contains(points)
        for axis in self.domain._periodic:
            lower, upper = np.array(self.domain.bounds)[:, axis]
            inside &= (lower <= points[:, axis]) & (points[:, axis] < upper)
        return inside

    def box(self, frame: Floats) -> tuple[Floats, Floats]:
        """Return the lower and upper corners of the bounding box along the columns of `frame`."""
        if np.array_equal(frame, np.eye(len(frame))):
            return self.domain.bounds
        return -self.domain.support(-frame.T), self.domain.support(frame.T)

    def native(self, frame: Floats) -> Voxels | None:
        """Return the samples' own cells along `frame`, or None if they must be resampled."""
        along = self.voxels.along(frame) if self.voxels and self.fills_voxels else None
        if along is None or (self.domain._periodic and not along[0].cell_centered):
            return None
        return replace(along[0], periodic=self.domain._periodic)

    def resolution(self, frame: Floats) -> int | None:
        """Return the n that resolves the samples, or None if there are no samples."""
        if self.samples is None:
            return None
        if native := self.native(frame):
            return native.n
        lower, upper = self.box(frame)
        spacing = self.samples.spacing.prod() ** (1 / len(lower))
        return max(2, round((upper - lower).max() / spacing))


def grids(source: Side, target: Side, n: int | None) -> tuple[Voxels, Voxels]:
    """Return the grids of the source and the target, which have the same axes."""
    sides, frame = (source, target), _frame(source, target)
    own = [side.resolution(frame) for side in sides]
    wanted = [n or mine or other for mine, other in (own, own[::-1])]
    if wanted[0] is None or wanted[1] is None:
        raise InputError("n is needed, unless a density is a Sampled")
    boxes = [side.box(frame) for side in sides]
    shapes = [(upper - lower) / (upper - lower).max() for lower, upper in boxes]

    def cells(side: Side, box: tuple[Floats, Floats], shape: Floats, n: int) -> Voxels:
        if (native := side.native(frame)) and native.n == n:
            return native
        # An axis that is short on one side only is stretched by the map, and needs its cells.
        counts = _counts(n, shape if side.samples else np.maximum(*shapes))
        return replace(Voxels.filling(*box, counts, frame), periodic=side.domain._periodic)

    return cells(source, boxes[0], shapes[0], wanted[0]), cells(
        target, boxes[1], shapes[1], wanted[1]
    )


def _counts(n: int, shape: Floats) -> Integers:
    return np.maximum(np.rint(n * shape), 2).astype(int)


def _frame(source: Side, target: Side) -> Floats:
    """Return the grids' axes, as the columns of an orthogonal matrix.

    They are those of the first volume that has perpendicular ones, so that it is not resampled.
    """
    upright = np.eye(source.domain._dimension)
    for side in (source, target):
        if side.voxels is not None and side.fills_voxels:
            if side.voxels.along(upright):
                break
            left, _, right = np.linalg.svd(side.voxels.steps / side.voxels.spacing)
            if side.voxels.along(left @ right):
                return left @ right
    return upright


def _as_samples(given: Any, role: str) -> Sampled:
    try:
        if isinstance(given, Sampled):
            return given
        if isinstance(given, str | os.PathLike):
            return Sampled.read(given)
        if is_image(given) or hasattr(given, "coords"):
            return Sampled(given)
        if np.ndim(given) == 2 and np.shape(given)[1] in (2, 3):
            raise InputError("for a cloud of points, pass hf.Sampled.from_points(points, n=…)")
        if np.ndim(given) > 1:
            return Sampled(given, affine=np.eye(np.ndim(given) + 1))
    except InputError as error:
        raise InputError(f"{role}: {error}") from None
    raise InputError(
        f"{role} must be a domain such as hf.Ball, or a volume: a Sampled, an array or a path, "
        f"not {given!r:.80}"
    )
