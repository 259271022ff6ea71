"""`solve`, and the checks on its arguments."""

import os
from math import isqrt
from typing import Any

from numpy.typing import ArrayLike
from tqdm import tqdm

import hessframe
from hessframe.boundaries import BoundaryCondition
from hessframe.checks import one_of, positive_number, whole_number
from hessframe.domains import Domain
from hessframe.equations import Equation
from hessframe.errors import InputError
from hessframe.fields import Data
from hessframe.grid.lattice import Lattice
from hessframe.problem import Problem
from hessframe.solution import Solution
from hessframe.solving.budget import require_memory
from hessframe.solving.checkpoint import Checkpoint
from hessframe.solving.methods import METHODS
from hessframe.solving.posing import pose, require_kinds
from hessframe.solving.run import Run
from hessframe.tables import Tables, load_tables


def solve(
    equation: Equation,
    domain: Domain,
    boundary: BoundaryCondition,
    *,
    n: int,
    method: str = "adaptive",
    width: int | None = None,
    tables: str | os.PathLike[str] | Tables | None = None,
    tol: float = 1e-6,
    max_iterations: int | None = None,
    initial: Solution | Data | None = None,
    eigenvalue: str | None = None,
    anchor: ArrayLike | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Solution:
    """Solve `equation` on `domain` under the `boundary` condition.

    Args:
        n: The number of cells along the longest side of the domain's bounding box.
        method: "adaptive" (second order where u is smooth), "monotone", or "reference" (the paper's).
        width: The widest frames, k*. By default ⌊√n⌋, or as wide as the tables go.
        tables: Frame tables or their path. By default `HESSFRAME_TABLES`, or the shipped ones.
        tol: Of the residual, which has no units and roughly bounds the relative error of the iteration.
        max_iterations: The most steps on the finest grid. The default suits the method.
        initial: A start in place of the one from coarser grids: an earlier solution, or data.
        eigenvalue: "scale" solves with c·f in place of f, and "shift" with f + c. Where u is fixed
            only up to a constant, the default is "scale" for Monge–Ampère and otherwise "shift".
        anchor: Where u = 0 in an eigenvalue problem. By default the node nearest to the middle.
        progress: Whether to show a progress bar. By default only for long work on a terminal.
        checkpoint: A folder that keeps the iteration, and from which the same call resumes.

    Raises:
        InputError: An argument is wrong, or the grid would not fit in memory.
        TableError: The tables or the checkpoint are damaged.
        ConvergenceError: The iteration failed. Its `solution` is the last iterate.
    """
    require_kinds(equation, domain, boundary)
    n, tol = whole_number(n, "n", 2), positive_number(tol, "tol")
    chosen = METHODS[one_of(method, "method", METHODS)]
    if max_iterations is not None:
        max_iterations = whole_number(max_iterations, "max_iterations", 0)
    if progress not in (None, True, False):
        raise InputError(f"progress must be True, False or None, not {progress!r}")
    tables = load_tables(tables)
    width = min(isqrt(n), tables.max_width) if width is None else whole_number(width, "width", 1)
    tables.require_width(width)
    require_memory(
        domain, n, lambda n: chosen.bytes_per_node(Problem(equation, domain, boundary), n)
    )

    problem = pose(
        equation, domain, boundary, Lattice.covering(*domain.bounds, n), eigenvalue, anchor
    )
    chosen.require_suits(problem)
    identity: dict[str, Any] = {
        "n": n,
        "method": method,
        "width": width,
        "eigenvalue": problem.eigenvalue,
        "anchor": None if problem.anchor is None else problem.anchor.tolist(),
    }
    settings = identity | {
        "equation": repr(equation),
        "boundary": repr(boundary),
        "tol": tol,
        "max_iterations": max_iterations,
        "tables": {"checksum": tables.checksum, "max_width": tables.max_width},
        "version": hessframe.__version__,
    }
    kept = (
        None
        if checkpoint is None
        else Checkpoint(checkpoint, identity | {"equation": type(equation.operator).__name__})
    )
    quiet, delay = (None, 1) if progress is None else (not progress, 0)
    with tqdm(
        desc=type(equation).__name__, unit=" steps", disable=quiet, delay=delay, leave=False
    ) as bar:
        return Run(problem, tables, settings, kept, bar).solve(initial)
