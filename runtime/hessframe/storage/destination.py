"""Decide whether a store may be written at a path: only its own kind of store is ever replaced."""

import os
import re
from pathlib import Path

from hessframe.errors import InputError
from hessframe.storage.atomic import identity, is_mounted, is_protected
from hessframe.storage.files import Flaw, as_path, listing, open_files
from hessframe.storage.manifest import belongs, unflattened
from hessframe.storage.reading import root_attributes

# What file managers and Jupyter leave in any folder that they show.
LITTER = re.compile(
    r"(^|/)(\.DS_Store|Thumbs\.db|desktop\.ini|\._[^/]*|\.ipynb_checkpoints(/.*)?)$"
)


def check_destination(path: str | os.PathLike[str], kind: str) -> Path:
    """Return `path` made absolute, or raise an `InputError` if no store of `kind` may go there."""
    path = as_path(path)
    while True:
        before = identity(path)
        try:
            obstacle = _obstacle(path, kind)
        except OSError as error:
            obstacle = f"cannot be looked into ({error.strerror})"
        if obstacle is None:
            return path
        if identity(path) == before:  # or else another writer replaced it meanwhile
            raise InputError(f"path {path} {obstacle}, so nothing was written. Choose another.")


def _obstacle(path: Path, kind: str) -> str | None:
    """Return the reason why `path` must not be written, or None if there is none."""
    nearest = next((parent for parent in path.parents if os.path.exists(parent)), path)
    if not nearest.is_dir():
        return f"lies below the file {nearest}"
    if not os.access(nearest, os.W_OK):
        return f"lies in {nearest}, which cannot be written to"
    if path.suffix.lower() == ".zip":
        return "is named like a zip file, but a store is written as a folder"
    if not os.path.exists(path):
        return None
    if not path.is_dir():
        return "is a file"
    if os.path.samefile(path, os.curdir):
        return "is the working directory"
    if is_mounted(path):
        return "is a mount point, which cannot be replaced"
    names = array_names(path, kind)
    if names is None:
        empty = all(map(LITTER.search, os.listdir(path)))
        foreign = f"is a folder but no hessframe {kind} store (if it is a damaged one, delete it)"
        if not empty:
            return foreign
    if is_protected(path):
        return "is write-protected"
    strays = [
        file for file in listing(path) if not (LITTER.search(file) or belongs(file, names or ()))
    ]
    return f"holds {strays[0]}, which is no part of the store" if strays else None


def array_names(path: Path, kind: str) -> list[str] | None:
    """Return the names of the arrays in the store at `path`, or None if it is not of `kind`."""
    try:
        with open_files(path) as files:
            manifest = unflattened(root_attributes(files, kind)).get("manifest")
    except (Flaw, AttributeError, KeyError, TypeError, ValueError):
        return None
    return list(manifest) if isinstance(manifest, dict) else None
