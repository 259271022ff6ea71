"""A few numbers that tell one problem from another, since functions cannot be compared.

Each piece of data is sampled at the lattice points inside the domain, or where the lattice's lines
leave it, and is reduced to its norm and two random projections. No scheme takes part, and the
random stream is one that NumPy has frozen, so that a later release finds the same numbers.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hessframe.arrays import Floats, Mask
from hessframe.lattice import Lattice
from hessframe.numerics.quadratic import Quadratic
from hessframe.problem import Problem

Signature = dict[str, list[list[float]]]

DEPTH = 0.01  # in cells: rounding could put a point that is nearer to the boundary on either side
TOLERANCE = 1e-10  # of the norm


def signature_of(problem: Problem, q: Quadratic | None, lattice: Lattice) -> Signature:
    """Return the signature of the user's own data, and of the background `q`."""
    data = dict(_data(problem, lattice.thin))
    if lattice.periodic:
        data["background"] = [lattice.periods, 0 if q is None else q.matrix]
    return {name: [reduced(piece) for piece in pieces] for name, pieces in data.items()}


def first_difference(new: Signature, old: Signature) -> str | None:
    """Return the name of the first thing that has changed, if any."""
    for name in new | old:
        now, before = np.array(new.get(name, [])), np.array(old.get(name, []))
        if now.shape != before.shape or (np.abs(now - before) > TOLERANCE * now[..., :1]).any():
            return name
    return None


def _data(problem: Problem, lattice: Lattice) -> Iterator[tuple[str, list[Any]]]:
    domain, target, random = problem.domain, problem.boundary.target, np.random.RandomState(0)
    inside = domain.survey(lattice, lattice.h) < -DEPTH * lattice.h
    cells = np.argwhere(inside)
    points, boundary = lattice.points(cells), _crossings(problem, lattice, inside)
    yield "domain", [lattice.origin, lattice.h, cells, lattice.coordinates(boundary)]

    noise = random.normal(size=points.shape[::-1])
    yield "target", [] if target is None else [target.support(noise[:, :200].T)]
    yield "boundary condition", list(problem.boundary.sample(boundary))
    bounds = problem.equation.obstacles(points) or ()
    yield "obstacle", [*bounds, *map(np.isfinite, bounds)]

    if target is not None:  # only there does the equation read a gradient
        noise = random.uniform(*target.bounds, size=points.shape).T
    operator = problem.equation.resolved_by(lattice).operator
    with np.errstate(all="ignore"):
        pieces = operator.fingerprint(points, np.ascontiguousarray(noise))
    yield "equation", [operator.sense, *pieces]


def _crossings(problem: Problem, lattice: Lattice, inside: Mask) -> Floats:
    """Return where the lines from the points `inside` to their neighbours leave the domain."""
    found = []
    axes = np.eye(3, dtype=int)[: lattice.dimension]
    for step in np.vstack([axes, -axes]):
        origins = lattice.points(np.argwhere(inside & ~np.roll(inside, tuple(-step), (0, 1, 2))))
        rays = np.tile(np.sqrt(3) * lattice.steps(step), (len(origins), 1))
        exits = problem.domain.first_exit(origins, rays)
        found.append(origins[exits <= 1] + exits[exits <= 1, None] * rays[exits <= 1])
    return problem.domain._wrapped(np.concatenate(found))


def reduced(data: Any) -> list[float]:
    """Return the norm of `data`, and two random projections."""
    flat = np.nan_to_num(np.asarray(data, float).ravel(), posinf=0, neginf=0).clip(-1e140, 1e140)
    weights = np.random.RandomState(1).uniform(-1, 1, (2, len(flat)))
    return [float(np.linalg.norm(flat)), *(weights @ flat).tolist()]
