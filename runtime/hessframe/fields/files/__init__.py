"""Volumes in files, and in the objects of imaging libraries. Each format gives a `Volume`."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hessframe.errors import InputError, TableError
from hessframe.fields.files import itk, nifti, pictures, plain, tiff
from hessframe.fields.layout import Volume
from hessframe.storage.files import as_path

_WRITERS: dict[str, Callable[[Volume, Path], None]] = {
    **dict.fromkeys(nifti.WRITTEN, nifti.write),
    ".npy": plain.write_npy,
    ".zarr": plain.write_zarr,
    **dict.fromkeys(pictures.WRITTEN, pictures.write),
    **dict.fromkeys(tiff.ENDINGS, tiff.write),
    **dict.fromkeys(itk.WRITTEN, itk.write),
}
_READERS: dict[str, Callable[[Path], Volume]] = {
    **dict.fromkeys(nifti.ENDINGS, nifti.read),
    ".npy": plain.read_npy,
    ".zarr": plain.read_zarr,
    **dict.fromkeys(pictures.ENDINGS, pictures.read),
    **dict.fromkeys(tiff.ENDINGS, tiff.read),
    **dict.fromkeys(itk.ENDINGS, itk.read),
}


def read_volume(path: str | os.PathLike[str]) -> Volume:
    """Return the volume in the file `path`. The caller must add the file's name to any error."""
    file = as_path(path)
    series = file.is_dir() and not Path(path).name.lower().endswith(".zarr")
    ending = "a DICOM series" if series else _ending(path, _READERS)
    if not file.exists():
        raise InputError("it does not exist")
    try:
        # Keep a symbolic link unresolved: its name tells the format, and its target's may not.
        return _READERS.get(ending, itk.read_series)(Path(os.path.expanduser(path)))
    except (InputError, TableError, ImportError, MemoryError):
        raise
    except Exception as error:  # each library has its own exceptions
        raise InputError(f"it cannot be read as {ending}: {error}") from error


def write_volume(volume: Volume, path: str | os.PathLike[str]) -> None:
    _WRITERS[checked_volume_ending(path)](volume, as_path(path))


def checked_volume_ending(path: str | os.PathLike[str]) -> str:
    """Return the ending of `path`, or raise an `InputError` if no volume can be saved there."""
    file, ending = as_path(path), _ending(path, _WRITERS)
    if file.is_dir() and ending != ".zarr":
        raise InputError(f"path {file} is a folder, so nothing was written. Choose another path.")
    return ending


def image_reader(image: Any) -> Callable[[Any], Volume] | None:
    """Return what reads `image`, if it is one of nibabel, Pillow or SimpleITK."""
    if hasattr(image, "dataobj") and hasattr(image, "affine"):
        return nifti.volume_of
    if hasattr(image, "getbands"):
        return pictures.volume_of
    return itk.volume_of if hasattr(image, "GetPixelID") else None


def _ending(path: str | os.PathLike[str], formats: dict[str, Any]) -> str:
    for ending in formats:
        if Path(path).name.lower().endswith(ending):
            return ending
    raise InputError(f"path must end in one of {', '.join(formats)}, but is {str(path)!r}")
