"""Replace a file or a folder so that a crash at any moment leaves the old one or the new one.

The new one is made in a hidden staging folder beside its destination, flushed to disk, and moved
into place. No plain rename replaces a folder, so the two folders are exchanged in one system call.
Where there is none (Windows, some network file systems) the old folder is first renamed to
`.NAME.previous`, where `current` finds it.
"""

import ctypes
import errno
import os
import re
import secrets
import shutil
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from hessframe.machine import system_files
from hessframe.storage.locks import Lock, locking

ABANDONED_AFTER = 24 * 3600  # seconds, after which a staging folder that cannot be locked is stale


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write at, and move the result to `path` unless the block raises."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with locking(path.parent):  # or another writer could rename it while it is looked through
            if is_protected(path):
                raise PermissionError(errno.EACCES, "it is write-protected")
        clear_leftovers(path)
        with _staging_folder(path) as staging:
            new = staging / "new"
            yield new
            _inherit(new, path)
            for item in (*new.rglob("*"), new):
                _flush(item)
            _move_into_place(new, path)
            _flush(path.parent)
    except OSError as error:
        if error.errno is None:
            raise
        # Name the destination, in place of a hidden file that no longer exists.
        raise OSError(error.errno, error.strerror, str(path)) from None


def current(path: Path) -> Path:
    """Return `path`, or its old version if a writer stopped between two renames."""
    previous = _previous(path)
    return previous if not os.path.exists(path) and os.path.exists(previous) else path


def identity(path: Path) -> tuple[Path, int, int] | None:
    """Return a token that changes at each step of replacing `path`, or None if it is missing."""
    path = current(path)
    try:
        status = os.stat(path)
    except OSError:
        return None
    return path, status.st_ino, status.st_ctime_ns


def is_protected(path: Path) -> bool:
    """Return whether any part of `path` is read-only, which a rename and root both ignore."""
    for item in (path, *path.rglob("*")):
        with suppress(FileNotFoundError):
            if not item.stat().st_mode & 0o222 or (not os.access(item, os.W_OK) and item.exists()):
                return True
    return False


def is_mounted(path: Path) -> bool:
    """Return whether `path` is a mount point.

    `os.path.ismount` alone misses a bind mount from the same file system.
    """
    mounts = system_files.text(system_files.PROC / "self/mountinfo").splitlines()
    return os.path.ismount(path) or str(path).replace(" ", r"\040") in (
        m.split()[4] for m in mounts
    )


def _inherit(new: Path, old: Path) -> None:
    """Give `new` the permissions, the group and the Jupyter checkpoints of `old`."""
    with suppress(FileNotFoundError):  # there is no old one, or another writer has just replaced it
        top = old.stat()
        files = min((item.stat() for item in old.glob("*.json")), default=top)
        for item in (*new.rglob("*"), new):
            model = top if item.is_dir() else files
            item.chmod(stat.S_IMODE(model.st_mode) & (0o7777 if item.is_dir() else 0o666))
            with suppress(OSError, AttributeError):
                os.chown(item, -1, model.st_gid)
        if old.is_dir():
            shutil.copytree(old / ".ipynb_checkpoints", new / ".ipynb_checkpoints")


def clear_leftovers(path: Path) -> None:
    """Remove the staging folders that killed writers of `path` left behind."""
    pattern = re.compile(re.escape(f".{path.name}.partial-") + "[0-9a-f]{8}")
    with locking(path.parent):
        for name in filter(pattern.fullmatch, os.listdir(path.parent)):
            folder = path.with_name(name)
            with suppress(OSError), locking(folder, patience=0) as lock:
                old = time.time() - folder.stat().st_mtime > ABANDONED_AFTER
                if lock is Lock.HELD or (lock is Lock.UNSUPPORTED and old):
                    shutil.rmtree(folder)


def _previous(path: Path) -> Path:
    return path.parent / f".{path.name}.previous"


def _move_into_place(new: Path, path: Path) -> None:
    previous = _previous(path)
    with locking(path.parent):
        if not os.path.isdir(path):
            os.replace(new, path)
        elif not _exchange(new, path):
            if os.path.exists(previous):
                os.rename(previous, new.with_name("older"))
            os.rename(path, previous)
            try:
                os.rename(new, path)
            except OSError:
                os.rename(previous, path)
                raise
        with suppress(FileNotFoundError):
            os.rename(previous, new.with_name("old"))


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders atomically if the system can, and return whether it did."""
    if sys.platform == "win32":
        return False
    system, one, other = ctypes.CDLL(None), os.fsencode(first), os.fsencode(second)
    at_cwd, swap = -100, 2
    if hasattr(system, "renameat2"):  # Linux
        return system.renameat2(at_cwd, one, at_cwd, other, swap) == 0
    return hasattr(system, "renamex_np") and system.renamex_np(one, other, swap) == 0  # macOS


@contextmanager
def _staging_folder(path: Path) -> Iterator[Path]:
    """Yield a hidden staging folder beside `path`, locked for as long as its writer lives."""
    folder = path.with_name(f".{path.name}.partial-{secrets.token_hex(4)}")
    with ExitStack() as stack:
        with locking(path.parent):  # or it could be cleared before it is locked
            folder.mkdir()
            stack.enter_context(locking(folder))
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        yield folder


def _flush(item: Path) -> None:
    if item.is_dir():
        with suppress(OSError):  # not every system can flush a folder
            _sync(item, os.O_RDONLY)
    else:
        _sync(item, os.O_RDWR)


def _sync(item: Path, mode: int) -> None:
    descriptor = os.open(item, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
