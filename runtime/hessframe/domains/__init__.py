"""Domains: shapes, level sets, meshes, and their unions, intersections and differences."""

from typing import TYPE_CHECKING

from hessframe.domains.ball import Ball
from hessframe.domains.box import Box
from hessframe.domains.cylinder import Cylinder
from hessframe.domains.domain import Domain
from hessframe.domains.ellipsoid import Ellipsoid
from hessframe.domains.implicit import Implicit
from hessframe.domains.polygon import Polygon
from hessframe.domains.polytope import Polytope
from hessframe.domains.torus import Torus
from hessframe.lazy import on_demand

if TYPE_CHECKING:
    from hessframe.domains.mesh import Mesh

__getattr__ = on_demand(globals(), Mesh="hessframe.domains.mesh")

__all__ = [
    "Ball",
    "Box",
    "Cylinder",
    "Domain",
    "Ellipsoid",
    "Implicit",
    "Mesh",
    "Polygon",
    "Polytope",
    "Torus",
]
