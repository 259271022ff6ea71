"""The error of a solution, from two witnesses.

One is the change that a scheme of higher order would make: a loose solve of the rows, with that
scheme's residual. It is sharp where u is smooth, and means nothing where it is not. The other is
the gap to the grid half as fine, which is 2ᵖ − 1 times the error of a method of order p. It bounds
the first from both sides, and closely so if u is singular.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats
from hessframe.refinement.comparison import size_of
from hessframe.refinement.defects import sharp_system
from hessframe.schemes.lattice import LatticeScheme
from hessframe.schemes.limits import rough_nodes
from hessframe.solvers.linear import LinearSolver
from hessframe.stencils.long_lines import long_differences
from hessframe.system import System

REDUCTION, GHOST_REDUCTION = 0.1, 0.04  # of the defect: the ghosts' is rough, and hides the rest
SAFETY = 1.5  # a loose solve falls short, and the nodes do not show the error on the boundary
# The least and the greatest error, in gaps. The monotone method's may hardly fall with n.
SMOOTH_GAPS, SINGULAR_GAPS, MONOTONE_GAPS = (0.22, 1.3), (0.75, 1.0), (0.5, 2.5)
MOST_RAISED = 3  # times the defect, at most: the gap also holds the coarse iteration's error


class Defect(NamedTuple):
    changes: Floats  # about the exact u less the computed one, at the unknowns
    size: float
    rough: bool


def defect_of(
    scheme: LatticeScheme, solver: LinearSolver, base: System, values: Floats, c: float
) -> Defect:
    """Of the scheme's own solution, by five-point differences. `base` is the nodes' system."""
    system = scheme.complete(sharp_system(scheme, base, values, c, 5), values)
    if scheme.boundary is not None:
        sharper = scheme.boundary.sharpened(values, 4, sparsely=True)
        system.residual[scheme.nodes :] += sharper.defects(scheme.boundary, values)
    return solved_defect(scheme, solver, system, values)


def solved_defect(
    scheme: LatticeScheme, solver: LinearSolver, system: System, values: Floats
) -> Defect:
    rough = rough_nodes(scheme.arms, system.residual[: scheme.nodes], values)
    if not scheme.census.any(~rough):
        return Defect(np.zeros(len(values)), np.inf, True)
    reduction = GHOST_REDUCTION if scheme.has_ghosts else REDUCTION
    changes, c_change = solver.solve(system, values, reduction, 0.0)
    changes += c_change * scheme.problem.floating
    size = size_of(scheme, changes[: scheme.nodes])
    return Defect(changes, size if np.isfinite(size) else np.inf, scheme.census.any(rough))


def weighed(defect: Defect, gap: float, scheme: LatticeScheme) -> float:
    error = SAFETY * defect.size
    if np.isnan(gap):
        return error
    singular = scheme.singular or scheme.first_order or defect.rough
    least, most = SINGULAR_GAPS if singular else SMOOTH_GAPS if scheme.adaptive else MONOTONE_GAPS
    return float(np.clip(error, min(least * gap, MOST_RAISED * error), most * gap))


def better_slopes(scheme: LatticeScheme, values: Floats, changes: Floats, order: int) -> Floats:
    """∇u at the nodes, to two more orders than `values` have."""
    part = slice(0, scheme.nodes)
    slopes = long_differences(scheme.arms.neighbours, part, values + changes, order + 3)[0]
    slopes, q = scheme.metric.gradients(slopes).T, scheme.problem.background
    return slopes if q is None else slopes + q.gradient(scheme.grid.points)
