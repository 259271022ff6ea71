"""NumPy's files, which hold no coordinates, and zarr. docs/solution-format.md has our store."""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from hessframe.errors import InputError
from hessframe.extras import require_extra
from hessframe.fields.conventions import Conventions
from hessframe.fields.layout import Volume, labelled_volume, on_axes, require_room
from hessframe.storage import read_store, write_store
from hessframe.storage.atomic import replacing
from hessframe.storage.destination import array_names

KIND, VERSION = "samples", 1
PACKING = {"scale_factor", "add_offset", "missing_value"}  # attributes that xarray applies
_REMEDY = "Restore it from a copy."


def read_npy(path: Path) -> Volume:
    mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    require_room(mapped.shape)
    return Volume.indexed(mapped)


def write_npy(volume: Volume, path: Path) -> None:
    with replacing(path) as new, open(new, "wb") as file:
        np.save(file, volume.values)


def read_zarr(path: Path) -> Volume:
    """Read a hessframe store, a bare array, or a group in which one array has the most axes."""
    if array_names(path, KIND) is not None:
        return _read_own(path)
    import zarr

    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        return _read_bare(node)
    arrays = dict(node.arrays())
    most = 3 if any(array.ndim == 3 for array in arrays.values()) else 2
    volumes = [name for name in sorted(arrays) if arrays[name].ndim == most]
    if len(volumes) != 1:
        raise InputError(
            f"it has {len(volumes)} arrays of {most} axes: open it with zarr or xarray, and pass "
            f"one of {sorted(arrays)} to hf.Sampled"
        )
    array = arrays[volumes[0]]
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    require_room(array.shape)
    if not isinstance(names, list | tuple) or not all(names):
        return _read_bare(array)
    placed = all(name in arrays for name in names)
    if find_spec("xarray") or _is_packed(array):
        xarray = require_extra("xarray", "volumes")
        labelled = xarray.open_zarr(
            path, chunks=None, consolidated=False, decode_times=False, decode_timedelta=False
        )
        found = labelled[volumes[0]].load()
        return labelled_volume(found, False) if placed else Volume.indexed(found.values)
    if placed:
        return on_axes(np.asarray(array), {name: arrays[name][...] for name in names}, False)
    return _read_bare(array)


def _read_own(path: Path) -> Volume:
    store = read_store(path, KIND, VERSION, _REMEDY)
    values, centred = store.arrays["values"], store.attributes["cell_centered"]
    if store.attributes["affine"] is not None:
        volume = Volume.placed(values, store.attributes["affine"], centred)
    else:
        volume = on_axes(
            values, {name: store.arrays[name] for name in "xyz"[: values.ndim]}, centred
        )
    return replace(volume, conventions=Conventions.of(store.attributes))


def _read_bare(array: Any) -> Volume:
    if PACKING & set(array.attrs):
        raise InputError(
            "its values are packed: name the group that holds it, which xarray unpacks"
        )
    require_room(array.shape)
    return Volume.indexed(array[...])


def _is_packed(array: Any) -> bool:
    return bool(PACKING & set(array.attrs)) or (
        array.dtype.kind in "iu" and "_FillValue" in array.attrs
    )


def write_zarr(volume: Volume, path: Path) -> None:
    affine = None if volume.voxels is None else volume.voxels.affine
    attributes = {
        "affine": affine,
        "cell_centered": volume.cell_centered,
    } | volume.conventions.described()
    arrays = {"values": volume.values} | dict(zip("xyz", volume.axes or (), strict=False))
    dimensions = {
        name: "xyz"[: volume.values.ndim] if name == "values" else name for name in arrays
    }
    named = {name: tuple(axes) for name, axes in dimensions.items()}
    write_store(path, KIND, VERSION, attributes, arrays, named, flat=True)
