"""NIfTI and the other formats of brain imaging, through nibabel."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hessframe.arrays import Floats
from hessframe.checks import real_array
from hessframe.errors import InputError, warn_of_accuracy
from hessframe.extras import require_extra
from hessframe.fields.conventions import Conventions, unit_named
from hessframe.fields.layout import COLOUR, Volume, require_room
from hessframe.fields.voxels import PLANE, solid_affine
from hessframe.storage.atomic import replacing

WRITTEN = (".nii", ".nii.gz", ".nii.bz2", ".nii.zst")
_PAIRED = (".hdr", ".img", ".mnc", ".brik")
ENDINGS = (
    *WRITTEN,
    *(ending + packing for ending in _PAIRED for packing in ("", ".gz", ".bz2", ".zst")),
    *(".mgh", ".mgz", ".head", ".par", ".rec"),
)
UNITS = {"m": "meter", "mm": "mm", "µm": "micron"}  # NIfTI has no others
MISPLACED = 0.01  # of a voxel: NIfTI-1's single precision may move one no farther
ALIGNED = 2  # the code of a form about which nothing else is known
ROUNDING = 1e-5  # of the numbers of a form, which are in single precision


def read(path: Path) -> Volume:
    return volume_of(require_extra("nibabel", "volumes").load(path, mmap=False))


def volume_of(image: Any) -> Volume:
    """Return the volume of a nibabel image."""
    if image.get_data_dtype().names:
        raise InputError(COLOUR)
    if max(image.shape[3:], default=1) > 1:
        raise InputError(
            f"the image has the shape {image.shape}, and is a series of volumes or of colours: "
            "pass one, such as hf.Sampled(nibabel.load(path).slicer[..., 0])"
        )
    require_room(image.shape)
    values = real_array(np.asanyarray(image.dataobj), "the image").reshape(image.shape[:3])
    # Scaled integers miss zero by the rounding of their float32 slope and intercept.
    if intercept := getattr(image.dataobj, "inter", 0):
        values = np.where(np.abs(values) <= 2.0**-22 * abs(intercept), 0, values)
    affine = image.header.get_best_affine() if image.affine is None else image.affine
    volume = Volume.placed(values, affine[np.ix_(PLANE, PLANE)] if values.ndim == 2 else affine)
    return replace(volume, conventions=_conventions(image.header, affine))


def write(volume: Volume, path: Path) -> None:
    """Write `volume` as NIfTI. Values with an extra axis are displacements along the world axes."""
    nibabel = require_extra("nibabel", "volumes")
    if volume.conventions.unit not in (None, *UNITS):
        volume = volume.in_unit("µm" if volume.conventions.unit in ("nm", "Å", "pm") else "mm")
    voxels, values, (unit, codes, to_qform) = (
        volume.regular("NIfTI"),
        volume.values,
        volume.conventions,
    )
    affine, intent = solid_affine(voxels.affine), "none"
    if values.ndim > len(voxels.shape):
        values, intent = values.reshape(*(*voxels.shape, 1, 1)[:4], -1), "displacement vector"
        if (
            values.shape[-1] == 2
        ):  # ITK takes those in threes. It takes plain vectors in its own axes
            values, intent = -values, "vector"
    image = _kind(nibabel, affine, voxels.shape)(values, affine)
    image.header.set_intent(intent)
    image.header.set_xyzt_units(UNITS.get(unit or ""))
    qform, (qcode, scode) = affine if to_qform is None else to_qform @ affine, codes or (0, 0)
    image.set_sform(affine, scode or qcode or ALIGNED)
    directions = qform[:3, :3] / np.linalg.norm(qform[:3, :3], axis=0)
    if np.abs(directions.T @ directions - np.eye(3)).max() < ROUNDING:  # it cannot hold a shear
        image.set_qform(qform, qcode or scode or ALIGNED)
    with replacing(path) as new:
        named = new.with_name(path.name.lower())  # nibabel packs by the name
        image.to_filename(named)
        named.replace(new)


def _conventions(header: Any, affine: Floats) -> Conventions:
    if not hasattr(header, "get_xyzt_units"):  # the other formats are in millimetres
        return Conventions("mm")
    (qform, qcode), scode = header.get_qform(coded=True), header.get_sform(coded=True)[1]
    differs = qcode and scode and np.abs(qform - affine).max() > ROUNDING * np.abs(affine).max()
    unit = unit_named(header.get_xyzt_units()[0])
    return Conventions(unit, (qcode, scode), qform @ np.linalg.inv(affine) if differs else None)


def _kind(nibabel: Any, affine: Floats, shape: tuple[int, ...]) -> Any:
    """Return NIfTI-1, which all programs read, unless it cannot hold the voxels."""
    rounding = np.abs(affine.astype(np.float32) - affine).max()
    if (
        max(shape) < 2**15
        and rounding < MISPLACED * np.linalg.norm(affine[:3, : len(shape)], axis=0).min()
    ):
        return nibabel.Nifti1Image
    cause = "too many" if max(shape) >= 2**15 else "too far from the origin"
    warn_of_accuracy(
        f"the voxels are {cause} for NIfTI-1, so the file is NIfTI-2, "
        "which some programs cannot open"
    )
    return nibabel.Nifti2Image
