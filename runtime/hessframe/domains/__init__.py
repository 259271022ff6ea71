"""Domains: shapes, level sets, meshes, and their unions, intersections and differences."""

from hessframe.domains.ball import Ball
from hessframe.domains.box import Box
from hessframe.domains.domain import Domain
from hessframe.domains.ellipsoid import Ellipsoid

__all__ = ["Ball", "Box", "Domain", "Ellipsoid"]
