"""A repeated solve on a `Solver` against `solve`, in the plane at n=128 and in space at n=48.

Both f and the boundary data change by about a hundredth from one solve to the next. They either
drift, as in a loop over time, or take a random step, so that earlier solves foretell nothing.
"""

from collections.abc import Callable
from functools import partial
from itertools import count
from statistics import median

import numpy as np

import hessframe as hf
from benchmarks.timing import least_time
from hessframe.arrays import Floats
from hessframe.boundaries import BoundaryCondition
from hessframe.equations import Equation
from hessframe.gallery import rotated

GRIDS = {2: 128, 3: 48}
CHANGE = 0.01
STEPS = 12  # that are timed, after as many that fill the solver's memory of earlier changes

Function = Callable[..., Floats]


def drifting(dimension: int, step: int) -> Function:
    """Return a wave of height 1 that travels by `CHANGE` radians in a step."""
    wave = np.array([2.0, -1.3, 0.7])[:dimension]
    return lambda *x: np.sin(wave @ x + CHANGE * step)


def jumping(dimension: int, step: int) -> Function:
    """Return a wave of height `CHANGE`, with a direction and a phase of its own for each step."""
    *wave, phase = np.random.default_rng(step).normal(0, 3, dimension + 1)
    return lambda *x: CHANGE * np.sin(np.dot(wave, x) + phase)


def problem(kind: str, dimension: int, change: Function) -> tuple[Equation, BoundaryCondition]:
    matrix = rotated(1, 2, 4)[:dimension, :dimension]

    def g(*x: Floats) -> Floats:
        return np.exp(np.einsum("im,ij,jm->m", x, matrix, x) / 2) + change(*x) / 10

    def f(*x: Floats) -> Floats:
        return np.linalg.det(matrix) * (3 + x[0] + change(*x))

    equations = {
        "Monge-Ampere": partial(hf.MongeAmpere, f),
        "Poisson": partial(hf.Poisson, f),
        "Linear": partial(hf.Linear, matrix, f, np.array([1.0, -2, 0.5])[:dimension], 1),
    }
    return equations[kind](), hf.Dirichlet(g)


def compare(kind: str, dimension: int, changes: Callable[[int, int], Function]) -> str:
    n, ball, steps = GRIDS[dimension], hf.Ball(np.zeros(dimension), 0.5), count()
    solver, times, apart = hf.Solver(ball, n=n), [], 0.0
    for _ in range(2 * STEPS):
        equation, boundary = problem(kind, dimension, changes(dimension, next(steps)))
        found: list[hf.Solution] = []
        works = (
            partial(hf.solve, equation, ball, boundary, n=n),
            partial(solver.solve, equation, boundary),
        )
        times.append([least_time(lambda w=work, f=found: f.append(w()), 1) for work in works])
        apart = max(apart, np.abs(found[0].values - found[1].values).max() / found[0].error)
    fresh, again = map(median, zip(*times[STEPS:], strict=True))
    return (
        f"{kind}, {dimension}D, {changes.__name__}: solve {1e3 * fresh:.1f} ms, "
        f"Solver {1e3 * again:.1f} ms, {fresh / again:.1f}×; they differ by {apart:.2f} of u.error"
    )


def run() -> None:
    for kind in ("Monge-Ampere", "Poisson", "Linear"):
        for dimension in GRIDS:
            for changes in (drifting, jumping):
                print(compare(kind, dimension, changes), flush=True)
