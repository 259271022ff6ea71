"""What each zarr.json of a store must say, so that zarr reads the numbers that were checksummed."""

from typing import Any

import numpy as np

from hessframe.storage.files import Damage, Files
from hessframe.storage.manifest import METADATA, Entry, subgroups

Metadata = dict[str, Any]

GROUP = {"zarr_format": 3, "node_type": "group"}
PLAIN_BYTES = [{"name": "bytes", "configuration": {"endian": "little"}}]
# Releases of zarr differ in whether they write these keys when they are empty.
OPTIONAL = ("attributes", "storage_transformers", "dimension_names", "consolidated_metadata")


def root_metadata(attributes: dict[str, Any], entries: dict[str, Entry]) -> Metadata:
    """The root repeats the metadata of all nodes ("consolidated"), or xarray would warn."""
    return GROUP | {"attributes": attributes, "consolidated_metadata": _inline(_nodes(entries))}


def check_metadata(files: Files, entries: dict[str, Entry]) -> None:
    nodes = _nodes(entries)
    for node, expected in nodes.items():
        if not _agree(files.metadata(node), expected):
            raise Damage(f"{node}/{METADATA} has been altered")

    root: Metadata = files.metadata() | {"attributes": {}}  # they have a checksum of their own
    listed = root.pop("consolidated_metadata", None) or _inline(nodes)
    copies = listed.get("metadata") if isinstance(listed, dict) else None
    if not (
        _agree(root, GROUP)
        and isinstance(copies, dict)
        and listed == _inline(copies)
        and copies.keys() == nodes.keys()
        and all(_agree(copies[node], nodes[node]) for node in nodes)
    ):
        raise Damage(f"{METADATA} has been altered")


def _nodes(entries: dict[str, Entry]) -> dict[str, Metadata]:
    nodes = {group: GROUP | {"attributes": {}} for group in subgroups(entries)}
    return nodes | {name: _array_metadata(entry) for name, entry in entries.items()}


def _inline(nodes: dict[str, Metadata]) -> Metadata:
    return {"kind": "inline", "must_understand": False, "metadata": nodes}


def _array_metadata(entry: Entry) -> Metadata:
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": entry.shape,
        "data_type": entry.dtype,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": entry.chunk_shape}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": np.zeros((), entry.dtype).item(),
        "codecs": PLAIN_BYTES,
    } | ({"dimension_names": entry.dimensions} if entry.dimensions else {})


def _agree(found: Any, expected: Metadata) -> bool:
    return isinstance(found, dict) and _essentials(found) == _essentials(expected)


def _essentials(metadata: Metadata) -> Metadata:
    """`metadata` without empty options, and without the extensions that a reader may ignore."""
    single_bytes = metadata.get("data_type") in ("bool", "int8", "uint8")
    if single_bytes and metadata.get("codecs") == [{"name": "bytes"}]:  # they have no byte order
        metadata = metadata | {"codecs": PLAIN_BYTES}
    return {
        key: value
        for key, value in metadata.items()
        if (value or key not in OPTIONAL)
        and not (isinstance(value, dict) and value.get("must_understand") is False)
    }
