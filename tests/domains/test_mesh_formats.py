"""Scenes, volume meshes, and the objects of other libraries."""

import json
import struct

import meshio
import numpy as np
import pytest
import pyvista
import trimesh
from scipy.spatial.transform import Rotation

from hessframe.domains import Box, Mesh
from hessframe.errors import InputError

TURN = Rotation.from_rotvec([0.3, 0.7, -0.4]).as_matrix()
POINTS = np.random.default_rng(0).uniform(-1, 4, (500, 3))
HEXAHEDRON = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
# The cells that fill a cube, whose centre is corner 8, and their edges in VTK's order.
CELLS = {
    "hexahedron": (["01234567"], "01 12 23 30 45 56 67 74 04 15 26 37"),
    "tetra": (["0126", "0236", "0376", "0746", "0456", "0516"], "01 12 20 03 13 23"),
    "wedge": (["012456", "023467"], "01 12 20 34 45 53 03 14 25"),
    "pyramid": (["01238", "45678", "01548", "12658", "23768", "30478"], "01 12 23 30 04 14 24 34"),
}
HOLLOW = [place for place in np.ndindex(3, 3, 3) if place != (1, 1, 1)]
HOLLOW_BOX = Box([0, 0, 0], [3, 3, 3]) - Box([1, 1, 1], [2, 2, 2])
PLY = "ply\nformat ascii 1.0\nelement vertex 4\n" + "".join(f"property float {x}\n" for x in "xyz")


def cells_of(shape, places, second_order=False):
    """The nodes (cells, k, 3) of cells that fill the unit cubes at `places`."""
    cells = [list(map(int, cell)) for cell in CELLS[shape][0]]
    edges = [list(map(int, edge)) for edge in CELLS[shape][1].split()]
    nodes = np.vstack([np.vstack([HEXAHEDRON, [0.5] * 3])[cells] + place for place in places])
    return np.hstack([nodes, nodes[:, edges].mean(axis=2)]) if second_order else nodes


def grid_of(kind, nodes):
    points, cells = np.unique(nodes.reshape(-1, 3), axis=0, return_inverse=True)
    cells = cells.reshape(len(nodes), -1)
    listed = np.insert(cells, 0, cells.shape[1], axis=1).ravel()
    return pyvista.UnstructuredGrid(listed, [kind] * len(cells), points)


def assert_solid(mesh, wanted, turn=None):
    found = mesh.distance(POINTS if turn is None else POINTS @ turn)
    np.testing.assert_allclose(found, wanted.distance(POINTS), atol=1e-5)


@pytest.mark.parametrize("kind", ["glb", "3mf"])
def test_the_parts_of_a_scene_are_placed_by_nested_transforms(tmp_path, kind):
    move = trimesh.transformations.translation_matrix
    cube, scene = trimesh.creation.box(bounds=[(0, 0, 0), (1, 1, 1)]), trimesh.Scene()
    scene.graph.update("group", matrix=move([2, 0, 0]))
    scene.add_geometry(cube, "mirrored", "a", "group", np.diag([-1.5, 1, 1, 1]))
    scene.add_geometry(cube, "plain", "b")
    scene.export(tmp_path / f"scene.{kind}")
    assert_solid(Mesh(tmp_path / f"scene.{kind}"), Box([0, 0, 0], [2, 1, 1]))


@pytest.mark.parametrize(
    ("shape", "kinds"),
    [("tetra", (10, 24)), ("hexahedron", (12, 25)), ("wedge", (13, 26)), ("pyramid", (14, 27))],
)
@pytest.mark.parametrize("second_order", [False, True])
def test_the_surface_of_volume_cells_is_taken(tmp_path, shape, kinds, second_order):
    grid = grid_of(kinds[second_order], cells_of(shape, HOLLOW, second_order) @ TURN)
    grid.save(tmp_path / "part.vtu")
    for source in (grid, tmp_path / "part.vtu"):
        assert_solid(Mesh(source), HOLLOW_BOX, TURN)


def test_the_nodes_on_curved_edges_lie_in_the_surface():
    nodes = cells_of("tetra", [(0, 0, 0)], second_order=True)
    nodes[..., 2] *= 1 + nodes[..., 0] * (1 - nodes[..., 0])
    assert Mesh(grid_of(24, nodes)).bounds[1][2] == 1.25


def test_mixed_blocks_of_cells_make_one_solid():
    blocks = [(shape, cells_of(shape, HOLLOW[i::4])) for i, shape in enumerate(CELLS)]
    points, cells = np.empty((0, 3)), []
    for shape, nodes in blocks:
        cells.append((shape, len(points) + np.arange(nodes[..., 0].size).reshape(len(nodes), -1)))
        points = np.vstack([points, nodes.reshape(-1, 3)])
    assert_solid(Mesh(meshio.Mesh(points @ TURN, cells)), HOLLOW_BOX, TURN)


