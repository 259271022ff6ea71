"""The solid within a closed surface of triangles, from a file or from arrays."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hessframe.arrays import Floats, Mask
from hessframe.checks import format_point
from hessframe.domains.domain import Domain
from hessframe.domains.mesh.edges import connected_faces
from hessframe.domains.mesh.polyhedron import Polyhedron
from hessframe.domains.mesh.reading.cells import are_tetrahedra, surface_of_cells
from hessframe.domains.mesh.reading.files import read_mesh
from hessframe.domains.mesh.reading.objects import arrays_of
from hessframe.domains.mesh.repair import closed_surface
from hessframe.domains.mesh.resolution import Walls
from hessframe.domains.polytope import Polytope
from hessframe.errors import InputError
from hessframe.lattice import Lattice
from hessframe.machine.interrupts import interruptible


class Mesh(Domain):
    """`Mesh(path)`, `Mesh(vertices, faces)`, or `Mesh(object)` of trimesh, meshio or PyVista.

    Files are STL, OBJ, PLY, OFF, 3MF, GLB, MSH or VTU. Of a volume mesh the surface is taken.
    It may have several parts and cavities. Parts that overlap or touch are united, and so is a
    surface that passes through itself. Small holes are closed, with an `AccuracyWarning`.
    `vertices` (m, 3) and `faces` (k, 3) hold the closed surface, with the faces that others bury.

    Args:
        vertices: An array (m, 3), or the path of a file, or a mesh object.
        faces: With an array of vertices, the corners of each polygon, or of each tetrahedron.

    Examples:
        >>> corners = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
        >>> domain = hf.Mesh(corners, [(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)])
        >>> domain.contains([(0.2, 0.2, 0.2), (0.5, 0.5, 0.5)]).tolist()
        [True, False]
    """

    _exact = True

    @interruptible
    def __init__(self, vertices: Any, faces: Any = None) -> None:
        source, self._name = vertices, "the mesh"
        if isinstance(source, str | os.PathLike):
            if faces is not None:
                raise InputError("faces must be left out when the mesh comes from a file")
            self._name = Path(source).name
            vertices, faces = read_mesh(Path(source))
        elif faces is None:
            vertices, faces = arrays_of(source)
        elif are_tetrahedra(vertices, faces):
            vertices, faces = surface_of_cells(vertices, [("tetra", faces)])
        self.vertices, self.faces = closed_surface(vertices, faces, self._name)
        self._solid = Polyhedron(self.vertices, self.faces, self._name)

    def __repr__(self) -> str:
        name = "" if self._name == "the mesh" else f"{self._name!r}, "
        lower, upper = map(format_point, self.bounds)
        return f"Mesh({name}{len(self.faces)} faces, from {lower} to {upper})"

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return self._solid.bounds

    @cached_property
    def convex(self) -> bool:  # type: ignore[override]
        # Every face of a convex mesh lies in its hull's surface, to the digits that files keep.
        centres = self._solid.surface.corners.mean(axis=1)
        depths = -self._hull.distance(centres[:: 1 + len(centres) // 5000])
        return bool(depths.max() <= 1e-5 * self._size)

    def distance(self, points: Floats) -> Floats:
        return self._solid.distance(points)

    def contains(self, points: Floats) -> Mask:
        return self._solid.contains(points)

    def survey(self, lattice: Lattice, reach: float) -> Floats:
        return self._solid.survey(lattice, reach)

    def nearest(self, points: Floats) -> tuple[Floats, Floats]:
        return self._solid.nearest(points)

    def first_exit(self, origins: Floats, vectors: Floats) -> Floats:
        return self._solid.first_exit(origins, vectors)

    def support(self, directions: Floats) -> Floats:
        return self._hull.support(directions)

    def require_resolved(self, lattice: Lattice) -> None:
        self._walls.require_resolved(lattice, self._name)

    @cached_property
    def _hull(self) -> Polytope:
        return Polytope(np.unique(self._solid.surface.corners.reshape(-1, 3), axis=0))

    @cached_property
    def _walls(self) -> Walls:
        return Walls.of(self._solid, self.vertices[self.faces], connected_faces(self.faces))

    def _linearize(self, points: Floats) -> tuple[Floats, Floats]:
        return self._solid._linearize(points)

    def _crossings(self, origins: Floats, vectors: Floats) -> Floats:
        return self._solid._crossings(origins, vectors)
