"""The source and the target as the user gave them, and a grid of cells for each."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.domains import Box, Domain, Polytope
from hessframe.errors import InputError
from hessframe.fields import Data, Field, Sampled
from hessframe.fields.conventions import Conventions
from hessframe.fields.volumes import as_density, as_samples, in_unit
from hessframe.fields.voxels import PARALLEL, Voxels


@dataclass(frozen=True, eq=False)
class Side:
    domain: Domain
    field: Field

    @classmethod
    def of(
        cls, given: Any, density: Data, role: str, clip: bool = False, unit: str | None = None
    ) -> Side:
        """Return the side, with the lengths of a volume in `unit`, if that is known."""
        if isinstance(given, Domain):
            field = Field(density, f"{role}_density")
            if isinstance(density, Sampled):
                field = replace(field, data=as_density(density, clip))
            elif clip:
                field = replace(field, data=partial(_clipped, field))
            side = cls(given, field.repeated_over(given))
            side.field.require_covers(given)
            return side
        if (samples := as_samples(given, role)) is None:
            raise InputError(
                f"{role} must be a domain such as hf.Ball, or a volume: a Sampled, a path, a plain "
                f"array, or an image of nibabel, Pillow or SimpleITK, not {given!r:.80}"
            )
        samples = in_unit(as_density(samples, clip), unit)
        if not (isinstance(density, Real) and density == 1):
            raise InputError(f"{role}_density cannot be given too: {role} is a density already")
        voxels = samples._volume.voxels
        if samples._missing is not None:
            index = np.argwhere(samples._missing)[0].tolist()
            raise InputError(
                f"{role} must be finite, but its sample {index} is not. If that marks the "
                "background, pass clip=True, which counts it as zero"
            )
        if voxels is None or voxels.along(np.eye(len(samples.shape))):
            return cls(Box(samples.lower, samples.upper), Field(samples, role))
        return cls(Polytope(voxels.corners), Field(samples, role))

    @property
    def samples(self) -> Sampled | None:
        return self.field.data if isinstance(self.field.data, Sampled) else None

    @property
    def conventions(self) -> Conventions:
        plain = type(self.samples) is Sampled  # streamed samples come from a bare array
        return self.samples._volume.conventions if plain and self.samples else Conventions()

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


def _clipped(field: Field, *x: Floats) -> Floats:
    return np.fmax(field.unchecked(np.column_stack(x)), 0)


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
