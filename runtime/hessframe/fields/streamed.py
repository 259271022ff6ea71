"""Samples that stay in their zarr store, for a program whose ranks could not each hold them."""

import sys
import zlib
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hessframe.arrays import Floats, Mask
from hessframe.checks import corners_of, real_array, require_same_dimension
from hessframe.errors import InputError
from hessframe.fields.sampled import Sampled

PLANES, KEPT = 8, 3  # are read at a time, and so many such slabs are kept
OVERLAP = 3  # more planes on either side, from which missing samples are filled in


def is_worth_streaming(array: Any) -> bool:
    """Return whether `array` is a zarr array of many planes, in a program on several ranks."""
    mpi, zarr = sys.modules.get("mpi4py.MPI"), sys.modules.get("zarr")
    if mpi is None or zarr is None or not isinstance(array, zarr.Array):
        return False
    large = array.ndim in (2, 3) and array.shape[0] > KEPT * PLANES
    return bool(large and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1)


class Streamed(Sampled):
    """Samples that are evaluated slab by slab. Whatever else is asked reads the whole array.

    They cannot be copied as others are, so a slab that differs when it is read again is refused.
    """

    _turned = unit = None

    def __init__(self, array: Any, lower: Any, upper: Any, cell_centered: bool) -> None:
        self._array, self.shape, self.cell_centered = array, array.shape, bool(cell_centered)
        self.lower, self.upper = corners_of(lower, upper)
        require_same_dimension(array=array.ndim, lower=len(self.lower))
        self._outline = Sampled(
            np.zeros((2,) * array.ndim), lower, upper, cell_centered=cell_centered
        )
        self._checksums: dict[int, int] = {}  # of each slab that has been read
        self._slab = lru_cache(KEPT)(self._read)

    def __getattr__(self, name: str) -> Any:
        if name not in ("_values", "_volume", "_missing", "_axes", "_floor"):
            raise AttributeError(name)
        return getattr(self._whole, name)

    @cached_property
    def _whole(self) -> Sampled:
        values = self._array[...]
        for slab in range(-(-self.shape[0] // PLANES)):
            self._require_unchanged(slab, values[_planes(slab)])
        return Sampled(values, self.lower, self.upper, cell_centered=self.cell_centered)

    def __call__(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> Floats:
        given = (real_array(each, "points") for each in (x, y, z) if each is not None)
        arrays = np.broadcast_arrays(*given)
        values = np.array(self._outline(*arrays))  # NaN or zero, where they are covered
        planes = np.nan_to_num((arrays[0] - self.lower[0]) / self.spacing[0])
        slabs = np.clip(planes, 0, self.shape[0] - 1) // PLANES
        for slab in np.unique(slabs):
            values[slabs == slab] = self._slab(int(slab))(*(each[slabs == slab] for each in arrays))
        return values[()]

    def _read(self, slab: int) -> Any:
        first, values = _planes(slab).start, self._array[_planes(slab)]
        self._require_unchanged(slab, values)
        if not np.isfinite(values).any():
            return lambda *x: np.nan
        lower, upper, step = self.lower.copy(), self.upper.copy(), self.spacing[0]
        lower[0] += first * step
        upper[0] = lower[0] + step * (len(values) - (not self.cell_centered))
        return Sampled(values, lower, upper, cell_centered=self.cell_centered)

    def _require_unchanged(self, slab: int, values: np.ndarray) -> None:
        checksum = zlib.crc32(np.ascontiguousarray(values).data)
        if self._checksums.setdefault(slab, checksum) != checksum:
            raise InputError(
                "the zarr array has changed since it was first read. On ranks a Sampled does not "
                "copy it: write new samples to a new array"
            )

    def _require_covers(self, domain: Any, margin: float) -> None:
        self._outline._require_covers(domain, margin)

    def _beyond(self, points: Floats) -> Mask:
        return self._outline._beyond(points)


def _planes(slab: int) -> slice:
    return slice(max(slab * PLANES - OVERLAP, 0), (slab + 1) * PLANES + OVERLAP)
