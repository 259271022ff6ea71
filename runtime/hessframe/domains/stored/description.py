"""A domain as plain data, for a saved solution. This is a stored format: add to it, never alter it.

A description is a JSON object with a "kind" and the entries below. Each "→" entry holds the name of
an array that is stored beside it.

| kind                              | entries                                       |
|-----------------------------------|-----------------------------------------------|
| ball                              | center, radius                                |
| box                               | lower, upper; and periodic, if it is          |
| ellipsoid                         | center, axes, rotation                        |
| cylinder                          | center, radius, height, axis                  |
| torus                             | center, major, minor, axis                    |
| polytope                          | points → (m, 3)                               |
| polygon                           | vertices → (m, 2)                             |
| pierced                           | vertices → (m, 2), holes → a list of (k, 2)   |
| mesh                              | vertices → (m, 3), faces → (k, 3)             |
| union, intersection, difference   | first, second: descriptions                   |
| level                             | lower, upper, samples → (nx, ny, nz)          |

The entries are the arguments of the class of that name. A "level" stands in for a domain that is
made of a user's code: it is the part of the box from lower to upper where the trilinear interpolant
of the samples, whose first and last lie at those corners, is negative.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hessframe.domains.ball import Ball
from hessframe.domains.box import Box
from hessframe.domains.cylinder import Cylinder
from hessframe.domains.domain import Domain
from hessframe.domains.ellipsoid import Ellipsoid
from hessframe.domains.implicit import Implicit
from hessframe.domains.mesh import Mesh
from hessframe.domains.polygon import Polygon
from hessframe.domains.polytope import Polytope
from hessframe.domains.set_operations import Difference, Intersection, Union
from hessframe.domains.stored.sampled_copy import sample_distance
from hessframe.domains.tiling import Tiled
from hessframe.domains.torus import Torus
from hessframe.errors import InputError
from hessframe.fields import Sampled
from hessframe.lattice import Lattice

_SHAPES: dict[str, tuple[type[Domain], tuple[str, ...]]] = {
    "ball": (Ball, ("center", "radius")),
    "box": (Box, ("lower", "upper")),
    "ellipsoid": (Ellipsoid, ("center", "axes", "rotation")),
    "cylinder": (Cylinder, ("center", "radius", "height", "axis")),
    "torus": (Torus, ("center", "major", "minor", "axis")),
}
_OPERATIONS: dict[str, Any] = {
    "union": Union,
    "intersection": Intersection,
    "difference": Difference,
}


def describe(domain: Domain, lattice: Lattice) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the description of `domain` and its arrays.

    A domain made of a user's code is sampled, more finely than `lattice`.
    """
    arrays: dict[str, Any] = {}

    def stored(role: str, array: Any) -> str:
        name = f"{role}{len(arrays)}"
        arrays[name] = array
        return name

    def entry(part: Any) -> dict[str, Any]:
        if type(part) is Tiled:  # subtracting its shape makes it again
            return entry(part.shape)
        if type(part) is Box and part.periodic:
            return entry(Box(*part.bounds)) | {"periodic": part.periodic}
        # Types are matched exactly, since a subclass may be any other set.
        for kind, (shape, names) in _SHAPES.items():
            if type(part) is shape:
                return {"kind": kind} | {
                    name: np.asarray(getattr(part, name)).tolist() for name in names
                }
        for kind, operation in _OPERATIONS.items():
            if type(part) is operation:
                return {"kind": kind, "first": entry(part.first), "second": entry(part.second)}
        if type(part) is Polytope:
            return {"kind": "polytope", "points": stored("points", part.vertices)}
        if type(part) is Polygon:
            outer = {"kind": "polygon", "vertices": stored("vertices", part.vertices)}
            holes = [stored("hole", hole) for hole in part.holes]
            # A kind of its own, so that an older release cannot open it as if it had no holes.
            return outer | {"kind": "pierced", "holes": holes} if holes else outer
        if type(part) is Mesh:
            vertices, faces = stored("vertices", part.vertices), stored("faces", part.faces)
            return {"kind": "mesh", "vertices": vertices, "faces": faces}
        samples, lower, upper = sample_distance(part, lattice)
        corners = {"lower": lower.tolist(), "upper": upper.tolist()}
        return {"kind": "level", **corners, "samples": stored("samples", samples)}

    return entry(domain), arrays


def rebuild(description: Mapping[str, Any], arrays: Mapping[str, Any]) -> Domain:
    """Return the domain that `describe` described, or raise an `InputError` if that is invalid."""
    try:
        kind = description["kind"]
        if kind in _SHAPES:
            shape, names = _SHAPES[kind]
            names += ("periodic",) * ("periodic" in description)
            return shape(**{name: description[name] for name in names})
        if kind in _OPERATIONS:
            first, second = (rebuild(description[part], arrays) for part in ("first", "second"))
            return first - second if first._periodic else _OPERATIONS[kind](first, second)
        if kind == "polytope":
            return Polytope(arrays[description["points"]])
        if kind in ("polygon", "pierced"):
            holes = [arrays[name] for name in description.get("holes", ())]
            return Polygon(arrays[description["vertices"]], holes)
        if kind == "mesh":
            return Mesh(arrays[description["vertices"]], arrays[description["faces"]])
        if kind == "level":
            lower, upper = description["lower"], description["upper"]
            return Implicit(Sampled(arrays[description["samples"]], lower, upper), lower, upper)
    except (KeyError, TypeError) as error:
        raise InputError(f"the description of the domain is incomplete: {error}") from None
    raise InputError(f"the domain is of the unknown kind {kind!r}: upgrade hessframe")
