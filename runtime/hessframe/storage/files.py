"""The files of a store, whether they lie in a folder or in a zip file."""

import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from typing import Any, cast

from hessframe.errors import InputError
from hessframe.storage.manifest import METADATA

METADATA_LIMIT = 1 << 24  # bytes
ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
# zipfile raises RuntimeError for encrypted files, and ValueError for bad offsets.
UNREADABLE = (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error)


class Flaw(Exception):
    """What is wrong with a store, worded to follow its path."""


class Damage(Flaw):
    def __init__(self, detail: str) -> None:
        super().__init__(f"is damaged: {detail}")


class Missing(Flaw):
    def __init__(self, file: str) -> None:
        super().__init__(f"is incomplete: {file} is missing")


class Files:
    """Opens files by their names within a store, and raises a `Flaw` if that fails."""

    def __init__(self, root: Path | zipfile.Path) -> None:
        self.root = root

    @contextmanager
    def open(self, name: str) -> Iterator[BufferedIOBase]:
        file = self.root / name
        try:
            if not file.is_file():
                raise Missing(name)
            with file.open("rb") as stream:
                yield cast(BufferedIOBase, stream)
        except UNREADABLE as error:
            raise Flaw(f"cannot be read: {name} gives {error!r}") from None

    def metadata(self, node: str = "") -> dict[str, Any]:
        """The zarr.json of an array or a group, by default the root."""
        name = f"{node}/{METADATA}".lstrip("/")
        with self.open(name) as stream:
            text = stream.read(METADATA_LIMIT + 1)
        if len(text) > METADATA_LIMIT:
            raise Damage(f"{name} is far too long")
        try:
            document = json.loads(text)
        except (ValueError, RecursionError):
            raise Damage(f"{name} is not valid JSON") from None
        if not isinstance(document, dict) or not isinstance(document.get("attributes", {}), dict):
            raise Damage(f"{name} is not zarr metadata")
        return document


@contextmanager
def open_files(path: Path) -> Iterator[Files]:
    if os.path.isdir(path):
        yield Files(path)
        return
    if not os.path.exists(path):
        raise Flaw("does not exist")
    if not os.path.isfile(path):
        raise Flaw("is neither a folder nor a zip file")
    try:
        archive = zipfile.ZipFile(path)
    except PermissionError as error:
        raise Flaw(f"cannot be read: {error.strerror}") from None
    except UNREADABLE:
        raise Flaw("is neither a folder nor a whole zip file") from None
    with archive:
        if any(member.compress_type not in ZIP_METHODS for member in archive.infolist()):
            raise Flaw("is a damaged zip file, or one not compressed by deflate")
        # A file manager zips the store's folder, not its contents.
        tops = {name.partition("/")[0] for name in archive.namelist()} - {"__MACOSX"}
        inside = f"{tops.pop()}/" if len(tops) == 1 and METADATA not in tops else ""
        yield Files(zipfile.Path(archive, inside))


def as_path(value: Any, name: str = "path") -> Path:
    """`value` as an absolute path without links, so that a write goes where a link points."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"{name} must be the name of a file or folder, not {value!r:.60}")
    try:
        return Path(os.path.realpath(os.path.expanduser(os.fsdecode(value))))
    except ValueError as error:
        raise InputError(f"{name} cannot be {value!r:.60}: {error}") from None
