"""The arrays of a table store, for its writer and its reader. See docs/table-format.md.

    directions        (|E_K|, 3)         the vectors; E_k is the first direction_counts[k − 1]
    frames            (|V_K|, 3)         indices of directions; V_k is the first frame_counts[k − 1]
    first_map/<k+1>   (|E_k|, 5)         T⁽¹⁾: the μ of V_{k+1} nearest to the direction ν₁
    second_map/<k+1>  (6 |V_k|, 5, 5)    T⁽²⁾: for each μ in T⁽¹⁾(ν₁), its partners nearest to ν₂

The maps hold indices of directions, nearest first, and `ABSENT` where there are too few. The rows
of the second map are ordered frames (ν₁, ν₂, ν₃): row 6 f + p is frame f in the order ORDERINGS[p].
"""

import os
from dataclasses import dataclass
from itertools import permutations
from typing import Self

import numpy as np

from hessframe.arrays import Integers
from hessframe.storage import Store, write_store

KIND = "tables"
VERSION = 1
WIDTH_LIMIT = 32  # enough for n = 1088; the store grows as K⁴
NEAREST = 5
ABSENT = -1
ORDERINGS = tuple(permutations(range(3)))

CONVENTIONS = {
    "directions": "primitive integer vectors whose first non-zero component is positive",
    "direction_order": "by largest absolute component, then length, then (x, y, z) descending",
    "frames": "three mutually orthogonal directions, as ascending indices",
    "frame_order": "by third index, then second",
    "ordered_frames": "row 6 f + p is frame f in the p-th lexicographic permutation of (0, 1, 2)",
    "angle": "between lines, so signs do not matter; compared exactly",
    "ties": "at equal angles the direction of lower index is nearer",
    "absent": ABSENT,
}


@dataclass(frozen=True, eq=False)
class TableArrays:
    """The int32 arrays of a table store. A map's key is the width that it leads to, 2 to K."""

    directions: Integers
    direction_counts: Integers
    frames: Integers
    frame_counts: Integers
    first_map: dict[int, Integers]
    second_map: dict[int, Integers]

    @property
    def max_width(self) -> int:
        return len(self.frame_counts)

    def write(self, path: str | os.PathLike[str]) -> None:
        layout = _layout(self.direction_counts, self.frame_counts)
        arrays = {name: self._named(name).astype(np.int32, copy=False) for name in layout}
        attributes = {"max_width": self.max_width, "conventions": CONVENTIONS}
        dimensions = {name: tuple(axes) for name, axes in layout.items()}
        write_store(path, KIND, VERSION, attributes, arrays, dimensions)

    @classmethod
    def from_store(cls, store: Store) -> Self:
        """Return the arrays of `store`.

        Raise a `ValueError` if one is missing, has the wrong shape, or has an index out of range.
        """
        arrays, width = store.arrays, store.attributes.get("max_width")
        if type(width) is not int or width < 1:
            raise ValueError(f"max_width is {width!r:.60}")
        counts = [_array(store, name, (width,)) for name in ("direction_counts", "frame_counts")]
        if any((np.diff(count, prepend=0) <= 0).any() for count in counts):
            raise ValueError("the counts do not grow with the width")
        for name, axes in _layout(*counts).items():
            _array(store, name, tuple(axes.values()))
        tables = cls(
            arrays["directions"],
            counts[0],
            arrays["frames"],
            counts[1],
            first_map={k: arrays[f"first_map/{k}"] for k in range(2, width + 1)},
            second_map={k: arrays[f"second_map/{k}"] for k in range(2, width + 1)},
        )
        tables._check_ranges()
        return tables

    def _named(self, name: str) -> Integers:
        field, _, width = name.partition("/")
        return getattr(self, field)[int(width)] if width else getattr(self, field)

    def _check_ranges(self) -> None:
        """Raise a `ValueError` if an entry is out of range, since kernels check no index."""
        for k in range(1, self.max_width + 1):
            last = self.direction_counts[k - 1] - 1
            ranges = [
                ("directions", self.directions[: last + 1], -k, k),
                ("frames", self.frames[: self.frame_counts[k - 1]], 0, last),
            ]
            if k > 1:
                ranges.append(("first_map", self.first_map[k], ABSENT, last))
                ranges.append(("second_map", self.second_map[k], ABSENT, last))
            for name, array, least, most in ranges:
                if array.min() < least or array.max() > most:
                    raise ValueError(f"{name} is out of range at width {k}")


def ordered_frames(frames: Integers) -> Integers:
    """Return each of the (m, 3) `frames` in each of the `ORDERINGS`, with shape (6 m, 3)."""
    return frames[:, np.array(ORDERINGS)].reshape(-1, 3)


def _layout(direction_counts: Integers, frame_counts: Integers) -> dict[str, dict[str, int]]:
    """Return the name and the length of each axis of each array."""
    directions, frames = direction_counts.tolist(), frame_counts.tolist()
    layout = {
        "directions": {"direction": directions[-1], "component": 3},
        "direction_counts": {"width": len(directions)},
        "frames": {"frame": frames[-1], "vector": 3},
        "frame_counts": {"width": len(frames)},
    }
    for k in range(1, len(frames)):
        layout[f"first_map/{k + 1}"] = {f"direction_{k}": directions[k - 1], "first": NEAREST}
        layout[f"second_map/{k + 1}"] = {
            f"ordered_frame_{k}": len(ORDERINGS) * frames[k - 1],
            "first": NEAREST,
            "second": NEAREST,
        }
    return layout


def _array(store: Store, name: str, shape: tuple[int, ...]) -> Integers:
    array = store.arrays.get(name)
    if array is None or array.shape != shape or array.dtype != np.int32:
        raise ValueError(f"{name} is not an int32 array of shape {shape}")
    return array
