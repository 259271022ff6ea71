"""`solve`, and the checks on its arguments."""

import os
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from hessframe.boundaries import BoundaryCondition
from hessframe.domains import Domain
from hessframe.driver.budget import Budget
from hessframe.driver.checkpoint import Checkpoint
from hessframe.driver.eigenvalue import warn_of_imbalance
from hessframe.driver.methods import METHODS
from hessframe.driver.options import Options
from hessframe.driver.periodicity import checked_boundary, periodic_part
from hessframe.driver.run import Run
from hessframe.driver.spreading import lattice_for, require_agreement, team_of
from hessframe.driver.starts import checked_start
from hessframe.driver.well_posedness import hold_on_constant, pose, stated
from hessframe.equations import Equation
from hessframe.errors import ConvergenceError, warn_of_accuracy
from hessframe.fields import Data
from hessframe.machine.interrupts import interruptible
from hessframe.problem import Problem
from hessframe.solution import Solution
from hessframe.tables import Tables
from hessframe.terminal import progress_bar, require_switch

WEAK = 1e-2  # a hold under which the constant part of u is an unknown of its own


@interruptible
def solve(
    equation: Equation,
    domain: Domain,
    boundary: BoundaryCondition | None = None,
    *,
    n: int,
    method: str = "adaptive",
    order: int = 2,
    width: int | None = None,
    tables: str | os.PathLike[str] | Tables | None = None,
    tol: float = 1e-6,
    max_iterations: int | None = None,
    initial: Solution | Data | None = None,
    eigenvalue: str | None = None,
    anchor: ArrayLike | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    background: ArrayLike | None = None,
    comm: Any = None,
) -> Solution:
    """Solve `equation` on `domain` under the `boundary` condition.

    Args:
        equation: Such as `MongeAmpere(f)`.
        domain: Such as `Ball()`, or in the plane `Ball((0, 0), 1)`.
        boundary: Such as `Dirichlet(g)`. A box that wraps on all its axes needs none.
        n: The number of cells along the longest side of the domain's bounding box.
        method: "adaptive" (second order for a smooth u), "monotone", or the paper's "reference".
        order: 4 corrects the adaptive method's answer to fourth order, if u is smooth.
        width: The widest frames, k*. By default ⌊√n⌋, or as wide as the tables go.
        tables: Frame tables or their path. By default `HESSFRAME_TABLES`, or the shipped ones.
        tol: Of the residual, which has no units and roughly bounds the iteration's relative error.
        max_iterations: The most steps on the finest grid. The default suits the method.
        initial: A start in place of the one from coarser grids: an earlier solution, or data.
        eigenvalue: "scale" solves with c·f in place of f, and "shift" with f + c. Where u is fixed
            only up to a constant, the default is "scale" for Monge–Ampère and otherwise "shift".
        anchor: Where u = 0 in an eigenvalue problem. By default the node nearest to the middle.
        progress: Whether to show a progress bar. By default only for long work on a terminal.
        checkpoint: A folder that keeps the iteration, and from which the same call resumes.
        background: On a periodic box, the matrix M for which u − xᵀMx/2 is periodic. By default I
            on the periodic axes if u must be convex, and else 0. A number multiplies that I.
        comm: An mpi4py communicator, over whose ranks the solve is spread. All make the same call.

    Raises:
        InputError: An argument is wrong, or the grid would not fit in memory.
        TableError: The tables or the checkpoint are damaged.
        ConvergenceError: The iteration failed. Its `solution` is the last iterate.

    Examples:
        >>> exact = lambda x, y, z: x * x + y * y + z * z
        >>> u = hf.solve(hf.MongeAmpere(8), hf.Ball(), hf.Dirichlet(exact), n=8)
        >>> assert np.allclose(u.values, exact(*u.points.T), atol=1e-5)
    """
    with (team := team_of(comm)).together():
        given = stated(equation, domain, checked_boundary(boundary, domain))
        options = Options.checked(n, method, width, tables, tol, max_iterations, order)
        require_switch(progress)
        require_agreement(team, given, options)
        problem = periodic_part(replace(given, stated=given, team=team), background)
        shown = progress if team.rank == 0 else False
        return _solved(problem, options, initial, eigenvalue, anchor, shown, checkpoint)


def _solved(
    problem: Problem,
    options: Options,
    initial: Any,
    eigenvalue: Any,
    anchor: Any,
    progress: bool | None,
    checkpoint: Any,
) -> Solution:
    equation, domain = problem.equation, problem.domain
    budget = Budget(problem, options.method)
    budget.require(options.n)

    lattice = lattice_for(problem, options)
    problem, arms = pose(problem, lattice, options.width, eigenvalue, anchor)
    METHODS[options.method].require_suits(problem)
    start = None if initial is None else checked_start(initial, domain)
    kept = None if checkpoint is None else Checkpoint(checkpoint, problem, options)
    hold = 1.0 if options.method == "reference" else hold_on_constant(problem, arms)
    if hold < WEAK:
        problem = replace(problem, floating=True, up_to_constant=True)
    with progress_bar(progress, desc=type(equation).__name__, unit=" steps", leave=False) as bar:
        run = Run(problem, options, bar, kept, arms, hold)
        try:
            solution = run.solve(start, budget)
        except ConvergenceError as error:
            if (other := _monotone_stand_in(run)) is None:
                raise
            run, solution = other, _instead(other, budget, error)
    if eigenvalue is None and solution.c is not None:
        warn_of_imbalance(solution, run.watch, run.monitor.sway)
    return solution


def _monotone_stand_in(failed: Run) -> Run | None:
    """Only beside ghosts does the adaptive method keep rows that are not monotone."""
    options = failed.options
    if (
        options.method != "adaptive"
        or options.max_iterations is not None
        or failed.problem.boundary.always_given
    ):
        return None
    options = replace(options, method="monotone", order=2)
    return Run(
        failed.problem, options, failed.bar, None, failed.arms, failed.hold, halo=failed.halo
    )


def _instead(run: Run, budget: Budget, error: ConvergenceError) -> Solution:
    try:
        solution = run.solve(None, budget)
    except ConvergenceError:
        raise error from None
    warn_of_accuracy(f"the answer is the monotone method's, since the adaptive one found {error}")
    return solution
