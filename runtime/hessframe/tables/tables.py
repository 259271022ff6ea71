"""`Tables`: the sets that a wide stencil chooses from, for every width k ≤ K.

    E_k = {ν ∈ ℤ³ : |ν|∞ ≤ k}, once each up to sign and length
    V_k = {orthogonal triples of E_k}, once each up to order
    W_{k+1}(ν₁, ν₂, ν₃) = {(μ₁, μ₂, μ₁ × μ₂) : μ₁ ∈ T⁽¹⁾(ν₁), μ₂ ∈ T⁽²⁾(μ₁, ν₂)}

E_k is a prefix of E_K and V_k of V_K, so an index means the same at every width.
"""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hessframe.arrays import Integers
from hessframe.checks import finite_array, whole_number
from hessframe.errors import InputError, TableError
from hessframe.storage import Store
from hessframe.tables.schema import ABSENT, WIDTH_LIMIT, TableArrays, ordered_frames

REMEDY = "Get a new copy, or build one with `hessframe-precompute build --max-width K`."


class Tables:
    """The directions E_k, the frames V_k and the maps T_k between them, from `load_tables`.

    The arrays that they share are read-only.

    Examples:
        >>> hf.load_tables().frames(2).shape
        (26, 3, 3)
    """

    def __init__(self, store: Store, path: Path) -> None:
        self.path = path
        self.checksum = store.checksum
        self.version = store.version
        self._store = store
        for array in store.arrays.values():
            _read_only(array)
        try:
            self._arrays = TableArrays.from_store(store)
        except ValueError as error:
            raise invalid(self.path, str(error)) from None
        self._directions = _read_only(self._arrays.directions.astype(np.int64))
        self._frames = _read_only(self._directions[self._arrays.frames])
        self._refinements: dict[int, tuple[Integers, Integers]] = {}

    @property
    def max_width(self) -> int:
        """K, the greatest width that these tables serve."""
        return self._arrays.max_width

    def directions(self, k: int) -> Integers:
        """Return E_k, shape (m, 3): primitive vectors whose first non-zero entry is positive."""
        return self._directions[: self._arrays.direction_counts[self._width(k) - 1]]

    def frames(self, k: int) -> Integers:
        """Return V_k, shape (m, 3, 3), with one vector in each row."""
        return self._frames[: len(self.frame_indices(k))]

    def frame_indices(self, k: int) -> Integers:
        """Return V_k as int32 indices into `directions(k)`, shape (m, 3)."""
        return self._arrays.frames[: self._arrays.frame_counts[self._width(k) - 1]]

    def refine(self, k: int, frame: ArrayLike) -> Integers:
        """Return W_{k+1}, shape (m, 3, 3), for a frame of V_k with rows in any order and signs.

        Its m ≤ 25 frames are ordered: the first row of each is near the first row of `frame`.
        """
        k = self._width(k)
        start, successors = self.refinement(k)
        row = self._ordered_id(k, frame)
        ordered = ordered_frames(self.frame_indices(k + 1))
        return self._directions[ordered[successors[start[row] : start[row + 1]]]]

    def refinement(self, k: int) -> tuple[Integers, Integers]:
        """Return W_{k+1} for every ordered frame of V_k, as the int32 arrays `start, successors`.

        Frame f in the order `ORDERINGS[p]` has the id i = 6 f + p, and the ids of its W_{k+1} are
        `successors[start[i] : start[i + 1]]`.
        """
        k = self._width(k)
        self.require_width(k + 1)
        if k not in self._refinements:
            self._refinements[k] = self._compose_maps(k)
        return self._refinements[k]

    def require_width(self, k: int) -> None:
        """Raise an `InputError` that says how to get wider tables, unless these reach width `k`."""
        k = whole_number(k, "width", 1)
        if k <= self.max_width:
            return
        problem = f"width {k} is beyond the tables, which end at K={self.max_width}"
        if k > WIDTH_LIMIT:
            raise InputError(
                f"{problem}, and beyond the widest that can be built "
                f"(`hessframe-precompute build --max-width {WIDTH_LIMIT}`)"
            )
        raise InputError(
            f"{problem}. Build wider ones with `hessframe-precompute build --max-width {k} "
            f'--output k{k}.zarr`, and pass tables="k{k}.zarr" or set HESSFRAME_TABLES.'
        )

    def __repr__(self) -> str:
        return (
            f"<Tables K={self.max_width}: {len(self._directions)} directions, "
            f"{len(self._frames)} frames, from {self.path}>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Tables, (self._store, self.path)

    def _width(self, k: int) -> int:
        self.require_width(k)
        return int(k)

    def _ordered_id(self, k: int, frame: ArrayLike) -> int:
        vectors = finite_array(frame, "frame", (3, 3))
        candidates = self.directions(k)
        # Each non-zero vector is parallel to one direction at most.
        rows, indices = np.nonzero(~np.cross(vectors[:, None], candidates).any(axis=2))
        if rows.tolist() == [0, 1, 2]:
            matches = (ordered_frames(self.frame_indices(k)) == indices).all(axis=1)
            if matches.any():
                return int(matches.argmax())
        raise InputError(
            f"frame must be three orthogonal integer vectors of width {k} at most, one a row, "
            f"not {np.asarray(frame).tolist()}"
        )

    def _compose_maps(self, k: int) -> tuple[Integers, Integers]:
        second = self._arrays.second_map[k + 1]
        first = self._arrays.first_map[k + 1][ordered_frames(self.frame_indices(k))[:, 0]]
        present = second != ABSENT
        counts = present.sum(axis=(1, 2))

        # Two directions fix an ordered frame, so their pair of indices is a key to it.
        size = np.int64(len(self._directions))
        wanted = (first[:, :, None].astype(np.int64) * size + second)[present]
        wider = ordered_frames(self.frame_indices(k + 1)).astype(np.int64)
        keys = wider[:, 0] * size + wider[:, 1]
        order = np.argsort(keys)
        successors = order.take(np.searchsorted(keys[order], wanted), mode="clip")
        if not counts.all() or (keys[successors] != wanted).any():
            raise invalid(self.path, f"the maps to width {k + 1} do not lead to frames")
        start = np.concatenate([[0], np.cumsum(counts)])
        return _read_only(start.astype(np.int32)), _read_only(successors.astype(np.int32))


def invalid(path: Path, detail: str) -> TableError:
    return TableError(f"{path} does not hold valid tables: {detail}. {REMEDY}")


def _read_only(array: Integers) -> Integers:
    array.flags.writeable = False
    return array
