"""Write a store, or pack one into a zip file, without putting what is already there at risk."""

import json
import os
import shutil
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from hessframe.errors import InputError, TableError
from hessframe.storage.atomic import clear_leftovers, current, replacing
from hessframe.storage.destination import array_names, check_destination
from hessframe.storage.files import Flaw, as_path, listing, open_files
from hessframe.storage.manifest import (
    METADATA,
    RESERVED,
    Entry,
    Streamed,
    attributes_checksum,
    belongs,
    check_names,
    flattened,
    format_name,
    subgroups,
)
from hessframe.storage.metadata import root_metadata
from hessframe.storage.reading import read_store, root_attributes


def write_store(
    path: str | os.PathLike[str],
    kind: str,
    version: int,
    attributes: Mapping[str, Any],
    arrays: Mapping[str, np.ndarray | Streamed],
    dimensions: Mapping[str, Sequence[str]] | None = None,
    flat: bool = False,
) -> None:
    """Write the folder `path`, or replace the store of `kind` that is there.

    A "/" in an array's name puts it in a subgroup. `dimensions` names the axes of arrays, as xarray
    needs. The same contents give the same bytes. If writing fails, the old store stays as it was.
    """
    path = check_destination(path, kind)
    if taken := [key for key in RESERVED if key in attributes]:
        raise ValueError(f"the attributes {taken} are the store's own")
    check_names(arrays)
    streamed = {name: each for name, each in arrays.items() if isinstance(each, Streamed)}
    arrays = {name: streamed.get(name) or np.asarray(arrays[name]) for name in sorted(arrays)}
    entries = {name: Entry.of(arrays[name], (dimensions or {}).get(name)) for name in arrays}
    root = {
        "format": format_name(kind),
        "format_version": version,
        **attributes,
        "manifest": {name: asdict(entry) for name, entry in entries.items()},
    }
    # The checksum is of what a reader will see: lists for tuples, plain numbers for NumPy's.
    root = json.loads(json.dumps(root, default=lambda value: value.tolist()))
    root = flattened(root) if flat else root
    root["checksum"] = attributes_checksum(root)
    # Another release of zarr may spell the same metadata differently, which git would report.
    if not streamed and _already_holds(path, kind, root):
        clear_leftovers(path)
        return
    with replacing(path) as new:
        _write_group(new, root, arrays, entries)
        check_destination(path, kind)  # files may have arrived meanwhile


def pack_store(path: str | os.PathLike[str], archive: str | os.PathLike[str], kind: str) -> None:
    """Copy the store `path`, which the caller has verified, into the zip file `archive`."""
    path, archive = current(as_path(path)), as_path(archive, "output")
    if not path.is_dir():
        raise InputError(f"path {path} is already packed")
    if path in archive.parents:
        raise InputError(f"output {archive} must lie outside the store that is packed")
    if archive.is_dir() or (archive.exists() and array_names(archive, kind) is None):
        raise InputError(
            f"output {archive} exists and is not a packed hessframe {kind} store, so nothing was "
            "written. Choose another name, or move that out of the way."
        )
    names = array_names(path, kind) or []
    with replacing(archive) as new, zipfile.ZipFile(new, "w") as packed:
        for file in listing(path):
            if belongs(file, names):
                member = zipfile.ZipInfo(file)  # undated, so that packing twice gives the same file
                member.compress_type, member.external_attr = zipfile.ZIP_DEFLATED, 0o644 << 16
                with open(path / file, "rb") as source, packed.open(member, "w") as target:
                    shutil.copyfileobj(source, target)


def _write_group(
    folder: Path, root: dict[str, Any], arrays: Mapping[str, Any], entries: dict[str, Entry]
) -> None:
    # zarr is slow to import, and a solve that saves nothing does without it.
    import zarr
    from zarr.codecs import BytesCodec
    from zarr.storage import LocalStore

    group = zarr.create_group(LocalStore(folder), zarr_format=3)
    for name in subgroups(entries):
        group.create_group(name)
    for name, entry in entries.items():
        stored = group.create_array(
            name,
            shape=tuple(entry.shape),
            dtype=entry.dtype,
            chunks=tuple(entry.chunk_shape),
            dimension_names=entry.dimensions,
            fill_value=0,
            filters=None,
            serializer=BytesCodec(endian="little"),
            compressors=None,
            config={"write_empty_chunks": True, "order": "C"},
        )
        for _, part in entry.chunks():  # one at a time: a failure leaves no write under way
            stored[part] = arrays[name][part].astype(entry.dtype, copy=False)
    # Last, so that an unfinished folder never claims to be a store.
    (folder / METADATA).write_bytes(json.dumps(root_metadata(root, entries), indent=1).encode())


def _already_holds(path: Path, kind: str, root: dict[str, Any]) -> bool:
    try:
        with open_files(path) as files:
            if root_attributes(files, kind).get("checksum") != root["checksum"]:
                return False
        return read_store(path, kind, root["format_version"], "").checksum == root["checksum"]
    except (Flaw, TableError):
        return False
