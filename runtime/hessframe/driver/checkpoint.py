"""Keep the iteration on the finest grid in a store, so that a killed solve can go on from it.

The store has the iterate, where its values lie, the scheme's state, and the problem's signature.
docs/checkpoints.md gives the format.
"""

import os
import time
from pathlib import Path
from typing import Any

import numpy as np

import hessframe
from hessframe.arrays import Floats
from hessframe.driver.options import Options
from hessframe.driver.result import settings_of
from hessframe.driver.signature import Signature, first_difference, signature_of
from hessframe.errors import InputError
from hessframe.problem import Problem
from hessframe.solvers.monitor import Monitor
from hessframe.storage import Store, check_destination, read_store, write_store
from hessframe.storage.atomic import current, is_mounted
from hessframe.storage.destination import array_names
from hessframe.storage.files import as_path
from hessframe.system import Scheme

KIND, VERSION = "checkpoint", 1
DECISIVE = ("n", "method", "width", "tables", "eigenvalue", "anchor")  # settings, of the answer
INNER = "checkpoint.zarr"
SHARE = 0.1  # of the time goes to saving
REMEDY = "Delete it to start again, or name another checkpoint."


class CheckpointFolder:
    def __init__(self, path: Any) -> None:
        """Read the store at `path`, if there is one."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"checkpoint must be a path, not {path!r:.80}")
        path = as_path(path, "checkpoint")
        inner = path / INNER
        # A store is replaced whole, by its parent. Where that cannot be, it lies one level down.
        fixed = path.is_dir() and (is_mounted(path) or not os.access(path.parent, os.W_OK))
        self.store = _existing(inner) or _existing(path)
        try:
            self.path = check_destination(inner if fixed or current(inner).exists() else path, KIND)
        except InputError as error:
            raise InputError(f"checkpoint {error}") from None
        self._due = 0.0

    def claim(self, settings: dict[str, Any], signature: Signature) -> None:
        """Make sure that the store is of this problem, as all that is written will be."""
        self._problem = {"settings": settings, "signature": signature}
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

    def write(self, c: float, iterations: int, history: list[Any], arrays: dict[str, Any]) -> None:
        started = time.monotonic()
        attributes: dict[str, Any] = {"release": hessframe.__version__, **self._problem}
        attributes |= {"c": float(c), "iterations": iterations, "history": history}
        write_store(self.path, KIND, VERSION, attributes, arrays)
        self._due = started + (time.monotonic() - started) / SHARE


class Checkpoint:
    def __init__(self, path: Any, problem: Problem, options: Options) -> None:
        self._folder = CheckpointFolder(path)
        settings = settings_of(problem, options)
        decisive = {name: settings[name] for name in DECISIVE}
        decisive["equation"] = type(problem.equation.operator).__name__
        lattice = problem.domain._lattice(options.n)
        self._folder.claim(decisive, signature_of(problem, lattice))

    def resume(self, monitor: Monitor) -> tuple[Floats, float] | None:
        """The stored values and c, if any. The monitor and its scheme go back to that step."""
        store, self._folder.store = self._folder.store, None
        if store is None:
            return None
        attributes, scheme = store.attributes, monitor.scheme
        monitor.iterations, monitor.history = attributes["iterations"], attributes["history"]
        if _fits(store, scheme):
            scheme.load_state({name: store.arrays[f"memory/{name}"] for name in scheme.state()})
            return store.arrays["values"], attributes["c"]
        from scipy.spatial import KDTree

        nearest = KDTree(store.arrays["places"]).query(_places(scheme))[1]
        return store.arrays["values"][nearest], attributes["c"]

    def save_if_due(self, monitor: Monitor, values: Floats, c: float) -> None:
        if self._folder.due:
            self.save(monitor, values, c)

    def save(self, monitor: Monitor, values: Floats, c: float) -> None:
        arrays = {"values": values, "places": _places(monitor.scheme), **_state(monitor.scheme)}
        self._folder.write(c, monitor.iterations, monitor.history, arrays)


def _existing(path: Path) -> Store | None:
    """The store at `path`. A folder with its arrays is taken for one, however damaged."""
    found = current(path)
    has_arrays = all(os.path.isdir(found / name) for name in ("values", "places"))
    if has_arrays or (os.path.isdir(found) and array_names(found, KIND) is not None):
        return read_store(path, KIND, VERSION, REMEDY)
    return None


def _places(scheme: Scheme) -> Floats:
    return scheme.lattice.coordinates(scheme.points).astype(np.float32)


def _state(scheme: Scheme) -> dict[str, Any]:
    return {f"memory/{name}": array for name, array in scheme.state().items()}


def _fits(store: Store, scheme: Scheme) -> bool:
    """Whether the stored state means to this scheme what it meant to the one that wrote it."""
    stored = {name: array.shape for name, array in store.arrays.items() if "/" in name}
    return (
        store.attributes["release"] == hessframe.__version__
        and np.array_equal(store.arrays["places"], _places(scheme))
        and stored == {name: array.shape for name, array in _state(scheme).items()}
    )
