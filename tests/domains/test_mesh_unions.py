"""Meshes whose parts overlap, touch or cross themselves, against independent answers."""

import operator
from functools import reduce

import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

from hessframe.domains import Box, Mesh
from hessframe.errors import AccuracyWarning
from hessframe.lattice import Lattice


def box(lower, upper, inwards=False):
    corners = np.array(trimesh.creation.box(bounds=(lower, upper)).triangles)
    return corners[:, ::-1] if inwards else corners


def soup(*parts):
    corners = np.vstack(parts)
    return Mesh(corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3))


def windings(corners, points):
    """The sum of the faces' solid angles, over 4π."""
    a, b, c = np.moveaxis(corners - points[:, None, None], 2, 0)
    la, lb, lc = (np.linalg.norm(each, axis=2) for each in (a, b, c))
    below = la * lb * lc + (a * b).sum(2) * lc + (b * c).sum(2) * la + (c * a).sum(2) * lb
    return np.arctan2((a * np.cross(b, c)).sum(2), below).sum(1) / (2 * np.pi)


def assert_bounds(mesh, inside, random, count=150, tolerance=1e-7):
    """Every query of `mesh` is that of the solid whose points are `inside`."""
    lower, upper = mesh.bounds
    size = (upper - lower).max()
    starts, ends = random.uniform(lower - size / 5, upper + size / 5, (2, count, 3))
    assert (mesh.contains(starts) == inside(starts)).all()

    # The side changes at each crossing, and nowhere else.
    t = mesh._crossings(starts, ends - starts)
    trials = np.hstack([np.tile(np.linspace(0, 1, 9), (count, 1)), t - tolerance, t + tolerance])
    rows, columns = np.nonzero(np.isfinite(trials))
    along = trials[rows, columns, None]
    sides = inside(starts[rows] + along * (ends - starts)[rows]) != inside(starts)[rows]
    assert (sides == (t[rows] < along).sum(axis=1) % 2).all()

    feet, normals = mesh.nearest(starts)
    step = tolerance * size * normals
    # Beyond a sharp crease, a step may come out again.
    within, flat = inside(starts), (normals * mesh.normal(feet)).sum(axis=1) > 1 - 1e-12
    assert inside(feet - step)[within | flat].all()
    assert not inside(feet + step)[~within | flat].any()
    gaps = np.abs(mesh.distance(starts))
    crossings = starts[:, None] + t[..., None] * (ends - starts)[:, None]
    crossings = crossings[np.isfinite(t)]
    assert (gaps - tolerance * size <= np.linalg.norm(starts[:, None] - crossings, axis=2).T).all()

    lattice = Lattice.covering(lower, upper, 12)
    points = lattice.points(np.indices(lattice.shape).reshape(3, -1).T)
    wanted = np.clip(mesh.distance(points), -lattice.h, lattice.h)
    np.testing.assert_allclose(mesh.survey(lattice, lattice.h).ravel(), wanted, atol=1e-6 * size)
    np.testing.assert_array_equal(
        Mesh(mesh.vertices, mesh.faces).distance(starts), mesh.distance(starts)
    )


def boxes_on_a_grid(random):
    """They share corners, edges and faces, and all reach the floor, so none is a cavity."""
    lower = random.integers(0, 3, (random.integers(2, 7), 3)) * [1, 1, 0]
    return np.stack([lower, lower + random.integers(1, 3, lower.shape)], axis=1).astype(float)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["aligned", "turned", "far", "single", "any way", "shuffled"])
def test_boxes_that_share_corners_edges_and_faces_are_united(seed, kind):
    random = np.random.default_rng(seed)
    boxes = boxes_on_a_grid(random)
    turn = np.eye(3) if kind == "aligned" else Rotation.random(None, random).as_matrix()
    scale, shift = (1e-3, 5.0) if kind == "far" else (1.0, 0.0)
    corners = scale * np.vstack([box(*each) for each in boxes]) @ turn.T + shift
    if kind == "single":  # as an STL file keeps them
        corners = corners.astype(np.float32)
    if kind == "any way":
        flipped = random.random(len(corners)) < 0.5
        corners[flipped] = corners[flipped, ::-1]
    if kind == "shuffled":
        corners = random.permutation(corners)

    def inside(points):
        local = ((points - shift) @ turn / scale)[:, None]
        return ((local > boxes[:, 0]) & (local < boxes[:, 1])).all(axis=2).any(axis=1)

    mesh = soup(corners)
    assert_bounds(mesh, inside, random, tolerance=3e-5 if kind == "single" else 1e-6)
    # These points lie in the buried walls, and on the lines where those meet.
    points = np.indices((9, 9, 5)).reshape(3, -1).T / 2
    union = reduce(operator.or_, (Box(*each) for each in boxes))
    depths = union.nearest(points)[0] - points
    found = mesh.distance(scale * points @ turn.T + shift) / scale
    np.testing.assert_allclose(np.abs(found), np.linalg.norm(depths, axis=1), atol=1e-5)
    assert (found[union.contains(points)] < 1e-5).all()


