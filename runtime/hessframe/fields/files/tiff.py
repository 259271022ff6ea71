"""TIFF, through tifffile. One page is a picture. In a stack, pages lie along z and rows along y."""

from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from hessframe.arrays import Floats
from hessframe.errors import InputError
from hessframe.extras import require_extra
from hessframe.fields.conventions import Conventions, ratio, unit_named
from hessframe.fields.files.pictures import brightness
from hessframe.fields.layout import COLOUR, Volume, require_room
from hessframe.storage.atomic import replacing

ENDINGS = (".tif", ".tiff")
DEPTHS = "ZQI"  # tifffile's letters for an axis of depth, or of no stated meaning
ORIENTATION = 274  # the tag. Its values from 2 on mirror the picture, and from 5 on transpose it
MIRRORED = {2: (-1,), 3: (-1, -2), 4: (-2,), 6: (-1,), 7: (-1, -2), 8: (-2,)}


def read(path: Path) -> Volume:
    with require_extra("tifffile", "volumes").TiffFile(path) as file:
        notes = (file.shaped_metadata or [{}])[0]
        if "affine" in notes:
            require_room(file.series[0].shape)
            values = file.series[0].asarray()[:: -1 if notes.get("upright") else 1].T
            volume = Volume.placed(values, notes["affine"], bool(notes["cell_centered"]))
            return replace(volume, conventions=Conventions.of(notes))
        values, (sides, unit) = _shown(file, *_pixels(file)), _voxel(file)
        if (orientation := int(file.pages[0].tags.valueof(ORIENTATION, 1))) > 4:
            values, sides = values.swapaxes(-1, -2), sides[[1, 0, 2]]
    values = np.flip(values, MIRRORED.get(orientation, ()))
    values = values[::-1] if values.ndim == 2 else values
    volume = Volume.placed(values.T, np.diag([*sides[: values.ndim], 1]))
    return replace(volume, conventions=Conventions(unit))


def write(volume: Volume, path: Path) -> None:
    tifffile, voxels = require_extra("tifffile", "volumes"), volume.regular("TIFF")
    upright = bool(volume.values.ndim == 2 and voxels.affine[1, 1] > 0)  # the top row comes first
    notes = {"affine": voxels.affine.tolist(), "cell_centered": voxels.cell_centered}
    notes |= {"upright": upright, "unit": volume.conventions.unit}
    rows = volume.values.T[:: -1 if upright else 1]
    with replacing(path) as new:
        tifffile.imwrite(new, rows, photometric="minisblack", metadata=notes)


def _pixels(file: Any) -> tuple[np.ndarray, bool]:
    """Return the file's one picture or stack, and whether its last axis is of colour samples."""
    parts = [part for part in file.series if not part.keyframe.is_reduced] or file.series
    first, count = parts[0], len(parts)
    alike = all((part.shape, part.axes) == (first.shape, first.axes) for part in parts)
    if count > 1 and (file.is_ome or not alike or sum(size > 1 for size in first.shape) > 2):
        raise InputError(f"it holds {count} separate images: pass one, from tifffile.imread")
    sizes = [(axis, size) for axis, size in zip(first.axes, first.shape, strict=True)]
    more = [(axis, size) for axis, size in sizes if size > 1 and axis not in "YXS"]
    if len(more) > 1 or (more and more[0][0] not in DEPTHS):
        names = require_extra("tifffile", "volumes").TIFF.AXES_NAMES
        listing = " and ".join(f"{size} along {names.get(axis, axis)}" for axis, size in more)
        raise InputError(
            f"it is a series or has channels, with {listing}: pass one volume, such as "
            "hf.Sampled(tifffile.imread(path)[0].T, lower, upper)"
        )
    if (coloured := "S" in first.axes) and more:
        raise InputError(COLOUR)
    require_room((count, *first.shape))
    if count > 1:  # a stack that was written page by page
        return np.stack([part.asarray().reshape(first.keyframe.shape) for part in parts]), False
    if coloured:
        pixels = np.moveaxis(first.asarray(), first.axes.index("S"), -1)
        return pixels.reshape(pixels.shape[-3:]), True
    return first.asarray().reshape(first.shape[-3:] if not more else (-1, *first.shape[-2:])), False


def _shown(file: Any, pixels: np.ndarray, coloured: bool) -> np.ndarray:
    """Return the brightness that a viewer shows. Plain grey levels stay as they are."""
    page = file.pages[0]
    kind, whole = page.photometric.name, pixels.dtype.kind in "bu"
    full = 2**page.bitspersample - 1 if whole else 1
    if coloured:
        opaque = not page.extrasamples or page.extrasamples[0].name != "UNASSALPHA"
        if kind == "MINISBLACK" and pixels.shape[-1] == 2 and not opaque:
            return pixels[..., 0] * (pixels[..., 1] / full)
        # tifffile stores any array with three or four planes as colours, unless it is told not to.
        planes = file.is_shaped and page.planarconfig.name == "SEPARATE"
        if planes or not (kind == "RGB" or (kind == "YCBCR" and page.compression.name == "JPEG")):
            raise InputError(f'{COLOUR}. If it is a stack, write it with photometric="minisblack"')
        return brightness(pixels[..., : 4 - opaque], full)
    if file.is_imagej or kind == "MINISBLACK":  # ImageJ's tables of colours are only for display
        return pixels
    if kind == "PALETTE":
        return brightness(page.colormap.T, 65535)[pixels.astype(int)]
    if kind == "MINISWHITE" and whole:
        return full - pixels.astype(float)
    raise InputError(
        f"its {pixels.dtype} pixels are of the kind {kind}, which has no one brightness"
    )


def _voxel(file: Any) -> tuple[Floats, str | None]:
    """Return the voxel's sides from ImageJ or OME metadata, or else ones, and the unit of x.

    A plain TIFF's resolution is meant for printing, and gives no third side.
    """
    sides, names = [1.0] * 3, [None] * 3
    if file.is_imagej:
        notes, (across, down) = file.imagej_metadata, file.pages[0].get_resolution()
        sides = [1 / across, 1 / down, notes.get("spacing", 1)]
        names = [notes.get(f"{axis}unit", notes.get("unit")) for axis in ("", "y", "z")]
    elif file.is_ome:
        pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
        sizes: dict[str, Any] = {} if pixels is None else pixels.attrib
        keys = [f"PhysicalSize{axis}" for axis in "XYZ"]
        sides = [float(sizes.get(key, 1)) for key in keys]
        names = [sizes.get(f"{key}Unit", "µm") if key in sizes else None for key in keys]
    units = [unit_named(name) for name in names]
    return np.multiply(sides, [ratio(unit, units[0]) for unit in units]), units[0]
