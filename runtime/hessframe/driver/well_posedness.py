"""Decide whether a problem determines u, and whether it needs the unknown c."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from hessframe.arrays import Floats, Integers, Mask
from hessframe.boundaries import BoundaryCondition
from hessframe.checks import format_point, one_of, point_of, require_same_dimension
from hessframe.domains import Domain
from hessframe.driver.methods import arms_for
from hessframe.driver.resolution import doubts_of_domain, resolve_patches
from hessframe.equations import Equation
from hessframe.errors import InputError, warn_of_accuracy
from hessframe.fields import Field
from hessframe.grid.flux_data import FluxSamples, Shares
from hessframe.grid.source_data import Averaged, averaged
from hessframe.lattice import Lattice
from hessframe.problem import Problem
from hessframe.stencils.arms import Arms

SURVEYED = 48  # the greatest n at which a rank may look at the whole lattice
SAMPLES, RAYS = 2048, 64  # at which the data are tried: enough for most faults, in a millisecond


def stated(equation: Any, domain: Any, boundary: Any) -> Problem:
    for name, value, kind, example in (
        ("equation", equation, Equation, "hf.MongeAmpere(f)"),
        ("domain", domain, Domain, "hf.Ball()"),
        ("boundary", boundary, BoundaryCondition, "hf.Dirichlet(g)"),
    ):
        if not isinstance(value, kind):
            raise InputError(f"{name} must be an object such as {example}, not {value!r:.80}")
    if boundary.target is not None:
        require_same_dimension(domain=domain._dimension, target=boundary.target._dimension)
    return Problem(equation.in_dimension(domain._dimension), domain, boundary)


def checked_anchor(anchor: Any, domain: Domain) -> Floats | None:
    if anchor is None:
        return None
    point = point_of(anchor, "anchor")
    require_same_dimension(anchor=len(point), domain=domain._dimension)
    if not domain.contains(point[None])[0]:
        raise InputError(f"anchor must lie in the domain, but {format_point(point)} does not")
    return point


def pose(
    problem: Problem, lattice: Lattice, width: int, eigenvalue: Any, anchor: Any
) -> tuple[Problem, Arms]:
    """The problem as the grid can see it, with the part that c plays in it, and its arms."""
    equation, domain, boundary = problem.equation, problem.domain, problem.boundary
    if eigenvalue is not None:
        one_of(eigenvalue, "eigenvalue", ("scale", "shift"))
    anchor = checked_anchor(anchor, domain)
    if lattice.slab is None or lattice.n <= SURVEYED:
        domain.require_resolved(lattice.whole)
    for field in (*equation.fields(), *(problem.stated or problem).boundary.fields()):
        field.require_covers(domain)
    _screen(equation, domain, boundary)
    arms = arms_for(problem, lattice, width)
    patched, doubts = resolve_patches(problem, arms)
    samples = FluxSamples.if_rough(domain, patched.boundary, lattice, known=patched is not problem)
    if patched is not problem:
        arms = arms_for(patched, lattice, width)
    equation = equation.with_sources(partial(averaged, problem, arms.nodes, arms.next_to_given))
    problem = replace(patched, equation=equation, flux_samples=samples)
    doubts = doubts_of_domain(arms) + doubts
    if not boundary.always_given or eigenvalue is not None:
        problem = _with_eigenvalue(problem, arms, eigenvalue, anchor)
    if problem.eigenvalue is None:
        if anchor is not None:
            raise InputError("anchor has no use here: the problem fixes u, and has no eigenvalue")
        equation.require_room(domain)
    for doubt in doubts:
        warn_of_accuracy(doubt.message(lattice.n))
    return problem, arms


def seen_at(problem: Problem, lattice: Lattice, width: int) -> tuple[Problem, Arms | None]:
    """A posed problem on another grid, on which any sources that were averaged are so anew."""
    if not problem.team.any(any(isinstance(each, Averaged) for each in problem.equation.fields())):
        return problem, None
    arms = arms_for(problem, lattice, width)

    def anew(field: Field, diffusion: Field | None) -> Field:
        plain = Field(field.data, field.name)
        return averaged(problem, arms.nodes, arms.next_to_given, plain, diffusion)

    return replace(problem, equation=problem.equation.with_sources(anew)), arms


def _with_eigenvalue(
    problem: Problem, arms: Arms, eigenvalue: str | None, anchor: Floats | None
) -> Problem:
    """With the unknown c, if the user asks for it or u is fixed only up to a constant."""
    held, operator = _held(problem, arms), problem.equation.operator
    up_to_constant = _is_up_to_constant(problem.equation, arms, held)
    # An anchor asks for c wherever the boundary condition alone would leave the constant free.
    asked = anchor is not None and not arms.census.team.any(held.any())
    if eigenvalue is None and not up_to_constant and not asked:
        return problem
    eigenvalue = eigenvalue or operator.eigenvalue
    if up_to_constant and eigenvalue == "scale":
        points, census = arms.nodes.points, arms.census
        if census.team.spread:
            points = census.joined(points[census.some(len(points), SURVEYED**3)])
        operator.require_scalable(points, arms.nodes.lattice.n)
    anchor = _middle(arms) if anchor is None else anchor
    return replace(problem, eigenvalue=eigenvalue, up_to_constant=up_to_constant, anchor=anchor)


def _screen(equation: Equation, domain: Domain, boundary: BoundaryCondition) -> None:
    """Try the data at a few points, so that most faults show before any grid is built."""
    points = scattered(domain)
    if not len(points):
        return
    equation.obstacles(points)
    equation.operator.require_elliptic(points)
    lower, upper = domain.bounds
    origins = points[:RAYS]
    rays = np.random.default_rng(0).normal(size=origins.shape)
    rays *= 2 * np.linalg.norm(upper - lower) / np.linalg.norm(rays, axis=1)[:, None]
    exits = domain.first_exit(origins, rays)
    hit = exits <= 1
    boundary.sample(origins[hit] + exits[hit, None] * rays[hit])


def scattered(domain: Domain) -> Floats:
    """Points at random in `domain`: none, if it fills next to nothing of its bounding box."""
    points = np.random.default_rng(0).uniform(*domain.bounds, (SAMPLES, domain._dimension))
    return points[domain.contains(points)]


def _held(problem: Problem, arms: Arms) -> Mask:
    """The nodes next to boundary data that tell u from u + constant."""
    nodes, ghosts = arms.nodes, arms.ghosts
    fixed = np.zeros(len(nodes), bool)
    if arms.has_given:
        fixed[:] = (arms.neighbours.table < 0).any(axis=1)
    fixed[ghosts.owners[_absorption(problem, arms) > 0]] = True
    return fixed


def _absorption(problem: Problem, arms: Arms) -> Floats:
    """α at the ghosts."""
    data, samples = problem.boundary.sample(arms.ghosts.points), problem.flux_samples
    if samples is not None and samples.alpha.any():
        data = Shares.of(arms.ghosts, samples.surface, arms.nodes.lattice).data(samples, data)
    return data.alpha


def hold_on_constant(problem: Problem, arms: Arms) -> float:
    """How firmly α and a reaction hold the constant part of u, where Dirichlet data give 1."""
    nodes = arms.nodes
    if arms.has_given or problem.eigenvalue is not None:
        return 1.0
    reaction = problem.equation.reaction(nodes.points)
    team = arms.census.team
    if team.any(reaction is None) or reaction is None or len(_parts(arms)[0]) > 1:
        return 1.0
    size, alpha = nodes.lattice.n * nodes.lattice.h, _absorption(problem, arms)
    mean = team.sum(alpha.sum()) / max(team.sum(len(alpha)), 1)
    return min(1.0, size * mean + size**2 * arms.census.mean(reaction))


def _is_up_to_constant(equation: Equation, arms: Arms, fixed: Mask) -> bool:
    """Whether u is fixed only up to a constant. One c cannot serve several such parts."""
    census, (names, parts) = arms.census, _parts(arms)
    for name in np.setdiff1d(names, census.joined(np.unique(parts[census.only(fixed)])))[::-1]:
        points = arms.nodes.points[census.only(parts == name)]
        if census.team.any(len(points) and equation.fixes_constant(points)):
            continue
        if len(names) > 1:
            where = format_point(census.joined(points[:1])[0])
            raise InputError(
                f"domain has {len(names)} separate parts at n={arms.nodes.lattice.n}, and the "
                f"boundary condition fixes u only up to a constant on the one around {where}. "
                "Solve on each part alone, give Dirichlet or Robin data on each, or raise n if "
                "they should be joined"
            )
        return True
    return False


def _parts(arms: Arms) -> tuple[Integers, Integers]:
    """The names of the grid's connected parts, and that of each node's."""
    nodes, table, census = len(arms.nodes), arms.neighbours.table, arms.census
    if arms.domain.convex:
        return np.zeros(1, int), np.zeros(nodes, int)
    from scipy.sparse.csgraph import connected_components

    own = np.arange(nodes, dtype=np.int32)[:, None]
    ends = np.where((table >= 0) & (table < nodes), table, own)[:, ::2]  # one arm of each pair
    starts = np.arange(0, ends.size + 1, ends.shape[1])
    graph = sparse.csr_array((np.ones(ends.size), ends.ravel(), starts), shape=(nodes, nodes))
    count, pieces = connected_components(graph, directed=False)
    names, changed = np.arange(count) * census.team.size + census.team.rank, census.team.spread
    while changed:  # pieces that share a node take the least of their names
        before = names.copy()
        np.minimum.at(names, pieces, census.team.refreshed(arms, names[pieces]))
        changed = census.team.any((names != before).any())
    return np.unique(census.joined(np.unique(census.own(names[pieces])))), names[pieces]


def _middle(arms: Arms) -> Floats:
    """The node nearest to the middle of the bounding box."""
    nodes, lattice = arms.nodes, arms.nodes.lattice
    offsets = 2 * (nodes.cells + lattice.corner) - np.subtract(lattice.whole.thin.shape, 1)
    gaps = np.einsum("mi,mi->m", offsets, offsets)
    best = arms.census.team.gather((gaps.min(), tuple(nodes.points[gaps.argmin()])))
    return np.array(min(best, key=lambda pair: pair[0])[1])
