"""The surface of a volume mesh: the faces that belong to just one cell.

Cells have meshio's names, such as "tetra" and "hexahedron20", and list their corners first.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.checks import finite_array
from hessframe.domains.mesh.edges import area_vectors, edge_keys
from hessframe.domains.mesh.polygons import fans
from hessframe.domains.queries.vectors import dot, length
from hessframe.errors import InputError

# The corners of each face of a cell. All faces of a cell have the same orientation.
_FACES = {
    "triangle": ["012"],
    "quad": ["0123"],
    "tetra": ["021", "013", "123", "203"],
    "pyramid": ["0321", "014", "124", "234", "304"],
    "wedge": ["021", "345", "0143", "1254", "2035"],
    "hexahedron": ["0321", "4567", "0154", "1265", "2376", "3047"],
}
# The edges whose middles follow the corners of a second-order cell: in VTK's order, and in Gmsh's,
# which meshio leaves unchanged for some kinds.
_MIDDLES = {
    "triangle": ["01 12 20"],
    "quad": ["01 12 23 30"],
    "tetra": ["01 12 20 03 13 23"],
    "pyramid": ["01 12 23 30 04 14 24 34", "01 03 04 12 14 23 24 34"],
    "wedge": ["01 12 20 34 45 53 03 14 25", "01 02 03 12 14 25 34 35 45"],
    "hexahedron": ["01 12 23 30 45 56 67 74 04 15 26 37"],
}
_SECOND_ORDER = {
    "triangle": (6, 7),
    "quad": (8, 9),
    "tetra": (10,),
    "pyramid": (13, 14),
    "wedge": (15, 18),
    "hexahedron": (20, 27),
}
# A face with a node on each edge, numbered corner, middle, corner, ... round its rim.
_REFINED = {
    3: [(5, 0, 1), (1, 2, 3), (3, 4, 5), (1, 3, 5)],
    4: [(7, 0, 1), (1, 2, 3), (3, 4, 5), (5, 6, 7), (1, 3, 5), (5, 7, 1)],
}
# Thresholds on the volume over the cube of the longest edge, which is 0.12 for a regular
# tetrahedron. Four corners that share a triangle with others are a tetrahedron above the first.
# Those that share none must exceed the second, or they count as a warped quadrilateral.
_MIN_VOLUME, _MIN_ISOLATED_VOLUME = 1e-9, 0.02


def surface_of_cells(points: Any, blocks: Iterable[tuple[str, Any]]) -> tuple[Floats, Integers]:
    """Return the surface's vertices and triangles.

    Surface cells count only without volume cells.
    """
    points = np.asarray(points)
    if points.ndim == 2 and points.shape[1] == 2:
        raise InputError("the mesh is two-dimensional, and encloses no volume")
    points = finite_array(points, "the vertices of the mesh", (None, 3))
    points, same = np.unique(points + 0.0, axis=0, return_inverse=True)
    kinds = [_by_shape(kind, cells) for kind, cells in blocks if len(cells)]
    flat = ("triangle", "quad", "polygon")
    volumes = [(shape, cells) for shape, cells in kinds if shape and shape not in flat]
    chosen = volumes or [(shape, cells) for shape, cells in kinds if shape]

    def nodes(cells: Any) -> Integers:
        cells = np.asarray(cells, dtype=np.int64)
        if cells.min() < 0 or cells.max() >= same.size:
            raise InputError(f"the cells of the mesh must number its {same.size} vertices from 0")
        return same.ravel()[cells]

    faces: list[Integers] = []
    middles: list[Integers | None] = []
    for shape, cells in _without_copies(chosen) if volumes else chosen:
        if shape == "polyhedron":
            faces += [nodes([face]) for cell in cells for face in cell]
        elif shape == "polygon":
            faces.append(nodes(cells))
        else:
            faces += _faces_of(points, shape, nodes(cells))
        middles.append(_edge_middles(points, shape, nodes(cells)) if shape in _FACES else None)
    if volumes:
        faces = _unshared(faces)
    known = [table for table in middles if table is not None]
    if known and len(known) == len(middles):
        faces = [_refined(table, np.vstack(known)) for table in faces if len(table)]
    return points, np.vstack([np.empty((0, 3), dtype=np.int64), *map(fans, faces)])


def are_tetrahedra(vertices: Any, faces: Any) -> bool:
    """Return whether rows of four corners are tetrahedra rather than quadrilaterals."""
    try:
        points, cells = np.asarray(vertices, dtype=float), np.asarray(faces, dtype=float)
    except (TypeError, ValueError):
        return False
    if points.shape[1:] != (3,) or cells.shape[1:] != (4,) or not len(cells):
        return False
    if not (np.isin(cells, np.arange(len(points))).all() and np.isfinite(points).all()):
        return False
    points, same = np.unique(points + 0.0, axis=0, return_inverse=True)
    quads = same.ravel()[cells.astype(np.int64)]
    quads = quads[np.unique(np.sort(quads), axis=0, return_index=True)[1]]
    if not (np.unique(edge_keys(quads), return_counts=True)[1] % 2).any():
        return False  # they form a closed surface as quadrilaterals
    corners = points[quads]
    volumes = np.abs(dot(area_vectors(corners[:, :3]), corners[:, 3] - corners[:, 0])) / 3
    cubes = length(corners[:, :, None] - corners[:, None]).max(axis=(1, 2)) ** 3
    triangles = np.vstack([quads[:, list(map(int, face))] for face in _FACES["tetra"]])
    sharing = ~_once(triangles).reshape(4, -1).all(axis=0)
    return bool(
        (volumes > np.where(sharing, _MIN_VOLUME, _MIN_ISOLATED_VOLUME) * cubes).mean() > 0.5
    ) and (bool(sharing.mean() > 0.5) or np.unique(edge_keys(quads)).size == quads.size)


def _by_shape(kind: str, cells: Any) -> tuple[str, Any]:
    """Return the cells' shape, whatever their order, and the cells. Points and lines give ""."""
    shape = kind.lower().rstrip("0123456789").removeprefix("vtk_lagrange_")
    shape = {"tetrahedron": "tetra", "quadrilateral": "quad"}.get(shape, shape)
    if shape == "voxel":  # its corners go row by row, and not round the rim
        return "hexahedron", cells[:, [0, 1, 3, 2, 4, 5, 7, 6]]
    if shape == "pixel":
        return "quad", cells[:, [0, 1, 3, 2]]
    if shape in ("vertex", "line", "curve"):
        return "", cells
    if shape not in (*_FACES, "polygon", "polyhedron"):
        raise InputError(f"the mesh has cells of the kind {kind!r}, whose faces are unknown")
    return shape, cells


