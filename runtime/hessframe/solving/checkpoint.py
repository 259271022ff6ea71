"""Keep the iteration on the finest grid in a store, so that a killed solve can go on from it.

The store has the iterate, the scheme's memory, and a signature of the problem: a few random
projections of its data at the grid's points, since functions themselves cannot be compared.
"""

import os
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from hessframe.arrays import Floats
from hessframe.equations.forms import BellmanEquation, DirectionalEquation, SpectralEquation
from hessframe.errors import InputError
from hessframe.problem import Problem
from hessframe.schemes.scheme import Scheme
from hessframe.solvers.monitor import Monitor
from hessframe.storage import check_destination, read_store, write_store
from hessframe.storage.atomic import current

KIND, VERSION = "checkpoint", 1
SHARE = 0.1  # of the time goes to saving
REMEDY = "Delete it to start again, or name another checkpoint."


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], settings: dict[str, Any]) -> None:
        """`settings` are those that the answer depends on."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"checkpoint must be a path, not {path!r}")
        self.path, self.settings = check_destination(path, KIND), settings
        found = current(self.path)
        exists = found.exists() and any(found.iterdir())
        self.store = read_store(self.path, KIND, VERSION, REMEDY) if exists else None
        self._due = 0.0
        for name, value in settings.items():
            if self.store is not None and self.store.attributes["settings"].get(name) != value:
                raise self._changed(name)

    def attach(self, problem: Problem, scheme: Scheme) -> None:
        """Sign the problem on the finest grid, and make sure that the store is of the same one."""
        self.signature = {name: _project(data) for name, data in _data(problem, scheme)}
        if self.store is not None:
            stored = self.store.attributes["signature"]
            for name, (size, *projections) in self.signature.items():
                other = stored.get(name, [np.inf])
                if len(stored) != len(self.signature) or not np.allclose(
                    other, [size, *projections], rtol=0, atol=1e-12 * size
                ):
                    raise self._changed(name.partition("/")[0])

    def resume(self, monitor: Monitor) -> tuple[Floats, float]:
        assert self.store is not None
        attributes, arrays = self.store.attributes, self.store.arrays
        monitor.scheme.recall({name[7:]: arrays[name] for name in arrays if name != "values"})
        monitor.iterations, monitor.history = attributes["iterations"], attributes["history"]
        self.store = None
        return np.array(arrays["values"]), attributes["c"]

    def save_if_due(self, monitor: Monitor, values: Floats, c: float) -> None:
        if time.monotonic() >= self._due:
            self.save(monitor, values, c)

    def save(self, monitor: Monitor, values: Floats, c: float) -> None:
        started = time.monotonic()
        state = {"c": c, "iterations": monitor.iterations, "history": monitor.history}
        arrays = {f"memory/{name}": array for name, array in monitor.scheme.memory().items()}
        attributes = {"settings": self.settings, "signature": self.signature, **state}
        write_store(self.path, KIND, VERSION, attributes, {"values": values, **arrays})
        self._due = started + (time.monotonic() - started) / SHARE

    def _changed(self, what: str) -> InputError:
        return InputError(
            f"checkpoint {self.path} is of another problem: its {what} has changed. {REMEDY}"
        )


def _data(problem: Problem, scheme: Scheme) -> Iterator[tuple[str, Any]]:
    """Everything that the scheme reads, for an arbitrary u."""
    outcome = scheme.outcome(np.zeros(len(scheme.points)))
    points, boundary = outcome.points[: scheme.nodes], outcome.points[scheme.nodes :]
    yield "domain", scheme.lattice.coordinates(outcome.points)
    yield "domain/place", [*scheme.lattice.origin, scheme.lattice.h]
    for index, part in enumerate(problem.boundary.sample(boundary)):
        yield f"boundary/{index}", part
    random = np.random.default_rng(0)
    if problem.boundary.target is not None:
        yield "boundary/target", problem.boundary.target.support(random.normal(size=(200, 3)))

    operator, values = problem.equation.operator, random.normal(size=len(points))
    parts: list[Any] = [operator.sense, *(problem.equation.obstacles(points) or ())]
    if isinstance(operator, SpectralEquation):
        triples = random.normal(size=(3, len(points)))
        f = operator.source(points, values, triples)
        parts += [f, operator.level(f * operator.factor(triples)), operator.phi(triples)]
    elif isinstance(operator, BellmanEquation):
        parts += [part for each in operator.coefficients(points) for part in each]
    elif isinstance(operator, DirectionalEquation):
        d = random.normal(size=(len(operator.directions), len(points)))
        parts += [operator.directions, operator.right_side(points)]
        parts += [operator.linearise(points, values, d).residual]
    for index, part in enumerate(parts):
        yield f"equation/{index}", part


def _project(data: Any) -> list[float]:
    flat = np.nan_to_num(np.asarray(data, float).ravel(), posinf=0, neginf=0)
    random = np.random.default_rng(1)
    return [
        float(np.linalg.norm(flat)),
        *(float(flat @ random.normal(size=len(flat))) for _ in range(2)),
    ]