@pytest.mark.parametrize("seed", range(4))
def test_random_parts_are_united(seed):
    random = np.random.default_rng(seed)
    shapes = [
        trimesh.creation.icosphere(1),
        trimesh.creation.cylinder(0.5, 2.5, sections=9),
        trimesh.creation.torus(1, 0.4, 8, 5),
        trimesh.creation.box((2, 1.5, 1)),
    ]
    parts = [
        shape.triangles @ Rotation.random(None, random).as_matrix() + random.uniform(-1, 1, 3)
        for shape in shapes
    ]
    mesh = soup(parts[0][:, ::-1], *parts[1:])
    assert_bounds(mesh, lambda points: windings(np.vstack(parts), points) > 0.5, random)


@pytest.mark.parametrize("seed", range(2))
def test_a_surface_that_passes_through_itself_is_united(seed):
    random = np.random.default_rng(seed)
    tube = trimesh.creation.box((1, 0.5, 0.5)).subdivide().subdivide().subdivide()
    along, out, up = tube.vertices.T
    angle, radius = 7.5 * along, 1 - out + 0.1 * along  # more than a full turn
    bent = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), up + seed * along / 9])
    corners = bent[tube.faces]
    assert windings(corners, np.array([[-0.9, 0.01, 0.01]])) == pytest.approx(2)
    flipped = random.random(len(corners))[:, None, None] < 0.5
    mesh = soup(np.where(flipped, corners[:, ::-1], corners))
    assert_bounds(mesh, lambda points: windings(corners, points) > 0.5, random, count=60)


def test_the_copies_of_a_shared_face_may_come_first():
    corners = np.vstack([box([0, 0, 0], [x, 1, 1]) for x in (1, 2)])
    mesh = soup(corners[np.argsort(corners[..., 0].max(axis=1), kind="stable")])
    assert_bounds(mesh, Box([0, 0, 0], [2, 1, 1]).contains, np.random.default_rng(0))


def test_a_void_between_overlapping_parts_stays_empty():
    ball = trimesh.creation.icosphere(2).triangles
    mesh = soup(*(ball + 1.2 * np.array(place) for place in np.ndindex(2, 2, 2)))
    assert mesh.contains([(0.6, 0.6, 0.6), (0.6, 0.6, 0.1)]).tolist() == [False, True]


@pytest.mark.parametrize("reach", [0.2, 40])
def test_a_rod_through_a_hollow_part_leaves_the_rest_of_its_cavity(reach):
    outer, cavity = ([0, 0, 0], [4, 4, 4]), ([1, 1, 1], [3, 3, 3])
    rod = ([-reach, 1.5, 1.5], [2.5, 2.2, 2.2])
    mesh = soup(box(*outer), box(*cavity, inwards=True), box(*rod))
    wanted = (Box(*outer) - Box(*cavity)) | Box(*rod)
    assert_bounds(mesh, wanted.contains, np.random.default_rng(0))


def test_cavities_may_overlap_and_hold_a_part_that_rests_on_their_floor():
    outer, rests = ([0, 0, 0], [6, 6, 6]), ([1.5, 1.5, 1], [2.5, 2.5, 2])
    first, second = ([1, 1, 1], [4, 4, 4]), ([3, 3, 3], [5, 5, 5])
    mesh = soup(box(*outer), box(*first, inwards=True), box(*second, inwards=True), box(*rests))
    wanted = (Box(*outer) - Box(*first) - Box(*second)) | Box(*rests)
    assert_bounds(mesh, wanted.contains, np.random.default_rng(0))
    with pytest.warns(AccuracyWarning, match=r"about \(4, 4, 4\) .* taken as solid"):
        soup(box(*outer), box(*first), box(*second))


def test_a_segment_through_an_edge_or_a_corner_crosses_once():
    turn = Rotation.from_rotvec([0.3, 0.7, -0.4]).as_matrix()
    ball = trimesh.creation.icosphere(2)
    corners = ball.triangles @ turn
    targets = np.vstack([corners[:, 0], corners[:, :2].mean(axis=1)])
    t = soup(corners)._crossings(-2 * targets, 4 * targets)
    np.testing.assert_allclose(t, np.tile([0.25, 0.75], (len(t), 1)))


def test_an_overlap_that_cannot_be_sorted_into_parts_is_warned_of():
    random = np.random.default_rng(0)
    corners = random.permutation(np.vstack([box([0, 0, 0], [x, 1, 1]) for x in (1, 2)]))
    corners[::2] = corners[::2, ::-1]
    with pytest.warns(AccuracyWarning, match=r"overlaps itself near \("):
        soup(corners)