def _without_copies(blocks: list[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    """Return `blocks` without duplicate cells, whose faces would cancel.

    Gmsh may write a cell once for each group that it is in.
    """
    alike: dict[tuple[str, int], list[Any]] = {}
    for shape, cells in blocks:
        if shape != "polyhedron":
            alike.setdefault((shape, len(cells[0])), []).append(cells)
    kept = [block for block in blocks if block[0] == "polyhedron"]
    for (shape, _), tables in alike.items():
        cells = np.vstack(tables)
        kept.append((shape, cells[np.unique(np.sort(cells), axis=0, return_index=True)[1]]))
    return kept


def _faces_of(points: Floats, shape: str, cells: Integers) -> list[Integers]:
    """Return an array of corners for each face of the shape, oriented outwards in a volume cell."""
    faces = [cells[:, list(map(int, face))] for face in _FACES[shape]]
    if len(faces) == 1:
        return faces
    volumes = np.zeros(len(cells))
    for face in faces:
        for pair in pairwise(range(1, face.shape[1])):
            corners = points[face[:, [0, *pair]]]
            volumes += dot(corners[:, 0] - points[cells[:, 0]], area_vectors(corners))
    return [np.where(volumes[:, None] < 0, face[:, ::-1], face) for face in faces]


def _once(faces: Integers) -> Mask:
    """Return a mask of the faces whose set of corners no other face has."""
    corners = np.sort(faces)
    order = np.lexsort(corners.T)
    repeats = (corners[order[1:]] == corners[order[:-1]]).all(axis=1)
    once = np.empty(len(faces), dtype=bool)
    once[order] = ~(np.r_[False, repeats] | np.r_[repeats, False])[: len(faces)]
    return once


def _unshared(faces: list[Integers]) -> list[Integers]:
    tables = {
        size: np.vstack([table for table in faces if table.shape[1] == size])
        for size in {table.shape[1] for table in faces}
    }
    tables = {size: table[_once(table)] for size, table in tables.items()}
    if 3 in tables and 4 in tables:
        # A quadrilateral may face two triangles, of tetrahedra beside a hexahedron.
        for halves in ([[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]):
            triangles, quads = tables[3], tables[4]
            both = np.vstack([triangles, quads[:, halves].reshape(-1, 3)])
            faced = ~_once(both)[len(triangles) :].reshape(-1, 2).any(axis=1)
            both = np.vstack([triangles, quads[faced][:, halves].reshape(-1, 3)])
            tables[3], tables[4] = both[_once(both)], quads[~faced]
    return list(tables.values())


def _edge_middles(points: Floats, shape: str, cells: Integers) -> Integers | None:
    """Return rows (edge's key, mid-edge node), or None unless the cells are of second order."""
    if cells.shape[1] not in _SECOND_ORDER[shape]:
        return None
    orders = [np.array([list(map(int, edge)) for edge in each.split()]) for each in _MIDDLES[shape]]
    first = orders[0].max() + 1
    nodes = cells[:, first : first + len(orders[0])]
    edges = min(
        orders, key=lambda o: length(points[cells[:, o]].mean(axis=2) - points[nodes]).sum()
    )
    return np.column_stack([edge_keys(cells[:, edges].reshape(-1, 2))[:, 0], nodes.ravel()])


def _refined(faces: Integers, middles: Integers) -> Integers:
    """Return triangles through the corners of the faces and their mid-edge nodes."""
    middles = middles[np.argsort(middles[:, 0])]
    keys = edge_keys(faces)
    found = middles[np.searchsorted(middles[:, 0], keys) % len(middles)]
    rims = np.dstack([faces, np.where(found[..., 0] == keys, found[..., 1], faces)])
    return rims.reshape(len(faces), -1)[:, _REFINED[faces.shape[1]]].reshape(-1, 3)