@pytest.mark.parametrize("seed", range(4))
def test_cells_may_touch_by_edges_and_corners_alone(seed):
    filled = np.random.default_rng(seed).random((5, 5, 5)) < 0.5 + seed / 8
    grid = grid_of(10, cells_of("tetra", np.argwhere(filled)) @ TURN)
    centres = np.indices(filled.shape).reshape(3, -1).T + 0.5
    assert (Mesh(grid).contains(centres @ TURN) == filled.ravel()).all()


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_an_msh_file_may_hold_surface_cells_and_repeat_volume_cells(tmp_path, version, binary):
    grid = grid_of(10, cells_of("tetra", HOLLOW))
    cells = grid.cell_connectivity.reshape(-1, 4)
    blocks = [("line", cells[:2, :2]), ("triangle", cells[:9, :3]), ("tetra", [*cells, cells[0]])]
    tags = [np.ones(len(block), dtype=int) for _, block in blocks]
    entities = np.column_stack([np.minimum(np.arange(grid.n_points) + 1, 3), [1] * grid.n_points])
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    mesh = meshio.Mesh(grid.points, blocks, {"gmsh:dim_tags": entities}, data)
    meshio.gmsh.write(tmp_path / "part.msh", mesh, version, binary)
    assert_solid(Mesh(tmp_path / "part.msh"), HOLLOW_BOX)


@pytest.mark.parametrize(("name", "kind"), [("a.msh", "gmsh22"), ("a.vtu", "vtu")])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_volume_files_are_read_however_they_were_saved(tmp_path, name, kind, encoding):
    path = tmp_path / name
    meshio.Mesh(1.0 * HEXAHEDRON, [("hexahedron", [range(8)])]).write(path, kind, binary=False)
    text = path.read_text()
    path.write_bytes(("\n" + text).replace("\n", " \r\n\r\n").encode(encoding))
    assert_solid(Mesh(path), Box([0, 0, 0], [1, 1, 1]))
    path.write_text(text[: len(text) // 2])
    with pytest.raises(InputError, match=f"{name} is damaged"):
        Mesh(path)


def test_surfaces_strips_images_and_blocks_of_pyvista_are_taken(tmp_path):
    surface, image = pyvista.Box((0, 2, 0, 1, 0, 1)), pyvista.ImageData(dimensions=(3, 2, 2))
    image.cast_to_unstructured_grid().save(tmp_path / "voxels.vtu")
    halves = pyvista.MultiBlock([pyvista.Box((x, x + 1, 0, 1, 0, 1)) for x in (0, 1)])
    hull = pyvista.UnstructuredGrid([8, *range(8)], [41], HEXAHEDRON * [2.0, 1, 1])
    strips = surface.triangulate().strip()
    for source in (surface, strips, image, halves, hull, tmp_path / "voxels.vtu"):
        assert_solid(Mesh(source), Box([0, 0, 0], [2, 1, 1]))


def test_rows_of_four_corners_may_be_tetrahedra():
    grid = grid_of(10, cells_of("tetra", HOLLOW))
    assert_solid(Mesh(grid.points, grid.cell_connectivity.reshape(-1, 4)), HOLLOW_BOX)
    corners = np.vstack([np.zeros(3), np.eye(3), np.ones(3)])
    assert len(Mesh(corners, [[0, 1, 2, 3], [1, 2, 3, 4]]).faces) == 6
    assert len(Mesh(corners, [[0, 1, 2, 3]]).faces) == 4
    with pytest.raises(InputError, match="is not closed"):
        Mesh([(0, 0, 0), (1, 0, 0), (1, 1, 0.1), (0, 1, 0)], [[0, 1, 2, 3]])


@pytest.mark.parametrize("binary", [False, True])
def test_a_ply_of_triangle_strips_has_faces(tmp_path, binary):
    corners, strips = np.vstack([np.zeros(3), np.eye(3)]), [10, 0, 1, 2, 3, 0, -1, 3, 0, 1, -1]
    header = PLY + "element tristrips 1\nproperty list int int vertex_indices\nend_header\n"
    if binary:
        header = header.replace("ascii", "binary_little_endian")
        body = corners.astype("<f4").tobytes() + struct.pack("<11i", *strips)
    else:
        body = "\n".join(" ".join(map(str, row)) for row in [*corners, strips]).encode()
    (tmp_path / "strips.ply").write_bytes(header.encode() + body)
    wanted = Mesh(corners, [(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)])
    assert_solid(Mesh(tmp_path / "strips.ply"), wanted)


DRACO = json.dumps({"extensionsRequired": ["KHR_draco_mesh_compression"]})


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.STP", "ISO-10303-21;", "Convert it: export STL or 3MF"),
        ("a.ply", PLY, "its header has no line 'end_header'"),
        ("a.ply", PLY + "end_header\n0 0 0\n", "it ends after 1 of its 4 vertex lines"),
        ("a.ply", PLY + "end_header\n0 0\n", "the vertex line '0 0' has too few numbers"),
        ("a.ply", PLY + "end_header\n0,5 0 0\n", "decimals take a point"),
        ("a.ply", PLY + "property real w\n", "'property real w' of its header is not understood"),
        ("a.ply", PLY.replace(" z", " w") + "end_header" + "\n0 0 0" * 4, "no property z"),
        ("a.3mf", "text", "not a whole ZIP archive"),
        ("a.glb", f"glTF\2\0\0\0\0\0\0\0{chr(len(DRACO))}\0\0\0JSON{DRACO}", "is compressed"),
        ("a.msh", "text", r"no line \$MeshFormat"),
        ("a.vtu", "text", "no tag <VTKFile>"),
        ("a.vtu", "<VTKFile></VTKFile>", "meshio does not know its layout"),
    ],
)
def test_a_refusal_gives_the_true_cause(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        Mesh(tmp_path / name)
