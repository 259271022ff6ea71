"""The store of a checkpoint: whose it is, and when it is written."""

import os
import time
from pathlib import Path
from typing import Any

import hessframe
from hessframe.driver.checkpoint.signature import Signature, first_difference
from hessframe.errors import InputError
from hessframe.storage import Store, check_destination, read_store, write_store
from hessframe.storage.atomic import current, is_mounted
from hessframe.storage.destination import array_names
from hessframe.storage.files import as_path
from hessframe.storage.reading import Sift

KIND, VERSION = "checkpoint", 1
INNER = "checkpoint.zarr"
SHARE = 0.1  # of the time goes to saving
REMEDY = "Delete it to start again, or name another checkpoint."


class CheckpointFolder:
    def __init__(self, path: Any, sift: Sift | None = None, read: bool = True) -> None:
        """Read the store at `path`, if there is one and it is to be `read`."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"checkpoint must be a path, not {path!r:.80}")
        path = as_path(path, "checkpoint")
        inner = path / INNER
        # A store is replaced whole, by its parent. Where that cannot be, it lies one level down.
        fixed = path.is_dir() and (is_mounted(path) or not os.access(path.parent, os.W_OK))
        self.store = (_existing(inner, sift) or _existing(path, sift)) if read else None
        try:
            self.path = check_destination(inner if fixed or current(inner).exists() else path, KIND)
        except InputError as error:
            raise InputError(f"checkpoint {error}") from None
        self._due = 0.0

    def claim(self, settings: dict[str, Any], signature: Signature, **more: Any) -> None:
        """Make sure that the store is of this problem, as all that is written will be."""
        self._problem = {"settings": settings, "signature": signature, **more}
        if self.store is None:
            return
        stored = self.store.attributes
        changed = [name for name, now in settings.items() if stored["settings"].get(name) != now]
        if first := next(iter(changed), None) or first_difference(signature, stored["signature"]):
            what = "set of tables" if first == "tables" else first
            raise InputError(
                f"checkpoint {self.path} is of another problem: its {what} differs. {REMEDY}"
            )

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._due

    def write(self, c: float, history: list[Any], arrays: dict[str, Any], **more: Any) -> None:
        started = time.monotonic()
        attributes: dict[str, Any] = {"release": hessframe.__version__, **self._problem, **more}
        attributes |= {"c": float(c), "iterations": len(history), "history": history}
        write_store(self.path, KIND, VERSION, attributes, arrays)
        self._due = started + (time.monotonic() - started) / SHARE


def _existing(path: Path, sift: Sift | None) -> Store | None:
    """Return the store at `path`. A folder with its arrays is taken for one, however damaged."""
    found = current(path)
    has_arrays = all(os.path.isdir(found / name) for name in ("values", "places"))
    if has_arrays or (os.path.isdir(found) and array_names(found, KIND) is not None):
        return read_store(path, KIND, VERSION, REMEDY, sift)
    return None
