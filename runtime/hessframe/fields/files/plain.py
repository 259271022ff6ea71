"""NumPy's files, which hold no coordinates, and zarr. docs/solution-format.md has our store."""

from pathlib import Path

import numpy as np

from hessframe.errors import InputError
from hessframe.fields.layout import Volume, on_axes
from hessframe.storage import read_store, write_store
from hessframe.storage.atomic import replacing
from hessframe.storage.destination import array_names

KIND, VERSION = "samples", 1
_REMEDY = "Restore it from a copy."


def read_npy(path: Path) -> Volume:
    return Volume.indexed(np.load(path, allow_pickle=False))


def write_npy(volume: Volume, path: Path) -> None:
    with replacing(path) as new, open(new, "wb") as file:
        np.save(file, volume.values)


def read_zarr(path: Path) -> Volume:
    """Read a hessframe store, a bare array, or a group in which one array has the most axes."""
    if array_names(path, KIND) is not None:
        store = read_store(path, KIND, VERSION, _REMEDY)
        values, centred = store.arrays["values"], store.attributes["cell_centered"]
        if store.attributes["affine"] is not None:
            return Volume.placed(values, store.attributes["affine"], centred)
        return on_axes(values, {name: store.arrays[name] for name in "xyz"[: values.ndim]}, centred)
    import zarr

    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        return Volume.indexed(node[...])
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
    if isinstance(names, list | tuple) and all(name in arrays for name in names):
        return on_axes(np.asarray(array), {name: arrays[name][...] for name in names}, False)
    return Volume.indexed(array[...])


def write_zarr(volume: Volume, path: Path) -> None:
    affine = None if volume.voxels is None else volume.voxels.affine
    attributes = {"affine": affine, "cell_centered": volume.cell_centered}
    arrays = {"values": volume.values} | dict(zip("xyz", volume.axes or (), strict=False))
    dimensions = {
        name: "xyz"[: volume.values.ndim] if name == "values" else name for name in arrays
    }
    named = {name: tuple(axes) for name, axes in dimensions.items()}
    write_store(path, KIND, VERSION, attributes, arrays, named, flat=True)
