"""The zarr.json files of a store as it is written, and what other programs may change in them."""

from typing import Any

import numpy as np

from hessframe.storage.files import Damage, Files
from hessframe.storage.manifest import METADATA, Entry, subgroups

Metadata = dict[str, Any]

GROUP = {"zarr_format": 3, "node_type": "group"}
PLAIN_BYTES = [{"name": "bytes", "configuration": {"endian": "little"}}]
# Releases of zarr differ in whether they write these keys, and they change no number.
DESCRIPTIVE = ("attributes", "consolidated_metadata")


def root_metadata(attributes: dict[str, Any], entries: dict[str, Entry]) -> Metadata:
    """Return the root's zarr.json, with the consolidated metadata without which xarray warns."""
    return GROUP | {"attributes": attributes, "consolidated_metadata": _inline(_nodes(entries))}


def arrays_stored_anew(files: Files, entries: dict[str, Entry]) -> set[str]:
    """Return the names of the arrays that another program has rechunked or compressed.

    Raise `Damage` if the metadata has changed in any other way.
    """
    root, nodes, anew = files.metadata(), _nodes(entries), set()
    listed = root.get("consolidated_metadata") or _inline(nodes)
    copies = listed.get("metadata") if isinstance(listed, dict) else None
    if _essentials(root) != GROUP or not isinstance(copies, dict) or listed != _inline(copies):
        raise Damage(f"{METADATA} has been altered")
    for node, written in zip(nodes, map(_essentials, nodes.values()), strict=True):
        found, copy = _essentials(files.metadata(node)), _essentials(copies.get(node))
        if copy not in (found, written):  # not every program brings the copy up to date
            raise Damage(f"{METADATA} has been altered")
        if found != written:
            same_form = all(found.get(key) == written.get(key) for key in ("chunk_grid", "codecs"))
            if node not in entries or (same_form and copy != found):
                raise Damage(f"{node}/{METADATA} has been altered")
            anew.add(node)
    return anew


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


def _essentials(metadata: Any) -> Metadata:
    """Return `metadata` without descriptions, empty options, and ignorable extensions."""
    if not isinstance(metadata, dict):
        return {}
    single_bytes = metadata.get("data_type") in ("bool", "int8", "uint8")
    if single_bytes and metadata.get("codecs") == [{"name": "bytes"}]:  # they have no byte order
        metadata = metadata | {"codecs": PLAIN_BYTES}
    return {
        key: value
        for key, value in metadata.items()
        if key not in DESCRIPTIVE
        and (value or key not in ("storage_transformers", "dimension_names"))
        and not (isinstance(value, dict) and value.get("must_understand") is False)
    }
