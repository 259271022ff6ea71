"""What a checkpoint of `solve` holds: the values, c, and what the scheme remembers."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import hessframe
from hessframe.arrays import Floats
from hessframe.driver.checkpoint.folder import CheckpointFolder
from hessframe.driver.checkpoint.signature import signature_of
from hessframe.driver.report import settings_of
from hessframe.methods.options import Options
from hessframe.problem import Problem
from hessframe.ranks.backend import Backend
from hessframe.sampling.data import DiscreteProblem
from hessframe.solvers.iterate import Iterate
from hessframe.storage import Store
from hessframe.system import Scheme

DECISIVE = ("n", "method", "width", "tables", "eigenvalue", "anchor")  # settings, of the answer
SIGNED_ON_RANKS = 48  # the n of a signature, at most, where no rank may hold the whole lattice


class Checkpoint:
    def __init__(
        self,
        path: Any,
        stated: Problem,
        problem: DiscreteProblem,
        options: Options,
        backend: Backend,
        resumes: bool = True,
    ) -> None:
        """Open the store at `path`. Unless this solve `resumes` from it, it will be replaced."""
        self._backend, self._halo = backend, 0
        self._folder = CheckpointFolder(path, backend.sift(problem.grid.lattice), resumes)
        settings = settings_of(stated, problem, options)
        decisive = {name: settings[name] for name in DECISIVE}
        decisive["equation"] = type(stated.equation.operator).__name__
        n = options.n if backend.holds_whole else min(options.n, SIGNED_ON_RANKS)
        if self._folder.store is not None:
            n = self._folder.store.attributes.get("signature_n", options.n)
        signature = signature_of(stated, problem.data.background, stated.domain._lattice(n))
        self._folder.claim(decisive, signature, signature_n=n)

    def halo(self, find: Callable[[], int]) -> int:
        """Return the halo of the stored solve, or else `find` one. It is stored with this solve."""
        store = self._folder.store
        stored = self._backend.reduce.max(0 if store is None else store.attributes.get("halo", 0))
        self._halo = int(stored) or find()
        return self._halo

    def resume(self, scheme: Scheme) -> Iterate | None:
        """Return the stored iterate, if there is one, and take `scheme` back to that step."""
        store, self._folder.store = self._folder.store, None
        if store is None:
            return None
        values = store.arrays["values"]
        if self._backend.holds_whole and _fits(store, scheme):
            scheme.load_state({name: store.arrays[f"memory/{name}"] for name in scheme.state()})
        elif len(values):
            from scipy.spatial import KDTree

            values = values[KDTree(store.arrays["places"]).query(_places(scheme))[1]]
        else:  # this rank owns nothing
            values = np.zeros(len(scheme.points))
        c, history = store.attributes["c"], tuple(store.attributes["history"])
        return Iterate(scheme.reduce.refreshed(values), c, history)

    def save_if_due(self, scheme: Scheme, at: Iterate) -> None:
        if scheme.reduce.gather(self._folder.due)[0]:
            self.save(scheme, at)

    def save(self, scheme: Scheme, at: Iterate) -> None:
        arrays = {
            "values": scheme.reduce.own(at.values),
            "places": scheme.reduce.own(_places(scheme)),
        }
        arrays |= _state(scheme) if self._backend.holds_whole else {}
        more: dict[str, Any] = {"halo": self._halo} if self._halo else {}
        self._backend.write(arrays, partial(self._folder.write, at.c, list(at.history), **more))


def _places(scheme: Scheme) -> Floats:
    return scheme.lattice.whole.coordinates(scheme.points).astype(np.float32)


def _state(scheme: Scheme) -> dict[str, Any]:
    return {f"memory/{name}": array for name, array in scheme.state().items()}


def _fits(store: Store, scheme: Scheme) -> bool:
    """Return whether the stored state means to this scheme what it meant to its writer."""
    stored = {name: array.shape for name, array in store.arrays.items() if "/" in name}
    return (
        store.attributes["release"] == hessframe.__version__
        and np.array_equal(store.arrays["places"], _places(scheme))
        and stored == {name: array.shape for name, array in _state(scheme).items()}
    )
