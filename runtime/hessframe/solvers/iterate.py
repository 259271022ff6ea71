"""The state of an iteration, and what it ends with."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from hessframe.arrays import Floats
from hessframe.system import System

History = tuple[dict[str, float], ...]


@dataclass(frozen=True, eq=False)
class Iterate:
    values: Floats  # at the unknowns
    c: float = 0.0
    history: History = ()  # an entry for each step that has led here, on this grid
    residual: float = np.inf  # as `Stopping` measures it
    fell_back: bool = False  # whether the scheme has had to drop its second-order terms


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Iterate):
    """An iterate that has converged."""

    system: System  # at this iterate
    tol: float


OnStep = Callable[[Iterate], None]  # is called with the iterate from which a step begins


class Stalled(Exception):
    """The iteration gave up at the iterate `last`."""

    def __init__(self, reason: str, last: Iterate) -> None:
        super().__init__(reason)
        self.last = last


class Stopwatch(dict[str, float]):
    """The seconds that each phase has taken."""

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        started = time.perf_counter()
        try:
            yield
        finally:
            self[phase] = self.get(phase, 0) + time.perf_counter() - started
