"""Read a store, and verify it against its checksums.

Chunks as they were written are plain bytes, and are read here: importing zarr costs many times more
than loading the shipped tables, which every solve does. zarr reads an array in any other form.
"""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hessframe.errors import TableError
from hessframe.machine.memory import available_memory, format_bytes
from hessframe.storage.atomic import current, identity
from hessframe.storage.files import Damage, Files, Flaw, Missing, as_path, open_files
from hessframe.storage.manifest import (
    METADATA,
    RESERVED,
    Entry,
    array_checksum,
    attributes_checksum,
    check_names,
    format_name,
    unflattened,
)
from hessframe.storage.metadata import arrays_stored_anew


@dataclass(frozen=True, eq=False)
class Store:
    """The verified contents of a store. `checksum` covers the attributes and the arrays."""

    version: int
    attributes: dict[str, Any]
    arrays: dict[str, np.ndarray] = field(repr=False)
    checksum: str


# A filter that takes an array's name, a chunk's first row index and the chunk, and returns the rows
# to keep.
Sift = Callable[[str, int, np.ndarray], np.ndarray]


def read_store(
    path: str | os.PathLike[str], kind: str, newest: int, remedy: str, sift: Sift | None = None
) -> Store:
    """Read the folder or zip file `path`: a store of `kind`, of format version `newest` at most.

    Anything else raises a `TableError`. `remedy` is the sentence that says how to get a good store.
    """
    path = as_path(path)
    while True:
        before = identity(path)
        try:
            with open_files(current(path)) as files:
                return _read(files, path, kind, newest, sift)
        except Flaw as flaw:
            if identity(path) == before:  # or else a writer replaced it meanwhile
                advice = remedy[:1].upper() + remedy[1:]
                raise TableError(f"{path} {flaw}. {advice}") from None


def root_attributes(files: Files, kind: str) -> dict[str, Any]:
    """Return the unverified root attributes, or raise a `Flaw` if the store is not of `kind`."""
    try:
        attributes = files.metadata().get("attributes", {})
    except Missing:
        raise Flaw(f"is not a hessframe {kind} store, or has lost its {METADATA}") from None
    found = attributes.get("format")
    if found != format_name(kind):
        other = f": its format is {found!r:.60}" if found else ""
        raise Flaw(f"is not a hessframe {kind} store{other}")
    return attributes


def _read(files: Files, path: Path, kind: str, newest: int, sift: Sift | None) -> Store:
    attributes = root_attributes(files, kind)
    version = attributes.get("format_version")
    if type(version) is not int or version < 1:
        raise Damage(f"its format version is {version!r:.60}")
    if version > newest:
        raise TableError(
            f"{path} has format version {version}, which is newer than this release of hessframe "
            f"can read ({newest}). Upgrade hessframe."
        )
    if attributes.get("checksum") != attributes_checksum(attributes):
        raise Damage("its attributes do not match their checksum")
    try:
        attributes = unflattened(attributes)
        entries = {name: Entry(**entry) for name, entry in attributes["manifest"].items()}
        check_names(entries)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise Damage(f"its manifest is malformed ({error})") from None

    needed, free = sum(entry.nbytes for entry in entries.values()), available_memory()
    if needed > free and sift is None:
        raise TableError(
            f"{path} declares {format_bytes(needed)} of arrays, but only {format_bytes(free)} of "
            "memory is available. Free some memory, or open it on a larger machine."
        )
    anew = arrays_stored_anew(files, entries)
    arrays = {
        name: _sifted(files, name, entry, name in anew, sift)
        if sift and entry.shape
        else _read_array(files, name, entry, name in anew)
        for name, entry in entries.items()
    }
    own = {key: value for key, value in attributes.items() if key not in RESERVED}
    return Store(version, own, arrays, attributes["checksum"])


def _read_array(files: Files, name: str, entry: Entry, anew: bool) -> np.ndarray:
    array = (_read_through_zarr if anew else _read_plain)(files, name, entry)
    if array_checksum([array]) != entry.sha256:
        raise Damage(f"the array {name} does not match its checksum")
    return array.astype(entry.dtype, copy=False)


def _sifted(files: Files, name: str, entry: Entry, anew: bool, sift: Sift) -> np.ndarray:
    if anew or not entry.nbytes:
        return sift(name, 0, _read_array(files, name, entry, anew))
    kept = []

    def chunks() -> Iterator[np.ndarray]:
        for chunk, part in entry.chunks():
            shape = (len(range(entry.shape[0])[part]), *entry.shape[1:])
            rows = np.empty(shape, np.dtype(entry.dtype).newbyteorder("<"))
            _read_chunk(files, f"{name}/{chunk}", entry, rows)
            kept.append(sift(name, part.start, rows).astype(entry.dtype))
            yield rows

    if array_checksum(chunks()) != entry.sha256:
        raise Damage(f"the array {name} does not match its checksum")
    return np.concatenate(kept)


def _read_through_zarr(files: Files, name: str, entry: Entry) -> np.ndarray:
    import zarr
    from zarr.core.buffer.cpu import Buffer

    contents: dict[str, Any] = {}
    for file in files.names():
        if file.startswith(f"{name}/"):
            with files.open(file) as stream:
                contents[file.removeprefix(f"{name}/")] = Buffer.from_bytes(stream.read())
    try:
        array = zarr.open_array(zarr.storage.MemoryStore(contents, read_only=True), mode="r")
        if list(array.shape) != entry.shape or math.prod(array.chunks) > available_memory() // 16:
            raise ValueError(f"its shape is {array.shape}, in chunks of {array.chunks}")
        return np.asarray(array[...]).astype(entry.dtype, order="C")
    except Exception as error:  # each codec has errors of its own
        raise Damage(f"zarr cannot read the array {name} ({error})") from None


def _read_plain(files: Files, name: str, entry: Entry) -> np.ndarray:
    array = np.empty(entry.shape, np.dtype(entry.dtype).newbyteorder("<"))
    for chunk, part in entry.chunks():
        _read_chunk(files, f"{name}/{chunk}", entry, array[part])
    return array


def _read_chunk(files: Files, file: str, entry: Entry, rows: np.ndarray) -> None:
    target = rows.reshape(-1).view(np.uint8)
    padding = math.prod(entry.chunk_shape) * rows.itemsize - len(target)
    with files.open(file) as stream:
        whole = stream.readinto(target.data) == len(target)
        rest = stream.read(min(padding, entry.nbytes) + 1)
    if not whole or len(rest) != padding or any(rest):
        raise Damage(f"{file} has been cut short or added to")
