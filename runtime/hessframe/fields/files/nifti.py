"""NIfTI, through nibabel."""

import gzip
from pathlib import Path

import numpy as np

from hessframe.extras import require_extra
from hessframe.fields.layout import Volume, image_volume
from hessframe.fields.voxels import solid_affine
from hessframe.storage.atomic import replacing

# NIfTI-2 is written where NIfTI-1's float32 affine would err by more than this fraction of a voxel.
MAX_AFFINE_ERROR = 1e-4
PARALLEL = 1e-6  # the cosine between axes that count as perpendicular


def read(path: Path) -> Volume:
    return image_volume(require_extra("nibabel", "volumes").load(path, mmap=False))


def write(volume: Volume, path: Path) -> None:
    """Write `volume` as NIfTI. Values with an extra axis are displacements along the world axes."""
    nibabel = require_extra("nibabel", "volumes")
    voxels, values = volume.regular("NIfTI"), volume.values
    rounding = np.abs(voxels.affine.astype(np.float32) - voxels.affine).max()
    fits = rounding < MAX_AFFINE_ERROR * voxels.spacing.min() and max(voxels.shape) < 2**15
    kind = nibabel.Nifti1Image if fits else nibabel.Nifti2Image
    affine, vectors = solid_affine(voxels.affine), values.ndim > len(voxels.shape)
    if vectors:
        values = values.reshape(*(*voxels.shape, 1, 1)[:4], -1)
    image = kind(values, affine)
    if vectors:
        image.header.set_intent("displacement vector")
    directions = voxels.steps / voxels.spacing
    shear = directions.T @ directions - np.eye(len(directions))
    if np.abs(shear).max() < PARALLEL:  # a qform cannot hold a shear
        image.set_qform(affine, "aligned")
    with replacing(path) as new, open(new, "wb") as file:
        if path.suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", 1, file, mtime=0) as packed:
                image.to_stream(packed)
        else:
            image.to_stream(file)
