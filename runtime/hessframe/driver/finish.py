"""After the iteration on the finest grid: the correction to fourth order, and the error."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats
from hessframe.driver.result import Iterate
from hessframe.errors import warn_of_accuracy
from hessframe.refinement.comparison import Coarser, gap, size_of
from hessframe.refinement.correction import corrected
from hessframe.refinement.estimate import SAFETY, defect_of, solved_defect, weighed
from hessframe.schemes.lattice import LatticeScheme
from hessframe.solution import Solution
from hessframe.solvers.linear import LinearSolver

SUSPECT = 0.005  # of the range of u: a greater estimate is worth a coarser grid of its own
# A correction is kept if it leaves at most these shares: of itself as error, and of the greatest
# defect. A spike meets the first and fails the second.
GAINED, LEFT = 0.5, 0.2
DOUBTFUL = 1 / 20  # of the range of u
STILL = 0.01  # of the range of u: grids that differ by less agree, whether or not they approach


class Finished(NamedTuple):
    last: Iterate
    order: int
    error: float
    changes: Floats  # the estimate at each unknown
    gaps: tuple[float, float] = (np.nan, np.nan)  # to the coarser grid, and from that to the next


def whole(last: Iterate) -> Floats:
    """The values, with their constant part if that is kept apart."""
    return last.values + last.c if last.monitor.scheme.problem.floating else last.values


def fourth_order(last: Iterate, tol: float) -> Finished | None:
    """None if u is not smooth enough to gain by the correction."""
    scheme, solver = _parts(last)
    base = scheme.choose(last.values, last.c, last.monitor.progress)
    attempt = partial(corrected, last.monitor, scheme, solver, base, last.values, last.c, tol)
    found, junctions = attempt(np.empty(0, int)), scheme.arms.junctions
    if found is None and scheme.team.any(len(junctions)):
        found = attempt(junctions)  # there the sharper rows can be all but singular
    if found is None:
        return None
    better = last._replace(values=found.values, c=found.c)
    moved = size_of(scheme, (whole(better) - whole(last))[: scheme.nodes])
    defect = solved_defect(scheme, solver, found.system, found.values)
    if not (
        defect.size <= GAINED * moved and found.left < LEFT
    ) and not defect.size <= tol * scheme.team.ptp(last.values):
        return None
    last.monitor.residual, scheme.order = found.residual, 4
    return Finished(better, 4, SAFETY * defect.size, defect.changes)


def second_order(last: Iterate, coarser: Callable[[bool], Coarser | None]) -> Finished:
    """`coarser` gives the solution that served as the start. If it insists, it finds one."""
    scheme, solver = _parts(last)
    base = scheme.choose(last.values, last.c, last.monitor.progress)
    defect = defect_of(scheme, solver, base, last.values, last.c)
    suspect = (
        scheme.singular
        or scheme.first_order
        or defect.rough
        or defect.size > SUSPECT * scheme.team.ptp(last.values)
    )
    witness = coarser(bool(suspect))
    gaps = gap(scheme, whole(last), witness), np.nan if witness is None else witness.gap
    error = weighed(defect, gaps[0], scheme)
    return Finished(
        last,
        2,
        min(error, scheme.team.ptp(last.values)) if np.isinf(error) else error,
        defect.changes,
        gaps,
    )


def warn_of_error(u: Solution, gaps: tuple[float, float], start_size: float) -> None:
    low, high = u._range()
    noise = 1e-9 * max(high, -low, start_size, abs(u.c or 0) * u.h**2)
    # Where the constant part of u is all but everything, it is the measure.
    span = max(high - low, DOUBTFUL * max(low, -high) * (u.c is None))
    if u.error > DOUBTFUL * span + noise:
        finer = int(np.ceil(u.n * min(u.error / (DOUBTFUL * span + noise) * 1.5, 4)))
        warn_of_accuracy(
            f"the error at n={u.n} is about {u.error:.2g}, where u spans {high - low:.2g}. "
            f"Try n={finer}"
        )
    elif gaps[0] > max(gaps[1], STILL * span + noise):
        warn_of_accuracy(
            f"coarser grids do not approach the answer at n={u.n}: it differs from the last by "
            f"{gaps[0]:.2g}, and that from the one before by {gaps[1]:.2g}. Try n={2 * u.n}"
        )


def _parts(last: Iterate) -> tuple[LatticeScheme, LinearSolver]:
    scheme, solver = last.monitor.scheme, last.monitor.solver
    assert isinstance(scheme, LatticeScheme) and solver is not None
    return scheme, solver
