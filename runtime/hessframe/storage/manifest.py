"""What a store says about itself. docs/table-format.md describes it for other readers.

A store is a zarr (version 3) group. Beside its owner's attributes, the root holds

    format          "hessframe.<kind>"
    format_version  a whole number, counted for each kind
    manifest        an `Entry` for every array, by name
    checksum        the SHA-256 of all the other attributes, and so of the arrays too

A *flat* store's root holds only numbers and text, as netCDF needs. Any other attribute is JSON
text, and is named in `encoded`. Arrays are written uncompressed, little-endian, in C order,
and cut into chunks along their first axis.
"""

import hashlib
import json
import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import Any, Self

import numpy as np

RESERVED = ("format", "format_version", "manifest", "checksum", "encoded")
PREFIX, METADATA = "hessframe.", "zarr.json"
CHUNK_BYTES = 1 << 24  # large enough for few files, and small enough to buffer


@dataclass(frozen=True)
class Streamed:
    """An array that is too large for memory, and is read a slice of rows at a time."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    rows: Callable[[slice], Any]

    def __getitem__(self, part: slice) -> Any:
        return self.rows(part)


@dataclass(frozen=True)
class Entry:
    """One array of a store."""

    shape: list[int]
    dtype: str
    dimensions: list[str] | None
    chunk_length: int
    sha256: str

    def __post_init__(self) -> None:
        if not re.fullmatch(r"bool|u?int(8|16|32|64)|float(16|32|64)", self.dtype):
            raise ValueError(f"a store cannot hold arrays of {self.dtype}")
        sizes = [*self.shape, self.chunk_length - 1]
        whole = len(self.shape) <= 8 and all(type(n) is int and n >= 0 for n in sizes)
        if not whole or math.prod(max(1, n) for n in self.shape) >= 2**56:  # beyond NumPy
            raise ValueError(f"a store cannot hold an array of shape {self.shape}")
        if self.dimensions is not None and len(self.dimensions) != len(self.shape):
            raise ValueError(f"the dimensions {self.dimensions} do not suit the shape {self.shape}")

    @classmethod
    def of(cls, array: np.ndarray | Streamed, dimensions: Sequence[str] | None) -> Self:
        # zarr pads the last chunk, so chunks of equal length waste the least.
        chunks = max(1, math.ceil(math.prod(array.shape) * array.dtype.itemsize / CHUNK_BYTES))
        length = max(1, math.ceil((*array.shape, 1)[0] / chunks))
        names = None if dimensions is None else list(dimensions)
        entry = cls(list(array.shape), array.dtype.name, names, length, "")
        return replace(entry, sha256=array_checksum(array[part] for _, part in entry.chunks()))

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize

    @property
    def chunk_shape(self) -> list[int]:
        return [self.chunk_length, *(max(1, n) for n in self.shape[1:])][: len(self.shape)]

    def chunks(self) -> Iterator[tuple[str, Any]]:
        """Yield the file name of each chunk, and the index of its part of the array."""
        if not self.shape:
            yield "c", ...
        elif self.nbytes:
            for number, start in enumerate(range(0, self.shape[0], self.chunk_length)):
                name = f"c/{number}" + "/0" * (len(self.shape) - 1)
                yield name, slice(start, start + self.chunk_length)


def format_name(kind: str) -> str:
    return PREFIX + kind


def array_checksum(chunks: Iterable[np.ndarray]) -> str:
    digest = hashlib.sha256()
    for chunk in chunks:
        plain = np.ascontiguousarray(chunk, chunk.dtype.newbyteorder("<"))
        digest.update(plain.reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def attributes_checksum(attributes: dict[str, Any]) -> str:
    covered = {key: value for key, value in attributes.items() if key != "checksum"}
    text = json.dumps(covered, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def flattened(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return `attributes` with all but finite numbers and strings encoded as JSON text.

    JSON has no NaN or infinity, so those are tagged, as in {"float": "nan"}.
    """

    def tagged(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: tagged(each) for key, each in value.items()}
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        return list(map(tagged, value)) if isinstance(value, list) else value

    plain = tagged(attributes)
    encoded = [key for key, value in plain.items() if type(value) not in (int, float, str)]
    return plain | {key: json.dumps(plain[key]) for key in encoded} | {"encoded": " ".join(encoded)}


def unflattened(attributes: dict[str, Any]) -> dict[str, Any]:
    def untagged(value: dict[str, Any]) -> Any:
        return float(value["float"]) if value.keys() == {"float"} else value

    names = attributes.get("encoded", "").split()
    return attributes | {key: json.loads(attributes[key], object_hook=untagged) for key in names}


def check_names(names: Collection[str]) -> None:
    """Raise a `ValueError` unless each name is safe as a path within the store."""
    for name in names:
        if not re.fullmatch(r"\w[\w.-]*(/\w[\w.-]*)*", name):
            raise ValueError(f"an array cannot be named {name!r}")


def subgroups(names: Collection[str]) -> list[str]:
    """Return the groups below the root that hold the arrays `names`, parents first."""
    return sorted({str(group) for name in names for group in PurePosixPath(name).parents[:-1]})


def belongs(file: str, names: Collection[str]) -> bool:
    """Return whether `file` is part of a store whose arrays are `names`."""
    folder, _, last = file.rpartition("/")
    if last == METADATA:
        return not folder or any(f"{name}/".startswith(f"{folder}/") for name in names)
    return any(re.fullmatch(rf"{re.escape(name)}/c(/\d+)*", file) for name in names)
