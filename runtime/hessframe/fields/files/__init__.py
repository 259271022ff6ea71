"""Volumes in files. Each format gives and takes a `Volume`."""

import os
from pathlib import Path

from hessframe.errors import InputError, TableError
from hessframe.fields.files import nifti, pictures, plain, tiff
from hessframe.fields.layout import Volume
from hessframe.storage.files import as_path

_FORMATS = {
    ".nii": (nifti.read, nifti.write),
    ".nii.gz": (nifti.read, nifti.write),
    ".npy": (plain.read_npy, plain.write_npy),
    ".zarr": (plain.read_zarr, plain.write_zarr),
    ".png": (pictures.read, pictures.write),
    ".jpg": (pictures.read, pictures.write),
    ".jpeg": (pictures.read, pictures.write),
    ".tif": (tiff.read, tiff.write),
    ".tiff": (tiff.read, tiff.write),
}


def read_volume(path: str | os.PathLike[str]) -> Volume:
    """Return the volume in the file `path`. The caller must add the file's name to any error."""
    file, ending = as_path(path), _ending(path)
    if not file.exists():
        raise InputError("it does not exist")
    try:
        # Keep a symbolic link unresolved: its name tells the format, and its target's may not.
        return _FORMATS[ending][0](Path(os.path.expanduser(path)))
    except (InputError, TableError, ImportError, MemoryError):
        raise
    except Exception as error:  # each library has its own exceptions
        raise InputError(f"it cannot be read as {ending}: {error}") from error


def write_volume(volume: Volume, path: str | os.PathLike[str]) -> None:
    file, ending = as_path(path), _ending(path)
    if file.is_dir() and ending != ".zarr":
        raise InputError(f"path {file} is a folder, so nothing was written. Choose another path.")
    _FORMATS[ending][1](volume, file)


def _ending(path: str | os.PathLike[str]) -> str:
    for ending in _FORMATS:
        if Path(path).name.lower().endswith(ending):
            return ending
    raise InputError(f"path must end in one of {', '.join(_FORMATS)}, but is {str(path)!r}")
