"""The files of a store, whether they lie in a folder or in a zip file."""

import json
import lzma
import os
import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from typing import IO, Any, cast

from hessframe.errors import InputError
from hessframe.storage.manifest import METADATA, PREFIX

METADATA_LIMIT = 1 << 24  # bytes
# zipfile raises RuntimeError for encrypted files, and ValueError for bad offsets.
UNREADABLE = (
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
)


class Flaw(Exception):
    """A fault of a store. Its message completes a sentence that begins with the store's path."""


class Damage(Flaw):
    def __init__(self, detail: str) -> None:
        super().__init__(f"is damaged: {detail}")


class Missing(Flaw):
    def __init__(self, file: str) -> None:
        super().__init__(f"is incomplete: {file} is missing")


class Files:
    """The files of a store, opened by their names within it. A failure raises a `Flaw`."""

    def __init__(self, opener: Callable[[str], IO[bytes]], names: Callable[[], list[str]]) -> None:
        self._opener, self.names = opener, names

    @contextmanager
    def open(self, name: str) -> Iterator[BufferedIOBase]:
        try:
            with self._opener(name) as stream:
                yield cast(BufferedIOBase, stream)
        except (KeyError, FileNotFoundError, IsADirectoryError, NotADirectoryError):
            raise Missing(name) from None
        except UNREADABLE as error:
            raise Flaw(f"cannot be read: {name} gives {error!r}") from None

    def metadata(self, node: str = "") -> dict[str, Any]:
        """Return the parsed zarr.json of an array or a group, by default the root."""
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
        yield Files(lambda name: _open_regular(path / name), lambda: listing(path))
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
        yield _store_in(archive)


def listing(folder: Path) -> list[str]:
    """Return the sorted relative names of all files and links below `folder`."""
    found = []
    for parent, folders, files in os.walk(folder):
        links = [name for name in folders if os.path.islink(Path(parent, name))]
        found += [Path(parent, name).relative_to(folder).as_posix() for name in files + links]
    return sorted(found)


def _open_regular(file: Path) -> IO[bytes]:
    if not file.is_file():  # a pipe would block
        raise FileNotFoundError(file)
    return file.open("rb")


def _store_in(archive: zipfile.ZipFile) -> Files:
    """Return the files of the one store in `archive`, at any depth and among any other files."""
    members = {
        posixpath.normpath(member.filename.replace("\\", "/")).lstrip("/"): member
        for member in archive.infolist()
        if not member.filename.endswith(("/", "\\"))
    }

    def below(root: str) -> Files:
        names = [name.removeprefix(root) for name in members if name.startswith(root)]
        return Files(lambda name: archive.open(members[root + name]), lambda: names)

    def is_ours(root: str) -> bool:
        return str(below(root).metadata().get("attributes", {}).get("format")).startswith(PREFIX)

    groups = [name.removesuffix(METADATA) for name in members if Path(name).name == METADATA]
    roots = [each for each in groups if not each.startswith(tuple(set(groups) - {each}))]
    roots = list(filter(is_ours, roots)) if len(roots) > 1 else roots
    if len(roots) > 1:
        raise Flaw(f"holds {len(roots)} stores, {roots[0]} and {roots[1]} among them: unpack it")
    return below(roots[0] if roots else "")


def as_path(value: Any, name: str = "path") -> Path:
    """Return `value` as an absolute path, resolved so that a write goes where a link points."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"{name} must be the name of a file or folder, not {value!r:.60}")
    if re.match(r"[A-Za-z][\w+.-]+:[/\\]", os.fsdecode(value)):  # one letter would be a drive
        raise InputError(f"{name} must be local, but {str(value)!r:.80} is a URL: use a local copy")
    try:
        return Path(os.path.realpath(os.path.expanduser(os.fsdecode(value))))
    except ValueError as error:
        raise InputError(f"{name} cannot be {value!r:.60}: {error}") from None
