"""Find what the grid is too coarse for: thin walls, small holes, and small parts of a `Mixed`."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Mask
from hessframe.boundaries import Dirichlet, Mixed, Robin
from hessframe.checks import format_point
from hessframe.domains import Domain
from hessframe.domains.combination import Combination
from hessframe.domains.quadrature import Surface
from hessframe.domains.queries.vectors import dot, length
from hessframe.fields import Field
from hessframe.grid.flux_data import DENSE_LINES
from hessframe.grid.masks import dilated
from hessframe.lattice import Lattice
from hessframe.problem import Problem
from hessframe.stencils.arms import Arms

LINES, LEAF_LINES = 1500, 200  # along each axis
FAIR_SHARE = 0.02  # of the boundary: thin walls with less are details
PARALLEL = np.cos(np.radians(8))  # a wedge is thin only at its edge, which does no harm
# In cells. A wall under a flux condition needs nodes all along it, and its neighbours too.
THIN, THIN_UNDER_FLUX = 0.9, 1.5
SMALL_PART = 2.0  # cells across a part of a domain
SMALL_PATCH, AMPLE_PATCH = 12.0, 30.0  # cells of area with Dirichlet data
SPOT = 2.0  # cells of area: the arm or two that meet a smaller patch make it far too weak or strong
FEW_SAMPLES = 200  # on a part: with fewer, its area is measured again


class Doubt(NamedTuple):
    what: str
    place: Floats | None
    cells: float  # how many times finer the grid must be

    def message(self, n: int) -> str:
        if self.place is None:
            return f"{self.what}, so it has no effect"
        return (
            f"the grid at n={n} does not resolve {self.what} near {format_point(self.place)}, so "
            f"the answer may be far off. It needs about n={int(np.ceil(n * self.cells))}"
        )


def doubts_of_domain(arms: Arms) -> list[Doubt]:
    domain, h = arms.domain, arms.nodes.lattice.h
    if domain.convex and (arms.boundary.always_given or domain._periodic):
        return []
    if small := _small_part(domain, h):
        return [small]
    lattice, team, reach = arms.nodes.lattice, arms.census.team, 3 * h
    surface = Surface.of(domain, max(LINES, lattice.n**2 // 2), span=lattice.span)
    starts = surface.points - 1e-4 * h * surface.normals
    depths = reach * np.minimum(domain.first_exit(starts, -reach * surface.normals), 1)
    given = arms.boundary.sample(surface.points).given
    thin = np.flatnonzero(depths < h * np.where(given, THIN, THIN_UNDER_FLUX))
    backs = starts[thin] - depths[thin, None] * surface.normals[thin]
    thin = thin[dot(domain._linearize(backs)[1], surface.normals[thin]) < -PARALLEL]
    if team.sum(surface.areas[thin].sum()) > FAIR_SHARE * team.sum(surface.areas.sum()):
        typical = thin[np.argsort(depths[thin])[len(thin) // 4 :][:1]]
        found = team.gather((len(thin), depths[typical], surface.points[typical]))
        _, (depth,), (place,) = max(found, key=lambda each: each[0])
        return [Doubt(f"a wall {depth:.3g} thick", place, 1.1 * THIN_UNDER_FLUX * h / depth)]
    unseen = np.flatnonzero((depths == reach) & _unseen(arms, surface.points))[:1]
    start, normal = (arms.census.joined(each[unseen])[:1] for each in surface[:2])
    if not len(start):
        return []
    width = h * domain._crossings(start + 1e-4 * h * normal, h * normal).min(initial=np.inf)
    if np.isinf(width):  # the rim of a thin wall
        return [Doubt("a detail of the domain", start[0], 2)]
    return [Doubt(f"a hole {width:.3g} wide", start[0], 1.5 * SMALL_PART * h / width)]


def resolve_patches(problem: Problem, arms: Arms) -> tuple[Problem, list[Doubt]]:
    """A part with Dirichlet data that hardly an arm meets becomes a like Robin condition."""
    mixed, lattice = problem.boundary, arms.nodes.lattice
    if not isinstance(mixed, Mixed):
        return problem, []
    conditions, across, doubts = mixed.conditions, lattice.dimension - 1, []
    square = lattice.h**across
    small, ample = np.power((SMALL_PATCH, AMPLE_PATCH), across / 2)
    for lines in (LINES, DENSE_LINES):
        surface = Surface.of(problem.domain, lines)
        labels = mixed.labels(surface.points)
        counts = np.bincount(labels, minlength=len(conditions))
        if counts[:-1].min(initial=FEW_SAMPLES) >= FEW_SAMPLES and not 0 < counts[-1] < FEW_SAMPLES:
            break
    ends, team = arms.given_points(owned=True)[0], arms.census.team
    met = np.sum(team.gather(np.bincount(mixed.labels(ends), minlength=len(conditions))), axis=0)
    for index, condition in enumerate(conditions):
        name = f"parts[{index}]" if index < len(mixed.parts) else "the default"
        name += " of the boundary condition"
        part = surface.part(labels == index)
        if not len(part.points):
            if index < len(mixed.parts):
                what = f"{name} holds nowhere, or on too small a spot to find"
                doubts.append(Doubt(what, None, 1))
            continue
        area, place = part.areas.sum(), part.points[len(part.points) // 2]
        finer = (ample * square / area) ** (1 / across)
        if not condition.always_given:
            if area < small * square and not team.any(
                (length(arms.ghosts.points - place) < 1.5 * lattice.h).any()
            ):
                doubts.append(Doubt(name, place, finer))
            continue
        expected = part.areas @ np.abs(part.normals).sum(axis=1) / square
        if arms.has_ghosts and (area < small * square or not 0.5 < met[index] / expected < 1.7):
            # A strip has area enough, but is too narrow.
            width = area / max(np.ptp(part.points, axis=0).max(), lattice.h) ** (across - 1)
            doubts.append(Doubt(name, place, max(finer, 3 * lattice.h / width, 1.5)))
        if (
            arms.has_ghosts
            and (not met[index] or area < SPOT * square)
            and isinstance(condition, Dirichlet)
        ):
            conditions[index] = _conducting(condition.g, _conductance(area, lattice) / area)
    if conditions == mixed.conditions:
        return problem, doubts
    parts = [(where, new) for (where, _), new in zip(mixed.parts, conditions, strict=False)]
    return replace(problem, boundary=Mixed(parts, conditions[-1])), doubts


def _conductance(area: float, lattice: Lattice) -> float:
    """Of a disc on the face of a large body. In the plane, that of a segment as far as a cell."""
    if lattice.dimension == 3:
        return float(4 * np.sqrt(area / np.pi))
    return float(np.pi / np.log(2 + lattice.h / area))


def _conducting(value: Field, alpha: float) -> Robin:
    return Robin(alpha, lambda *x: alpha * value(np.column_stack(x)))


def _small_part(domain: Domain, h: float) -> Doubt | None:
    """A part of a combination that is small in two directions. Arms do meet a thin plate."""
    for leaf, sign in domain._leaves if isinstance(domain, Combination) else ():
        if not leaf._exact:
            continue
        points = Surface.of(leaf, LEAF_LINES).points
        if len(points) < 4:
            continue
        offsets = points - points.mean(axis=0)
        width = np.sort(np.ptp(offsets @ np.linalg.eigh(offsets.T @ offsets)[1], axis=0))[1]
        if width < SMALL_PART * h and len(exposed := points[domain._on_boundary(points)]):
            what = f"a {'part' if sign > 0 else 'hole'} {width:.3g} wide"
            return Doubt(what, exposed.mean(axis=0), 1.5 * SMALL_PART * h / width)
    return None


def _unseen(arms: Arms, points: Floats) -> Mask:
    """Whether no arm leaves the domain from within two cells of each point."""
    nodes, table = arms.nodes, arms.neighbours.table[:, :6]
    seeing = np.zeros(nodes.index.shape, bool)
    seeing[tuple(nodes.cells[(table.view(np.uint32) >= len(nodes)).any(axis=1)].T)] = True
    return ~dilated(dilated(seeing)).take(nodes.lattice.nearest(points))
