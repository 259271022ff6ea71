"""Holes, T-junctions, sheets and two-sided faces."""

import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

from hessframe.domains import Mesh
from hessframe.errors import AccuracyWarning, InputError

TURN = Rotation.from_rotvec([0.3, 0.7, -0.4]).as_matrix()
CUBE = trimesh.creation.box()
BALL = trimesh.creation.icosphere(3)
POINTS = np.random.default_rng(0).uniform(-1.2, 1.2, (1000, 3))


def soup(*parts):
    corners = np.vstack(parts)
    return Mesh(corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3))


def assert_solid(mesh, whole, tolerance=1e-12):
    """Rebuilding it, as a saved solution does, gives the same and repeats no warning."""
    for each in (mesh, Mesh(mesh.vertices, mesh.faces)):
        np.testing.assert_allclose(each.distance(POINTS), whole.distance(POINTS), atol=tolerance)


def test_a_missing_triangle_is_put_back_and_its_place_named():
    vertices = BALL.vertices - BALL.triangles_center[0] + [0.25, 0.5, 0.75]
    with pytest.warns(AccuracyWarning, match=r"closed a hole at \(0.25, 0.5, 0.75\)"):
        mesh = Mesh(vertices, BALL.faces[1:])
    assert_solid(mesh, Mesh(vertices, BALL.faces))


@pytest.mark.parametrize("seed", range(5))
def test_ragged_holes_that_touch_one_another_are_closed(seed):
    random = np.random.default_rng(seed)
    near = np.linalg.norm(BALL.triangles_center - BALL.vertices[seed], axis=1) < 0.35
    lost = random.random(len(near)) < np.where(near, 0.6, 0.01)
    with pytest.warns(AccuracyWarning, match="holes, the largest at"):
        mesh = Mesh(BALL.vertices, BALL.faces[~lost])
    assert_solid(mesh, Mesh(BALL), 0.05)


def test_a_hole_that_is_not_convex_gets_a_cap_in_its_plane():
    cube = CUBE.subdivide().subdivide().subdivide()
    x, y, z = cube.triangles_center.T
    lost = (z > 0.49) & (np.maximum(abs(x), abs(y)) < 0.25) & ((abs(x) > 0.125) | (y < -0.125))
    with pytest.warns(AccuracyWarning, match="closed a hole"):
        mesh = soup(cube.triangles[~lost] @ TURN)
    assert_solid(mesh, soup(CUBE.triangles @ TURN))


def test_a_hole_with_a_very_long_rim_is_closed():
    rod = trimesh.creation.cylinder(0.1, 2, sections=300)
    with pytest.warns(AccuracyWarning, match="closed a hole"):
        mesh = Mesh(rod.vertices, rod.faces[rod.face_normals[:, 2] < 0.5])
    assert_solid(mesh, Mesh(rod))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_t_junctions_are_closed(seed, precision):
    random = np.random.default_rng(seed)
    corners = list(CUBE.triangles @ TURN)
    for _ in range(30):
        a, b, c = np.roll(corners.pop(random.integers(len(corners))), random.integers(3), axis=0)
        middle = a + random.uniform(0.2, 0.8) * (b - a)
        corners += [[a, middle, c], [middle, b, c]]
    with pytest.warns(AccuracyWarning, match="T-junctions"):
        mesh = soup(np.array(corners, dtype=precision))
    assert_solid(mesh, soup(CUBE.triangles @ TURN), 1e-6)


@pytest.mark.parametrize("back", [[2, 1, 0], [0, 2, 1]])
@pytest.mark.parametrize("interleaved", [False, True])
def test_a_two_sided_model_is_its_solid_without_its_sheets(back, interleaved):
    def two_sided(*parts):
        front = np.vstack(parts)
        return soup(np.stack([front, front[:, back]], axis=int(interleaved)).reshape(-1, 3, 3))

    assert_solid(two_sided(CUBE.triangles), Mesh(CUBE))
    beside = CUBE.triangles + np.array([1, 0, 0])
    assert_solid(two_sided(CUBE.triangles, beside), soup(CUBE.triangles, beside))
    for sheet in (1 + np.eye(3), [*CUBE.triangles[0, :2], (-2, 0, 2)]):
        with pytest.warns(AccuracyWarning, match="left out 1 face"):
            mesh = two_sided(CUBE.triangles, [sheet])
        assert_solid(mesh, Mesh(CUBE))
    with pytest.raises(InputError, match="is not closed") as refusal:
        two_sided(CUBE.triangles[CUBE.face_normals[:, 2] < 0.5])
    assert "flat" not in str(refusal.value)


def test_the_back_of_a_quadrilateral_may_have_the_other_diagonal():
    quads = [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
    both = [side for quad in quads for side in (quad, quad[::-1])]
    assert_solid(Mesh(CUBE.vertices @ TURN, both), Mesh(CUBE.vertices @ TURN, quads))


def test_a_single_wall_between_two_rooms_is_left_out():
    left = CUBE.triangles
    right = (left * [-1, 1, 1] + [1, 0, 0])[CUBE.face_normals[:, 0] < 0.5]
    with pytest.warns(AccuracyWarning, match="left out 2 faces"):
        mesh = soup(left, right)
    assert_solid(mesh, Mesh(trimesh.creation.box(bounds=[(-0.5, -0.5, -0.5), (1.5, 0.5, 0.5)])))


@pytest.mark.parametrize("height", [-0.9, 0, 0.7])
def test_a_sheet_and_a_wide_open_bowl_are_refused(height):
    with pytest.raises(InputError, match="is not closed: the surface is open along"):
        Mesh(BALL.vertices, BALL.faces[BALL.triangles_center[:, 2] < height])
