"""NRRD, MetaImage and DICOM, through SimpleITK.

ITK's x and y point the other way from NIfTI's. They are turned here, so that a scan lies in the
same place whichever format holds it.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hessframe.errors import InputError
from hessframe.extras import require_extra
from hessframe.fields.conventions import Conventions, unit_named
from hessframe.fields.layout import COLOUR, Volume, require_room
from hessframe.storage.atomic import replacing

WRITTEN = (".nrrd", ".mha")
ENDINGS = (*WRITTEN, ".nhdr", ".mhd", ".dcm")
UNEVEN = 0.01  # of the distance between slices: a series that strays more is refused
POSITION = "0020|0032"  # the tag of a slice's place


def read(path: Path) -> Volume:
    reader = require_extra("SimpleITK", "itk").ImageFileReader()
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    require_room(reader.GetSize())
    volume = volume_of(reader.Execute())
    if path.suffix.lower() in (".nrrd", ".nhdr"):  # ITK passes over the unit that they state
        with path.open("rb") as file:
            header = file.read(1 << 16).partition(b"\n\n")[0].decode(errors="replace")
        if stated := re.search(r"^space units:(.*)", header, re.MULTILINE):
            if len(units := set(map(unit_named, re.findall(r'"(.*?)"', stated[1])))) > 1:
                raise InputError(f"its axes have different units:{stated[1]}")
            return replace(volume, conventions=Conventions(next(iter(units), None)))
    return volume


def read_series(folder: Path) -> Volume:
    """Read a folder of DICOM slices."""
    itk = require_extra("SimpleITK", "itk")
    reader = itk.ImageSeriesReader()
    if len(series := reader.GetGDCMSeriesIDs(str(folder))) != 1:
        raise InputError(
            f"it is a folder with {len(series)} DICOM series, where one is needed. A zarr store's "
            "name must end in .zarr"
        )
    files, first = reader.GetGDCMSeriesFileNames(str(folder), series[0]), itk.ImageFileReader()
    first.SetFileName(files[0])
    first.ReadImageInformation()
    require_room((len(files), *first.GetSize()))
    if len(files) == 1:
        return volume_of(first.Execute())
    reader.SetFileNames(files)
    reader.ForceOrthogonalDirectionOff()  # a tilted gantry shears the voxels
    reader.MetaDataDictionaryArrayUpdateOn()
    image = reader.Execute()
    places = [reader.GetMetaData(k, POSITION).split("\\") for k in range(len(files))]
    steps = np.diff(np.array(places, float), axis=0)
    if np.ptp(steps, axis=0).max() > UNEVEN * image.GetSpacing()[2]:
        raise InputError("its slices are unevenly spaced: some may be missing, or be there twice")
    return volume_of(image)


def volume_of(image: Any) -> Volume:
    """Return the volume of a SimpleITK image, whose lengths are in millimetres."""
    size, count = image.GetSize(), image.GetDimension()
    if image.GetNumberOfComponentsPerPixel() > 1:
        raise InputError(COLOUR)
    if count > 3:
        raise InputError(f"the image has the size {size}, and is a series: pass one volume")
    affine = np.eye(count + 1)
    affine[:-1, :-1] = np.reshape(image.GetDirection(), (count, count)) * image.GetSpacing()
    affine[:-1, -1] = image.GetOrigin()
    affine[:2] *= -1
    values = require_extra("SimpleITK", "itk").GetArrayViewFromImage(image).T
    return replace(Volume.placed(values, affine), conventions=Conventions("mm"))


def write(volume: Volume, path: Path) -> None:
    itk, volume = require_extra("SimpleITK", "itk"), volume.in_unit("mm")
    voxels = volume.regular(path.suffix)
    placing = voxels.affine[:-1] * np.array([-1, -1, 1])[: volume.values.ndim, None]
    image = itk.GetImageFromArray(volume.values.T, isVector=False)
    image.SetSpacing(voxels.spacing.tolist())
    image.SetOrigin(placing[:, -1].tolist())
    image.SetDirection((placing[:, :-1] / voxels.spacing).ravel().tolist())
    with replacing(path) as new:
        named = new.with_suffix(path.suffix.lower())  # ITK chooses the format by the name
        itk.WriteImage(image, str(named))
        named.replace(new)
