"""What a checkpoint of `solve` holds: the values, c, and what the scheme remembers."""

from functools import partial
from typing import Any

import numpy as np

import hessframe
from hessframe.arrays import Floats
from hessframe.driver.checkpoint.folder import CheckpointFolder
from hessframe.driver.checkpoint.signature import signature_of
from hessframe.driver.options import Options
from hessframe.driver.result import settings_of
from hessframe.driver.spreading import lattice_for, written
from hessframe.lattice import Lattice
from hessframe.problem import Problem
from hessframe.solvers.monitor import Monitor
from hessframe.storage import Store
from hessframe.storage.reading import Sift
from hessframe.system import Scheme

DECISIVE = ("n", "method", "width", "tables", "eigenvalue", "anchor")  # settings, of the answer
SIGNED_ON_RANKS = 48  # the n of a signature, at most, where no rank may hold the whole lattice


class Checkpoint:
    def __init__(self, path: Any, problem: Problem, options: Options) -> None:
        self._team = problem.team
        sift = _slab_rows(lattice_for(problem, options)) if self._team.spread else None
        self._folder = CheckpointFolder(path, sift)
        settings = settings_of(problem, options)
        decisive = {name: settings[name] for name in DECISIVE}
        decisive["equation"] = type(problem.equation.operator).__name__
        n = min(options.n, SIGNED_ON_RANKS) if self._team.spread else options.n
        if self._folder.store is not None:
            n = self._folder.store.attributes.get("signature_n", options.n)
        signature = signature_of(problem, problem.domain._lattice(n))
        self._folder.claim(decisive, signature, signature_n=n)

    def resume(self, monitor: Monitor) -> tuple[Floats, float] | None:
        """The stored values and c, if any. The monitor and its scheme go back to that step."""
        store, self._folder.store = self._folder.store, None
        if store is None:
            return None
        attributes, scheme = store.attributes, monitor.scheme
        monitor.iterations, monitor.history = attributes["iterations"], attributes["history"]
        if not self._team.spread and _fits(store, scheme):
            scheme.load_state({name: store.arrays[f"memory/{name}"] for name in scheme.state()})
            return store.arrays["values"], attributes["c"]
        from scipy.spatial import KDTree

        if not len(store.arrays["values"]):  # this rank owns nothing
            return np.zeros(len(scheme.points)), attributes["c"]
        nearest = KDTree(store.arrays["places"]).query(_places(scheme))[1]
        return store.arrays["values"][nearest], attributes["c"]

    def save_if_due(self, monitor: Monitor, values: Floats, c: float) -> None:
        if self._team.gather(self._folder.due)[0]:
            self.save(monitor, values, c)

    def save(self, monitor: Monitor, values: Floats, c: float) -> None:
        scheme = monitor.scheme
        arrays = {"values": scheme.census.own(values), "places": scheme.census.own(_places(scheme))}
        arrays |= {} if self._team.spread else _state(scheme)
        written(
            self._team, arrays, partial(self._folder.write, c, monitor.iterations, monitor.history)
        )


def _slab_rows(lattice: Lattice) -> Sift:
    """Keep the values in and beside a rank's slab. A store's places are read before its values."""
    assert lattice.slab is not None
    (first, last), kept = lattice.slab.bounds[lattice.slab.team.rank :][:2], []

    def sift(name: str, start: int, rows: Any) -> Any:
        if name == "places":
            kept.append(start + np.flatnonzero((rows[:, 0] > first - 2) & (rows[:, 0] < last + 1)))
        wanted = np.concatenate(kept) - start if name in ("places", "values") else np.empty(0, int)
        return rows[wanted[(wanted >= 0) & (wanted < len(rows))]]

    return sift


def _places(scheme: Scheme) -> Floats:
    return scheme.lattice.whole.coordinates(scheme.points).astype(np.float32)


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
