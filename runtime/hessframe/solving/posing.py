"""Decide whether a problem determines u, and whether it needs the unknown c."""

from typing import Any

import numpy as np
from scipy import sparse

from hessframe.arrays import Floats, Integers
from hessframe.boundaries import BoundaryCondition
from hessframe.checks import finite_array, format_point, one_of
from hessframe.domains import Domain
from hessframe.equations import Equation
from hessframe.errors import InputError
from hessframe.grid.lattice import Lattice
from hessframe.grid.nodes import Nodes
from hessframe.problem import Problem
from hessframe.stencils.arms import Arms


def require_kinds(equation: Any, domain: Any, boundary: Any) -> None:
    for name, value, kind, example in (
        ("equation", equation, Equation, "hf.MongeAmpere(f)"),
        ("domain", domain, Domain, "hf.Ball()"),
        ("boundary", boundary, BoundaryCondition, "hf.Dirichlet(g)"),
    ):
        if not isinstance(value, kind):
            raise InputError(f"{name} must be an object such as {example}, not {value!r:.80}")


def pose(
    equation: Equation,
    domain: Domain,
    boundary: BoundaryCondition,
    lattice: Lattice,
    eigenvalue: Any,
    anchor: Any,
) -> Problem:
    if eigenvalue is not None:
        one_of(eigenvalue, "eigenvalue", ("scale", "shift"))
    if anchor is not None:
        anchor = finite_array(anchor, "anchor", (3,))
        if not domain.contains(anchor[None])[0]:
            raise InputError(f"anchor must lie in the domain, but {format_point(anchor)} does not")
    domain.require_resolved(lattice)
    for field in (*equation.fields(), *boundary.fields()):
        field.require_covers(domain)
    equation.operator.require_elliptic(domain)
    if boundary.always_given and eigenvalue is None and anchor is None:
        return Problem(equation, domain, boundary)

    arms = Arms(Problem(equation, domain, boundary), Nodes.inside(domain, lattice, reach=2))
    floating = _floats(arms)
    if floating and eigenvalue is None:
        eigenvalue = equation.eigenvalue
    if eigenvalue is None:
        if anchor is not None:
            raise InputError("anchor has no use here: the problem fixes u, and has no eigenvalue")
        return Problem(equation, domain, boundary)
    if anchor is None:
        anchor = _middle(arms.nodes)
    return Problem(equation, domain, boundary, eigenvalue, floating, anchor)


def _floats(arms: Arms) -> bool:
    """Whether u is fixed only up to a constant. One c cannot serve several such parts."""
    problem, nodes, ghosts = arms.problem, arms.nodes, arms.ghosts
    fixed = (
        (arms.neighbours.table < 0).any(axis=1) if arms.has_given else np.zeros(len(nodes), bool)
    )
    fixed[ghosts.owners[problem.boundary.sample(ghosts.points).alpha > 0]] = True
    count, parts = _parts(arms)
    loose = [
        part
        for part in np.setdiff1d(np.arange(count), parts[fixed])
        if not problem.equation.fixes_constant(nodes.points[parts == part])
    ]
    if loose and count > 1:
        where = format_point(nodes.points[parts == loose[-1]][0])
        raise InputError(
            f"domain has {'two' if count == 2 else count} separate parts at n={nodes.lattice.n}, and the boundary "
            f"condition fixes u only up to a constant on the one around {where}. Solve on each "
            "part alone, give Dirichlet or Robin data on each, or raise n if they should be joined"
        )
    return bool(loose)


def _parts(arms: Arms) -> tuple[int, Integers]:
    """How many connected parts the grid has, and the part of each node."""
    nodes, table = len(arms.nodes), arms.neighbours.table
    if arms.problem.domain.convex:
        return 1, np.zeros(nodes, int)
    from scipy.sparse.csgraph import connected_components

    ends = np.where(
        (table >= 0) & (table < nodes), table, np.arange(nodes, dtype=np.int32)[:, None]
    )[:, ::2]
    starts = np.arange(0, ends.size + 1, 9)
    graph = sparse.csr_array((np.ones(ends.size), ends.ravel(), starts), shape=(nodes, nodes))
    return connected_components(graph, directed=False)


def _middle(nodes: Nodes) -> Floats:
    """The node nearest to the middle of the bounding box."""
    offsets = 2 * nodes.cells - (np.array(nodes.lattice.shape) - 1)
    return nodes.points[np.einsum("mi,mi->m", offsets, offsets).argmin()].copy()
