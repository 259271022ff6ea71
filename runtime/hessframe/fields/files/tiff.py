"""A TIFF stack, through tifffile. Pages lie along z, rows along y, columns along x."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from hessframe.arrays import Floats
from hessframe.errors import InputError
from hessframe.extras import require_extra
from hessframe.fields.layout import COLOUR, Volume
from hessframe.storage.atomic import replacing


def read(path: Path) -> Volume:
    with require_extra("tifffile", "volumes").TiffFile(path) as file:
        series, notes = file.series[0], (file.shaped_metadata or [{}])[0]
        if "S" in series.axes:
            raise InputError(COLOUR)
        values = series.asarray().T
        if "affine" in notes:
            return Volume.placed(values, notes["affine"], bool(notes["cell_centered"]))
        if values.ndim == 2:
            return Volume.pictured(values.T)
        return Volume.placed(values, np.diag([*_spacing(file), 1]))


def write(volume: Volume, path: Path) -> None:
    tifffile, voxels = require_extra("tifffile", "volumes"), volume.regular("TIFF")
    notes = {"affine": voxels.affine.tolist(), "cell_centered": voxels.cell_centered}
    with replacing(path) as new:
        tifffile.imwrite(new, volume.values.T, photometric="minisblack", metadata=notes)


def _spacing(file: Any) -> Floats:
    """Return the voxel's sides from ImageJ or OME metadata, or else ones.

    A plain TIFF's resolution is meant for printing, and gives no third side.
    """
    if file.is_imagej:
        across, down = file.pages[0].get_resolution()
        return np.array([1 / across, 1 / down, file.imagej_metadata.get("spacing", 1)])
    if file.is_ome:
        pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
        sizes = {} if pixels is None else pixels.attrib
        return np.array([float(sizes.get(f"PhysicalSize{axis}", 1)) for axis in "XYZ"])
    return np.ones(3)
