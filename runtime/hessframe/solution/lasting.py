"""Make a solution independent of whatever its user does afterwards.

A solution calls the user's code again: the boundary data, and a domain's level function. So it
holds a snapshot of that code. No snapshot can hold a file or a C object, so it also keeps a `Probe`
of what the code gave at a few points, and asks again before each use.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from hessframe.arrays import Floats
from hessframe.boundaries.condition import BoundaryCondition
from hessframe.domains.domain import Domain
from hessframe.fields import Sampled
from hessframe.snapshot import snapshot

if TYPE_CHECKING:
    from hessframe.solution.solution import Solution

Result = TypeVar("Result", bound="Solution")

POINTS = 48  # at which code is probed: NumPy takes hardly longer for so many than for one
ROUNDING = 1e-12  # of the largest answer: a sum on threads may differ by so much between calls
# The longest chain of solutions of which each holds the one before as data. Without a limit, a
# loop over time steps would keep all its solutions, and each evaluation would pass through them.
GENERATIONS = 3


@dataclass(frozen=True, eq=False)
class Probe:
    """What the user's code in one field of a solution gave when the solution was made."""

    field: str
    ask: Callable[[Any], Floats]
    answer: Floats | None  # None if the code raised an error
    generation: int  # the length of the chain of solutions that the code holds

    def holds(self, solution: Solution) -> bool:
        """Return whether the code still gives the same answer."""
        return _agree(self.answer, _answer(self.ask, getattr(solution, self.field)))


def lasting(solution: Result) -> Result:
    """Return `solution` with snapshots of its boundary condition, its domains and its records.

    A domain that holds no code of the user's stays the same object. A field that has its snapshot
    already keeps it, so a plan may be built from the fields of a lasting solution.
    """
    questions: dict[str, Callable[[Any], Floats]] = {
        name: _levels for name in solution._domain_fields if getattr(solution, name)._coded_parts
    }
    if solution._condition is not None:
        boundary = solution.points[solution.nodes :]
        questions["_condition"] = partial(_data, boundary[:: 1 + len(boundary) // POINTS].copy())
    probes, copies = {probe.field: probe for probe in solution._probes}, {}
    for name, ask in questions.items():
        if name not in probes:
            copies[name], probes[name] = _kept(name, getattr(solution, name), ask)
    return replace(
        solution,
        **copies,
        settings=deepcopy(solution.settings),
        timings=dict(solution.timings),
        history=tuple(map(dict, solution.history)),
        _probes=tuple(probes.values()),
    )


class DomainProbe:
    """What the user's code in a domain gives now, so that a later change can be noticed."""

    def __init__(self, domain: Domain) -> None:
        self._domain, self._levels = domain, _answer(_levels, domain)

    def holds(self) -> bool:
        return _agree(self._levels, _answer(_levels, self._domain))


def _kept(field: str, code: Any, ask: Callable[[Any], Floats]) -> tuple[Any, Probe]:
    """Return a snapshot of `code` and its probe, or `code` itself if the copy acts otherwise."""
    generations: list[int] = []
    copy = snapshot(code, partial(_stand_in, generations))
    answer = _answer(ask, copy)
    # Where a chain has been cut, the copy rightly differs by the error of interpolation.
    cut = answer is not None and max(generations, default=0) >= GENERATIONS
    if not cut and not _agree(answer, original := _answer(ask, code)):
        copy, answer = code, original
    generation = max((each % GENERATIONS + 1 for each in generations), default=0)
    return copy, Probe(field, ask, answer, generation)


def _stand_in(generations: list[int], value: Any) -> Any:
    """Return what a snapshot shares in place of `value`, and note each solution's generation."""
    if hasattr(type(value), "_detached"):
        generations.append(max((probe.generation for probe in value._probes), default=0))
        return value if generations[-1] < GENERATIONS else value._detached
    immutable = isinstance(value, Sampled) or (isinstance(value, Domain) and not value._coded_parts)
    return value if immutable else None


def _data(points: Floats, condition: BoundaryCondition) -> Floats:
    return np.array(condition.sample(points), float)


def _levels(domain: Domain) -> Floats:
    """Return the level of each part that runs the user's code, at points all over its box."""
    levels = []
    for part in domain._coded_parts:
        lower, upper = part._enclosure
        levels.append(part._level(lower + (upper - lower) * _scattered(len(lower))))
    return np.array(levels, float)


@cache
def _scattered(dimension: int) -> Floats:
    """Return points of the unit cube, spread evenly by irrational steps."""
    return np.mod(np.arange(1.0, POINTS + 1)[:, None] * np.sqrt([2, 3, 7][:dimension]), 1.0)


def _answer(ask: Callable[[Any], Floats], code: Any) -> Floats | None:
    try:
        return ask(code)
    except RecursionError:  # the code has come to call this very solution, so no answer exists
        raise
    except Exception:
        return None


def _agree(first: Floats | None, second: Floats | None) -> bool:
    """Return whether two answers are the same but for rounding, row by row."""
    if first is None or second is None or first.shape != second.shape:
        return first is second
    if first.tobytes() == second.tobytes():
        return True
    sizes = np.abs(first).max(axis=1, keepdims=True, initial=0, where=np.isfinite(first))
    return bool(np.isclose(first, second, 0, ROUNDING * sizes, equal_nan=True).all())
