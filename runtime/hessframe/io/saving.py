"""Save a solution in the format that the path's extension names."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from hessframe.errors import InputError, warn_of_accuracy
from hessframe.fields.files import write_volume
from hessframe.fields.layout import Volume
from hessframe.io.solutions import KIND, write_zarr
from hessframe.io.vti import write_vti
from hessframe.solution import Solution, TransportSolution
from hessframe.storage import check_destination
from hessframe.storage.files import as_path

_NIFTI = (".nii", ".nii.gz")


def save(solution: Solution, path: str | os.PathLike[str], inverse: bool = False) -> None:
    """Write `solution` atomically: if that fails, what was at `path` stays as it was."""
    ending = checked_ending(path, isinstance(solution, TransportSolution), inverse)
    if isinstance(solution, TransportSolution) and ending in _NIFTI:
        write_volume(_displacement(solution, inverse), path)
    else:
        (write_zarr if ending == ".zarr" else write_vti)(solution, as_path(path))


def checked_ending(path: str | os.PathLike[str], plan: bool, inverse: bool = False) -> str:
    """Return the extension of `path`, or raise an `InputError` if nothing can be saved there.

    `plan` is whether a transport plan is to be saved. This check can precede the solve.
    """
    destination, name = as_path(path), Path(os.fsdecode(path)).name.lower()
    endings = _NIFTI if inverse else (".zarr", ".vti", *_NIFTI[: 2 * plan])
    ending = next(filter(name.endswith, endings), None)
    if ending is None:
        choices = ".zarr (to load again) or .vti (for ParaView)"
        choices += ", or .nii or .nii.gz (the displacement)" * plan
        rule = ".nii or .nii.gz for the inverse" if inverse else choices
        raise InputError(f"path must end in {rule}, but is {str(path)!r}")
    if ending == ".zarr":
        check_destination(destination, KIND)
    elif destination.is_dir():
        raise InputError(f"path {destination} is a folder, so nothing was written. Choose another.")
    return ending


def _displacement(plan: TransportSolution, inverse: bool) -> Volume:
    voxels, move = plan._shown(inverse), plan.inverse if inverse else plan.map
    vectors = voxels.tabulate(lambda points: move(points) - points, len(voxels.shape))
    vectors = vectors.astype(np.float32)
    first, last = (
        np.eye(4) if each.to_qform is None else each.to_qform for each in plan._conventions
    )
    if not (
        np.allclose(first, last, atol=plan.h / 100)
        and np.allclose(first[:3, :3], np.eye(3), atol=1e-4)
    ):
        warn_of_accuracy(
            "the qforms of the two files place them otherwise than their sforms, by which the "
            "displacement is given. Programs that go by the qform, as ITK may, will misapply it"
        )
    volume = Volume.placed(vectors[..., 0], voxels.affine)
    return replace(volume, values=vectors, conventions=plan._conventions[inverse])
