"""Vertices and faces from the objects of trimesh, meshio and PyVista, none of which is imported."""

from inspect import signature
from typing import Any

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.domains.mesh.polygons import fans, strip_triangles
from hessframe.domains.mesh.reading.cells import surface_of_cells
from hessframe.errors import InputError

# VTK's numbers for the kinds of cell. A number beyond these is left to VTK's own surface filter.
_VTK_KINDS = {
    **dict.fromkeys((0, 1, 2, 3, 4, 21, 35, 68), "line"),
    **dict.fromkeys((5, 22, 34), "triangle"),
    **dict.fromkeys((9, 23, 28), "quad"),
    **dict.fromkeys((10, 24), "tetra"),
    **dict.fromkeys((12, 25, 29), "hexahedron"),
    **dict.fromkeys((13, 26, 32), "wedge"),
    **dict.fromkeys((14, 27), "pyramid"),
    **{6: "strip", 7: "polygon", 8: "pixel", 11: "voxel"},
}


def arrays_of(mesh: Any) -> tuple[Any, Any]:
    """Return the vertices and faces of a mesh, a scene, a grid of cells, or a point cloud."""
    if hasattr(mesh, "geometry") and hasattr(mesh, "graph"):
        placed = (mesh.graph[node] for node in mesh.graph.nodes_geometry)
        return _joined([_placed(mesh.geometry[name], transform) for transform, name in placed])
    if hasattr(mesh, "n_blocks"):
        return _joined([arrays_of(block) for block in mesh if block is not None])
    if hasattr(mesh, "cast_to_unstructured_grid"):
        return _of_pyvista(mesh)
    if hasattr(mesh, "points") and hasattr(mesh, "cells"):
        return surface_of_cells(mesh.points, [(block.type, block.data) for block in mesh.cells])
    if not hasattr(mesh, "vertices"):
        raise InputError(
            "Mesh takes a path, an object of trimesh, meshio or PyVista, or vertices and faces, "
            f"but got only a {type(mesh).__name__}"
        )
    return np.asarray(mesh.vertices), np.asarray(getattr(mesh, "faces", []))


def _placed(part: Any, transform: Floats) -> tuple[Floats, Integers]:
    points, faces = arrays_of(part)
    if not len(faces):
        return np.empty((0, 3)), fans(faces)
    mirrored = np.linalg.det(transform[:3, :3]) < 0
    return points @ transform[:3, :3].T + transform[:3, 3], fans(faces)[:, :: -1 if mirrored else 1]


def _joined(parts: list[tuple[Floats, Integers]]) -> tuple[Floats, Integers]:
    vertices: list[Floats] = [np.empty((0, 3))]
    faces: list[Integers] = [np.empty((0, 3), dtype=np.int64)]
    count = 0
    for points, triangles in parts:
        vertices.append(points)
        faces.append(triangles + count)
        count += len(points)
    return np.vstack(vertices), np.vstack(faces)


def _of_pyvista(mesh: Any) -> tuple[Floats, Integers]:
    grid = mesh.cast_to_unstructured_grid()
    if not np.isin(grid.celltypes, list(_VTK_KINDS)).all():
        # Newer releases warn unless the algorithm is named, and older ones do not know the option.
        named = "algorithm" in signature(grid.extract_surface).parameters
        surface = grid.extract_surface(**({"algorithm": "dataset_surface"} if named else {}))
        grid = surface.triangulate().cast_to_unstructured_grid()
    if not grid.n_cells:
        return _joined([])
    offsets = grid.cell_offsets if hasattr(grid, "cell_offsets") else grid.offset
    nodes, starts, sizes = np.asarray(grid.cell_connectivity), offsets[:-1], np.diff(offsets)
    types = np.asarray(grid.celltypes)
    blocks = []
    for number, size in np.unique(np.column_stack([types, sizes]), axis=0).tolist():
        cells = nodes[starts[(types == number) & (sizes == size), None] + np.arange(size)]
        if _VTK_KINDS[number] == "strip":
            blocks.append(("triangle", strip_triangles(np.insert(cells, size, -1, axis=1).ravel())))
        else:
            blocks.append((_VTK_KINDS[number], cells))
    return surface_of_cells(grid.points, blocks)
