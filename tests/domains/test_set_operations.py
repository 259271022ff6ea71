"""Seams and creases, at the lattice-aligned places that random points never find."""

import numpy as np
import pytest

from hessframe.domains import Ball, Box, Cylinder, Ellipsoid, Implicit, Polytope, Torus
from hessframe.domains.convexity import convex_hull
from hessframe.errors import InputError
from hessframe.fields import Sampled
from hessframe.lattice import Lattice

CUBE = Box([0, 0, 0], [1, 1, 1])
STEPS = np.indices((5, 5, 5)).reshape(3, -1).T - 2.0


def ell():
    return Box([0, 0, 0], [2, 1, 1]) | Box([0, 1, 0], [1, 2, 1])


def notched():
    return Box([0, 0, 0], [2, 2, 1]) - Box([1, 1, 0], [2, 2, 1])


def assert_same_on_a_lattice(domain, expected):
    np.testing.assert_allclose(domain.bounds, expected.bounds, atol=1e-7)
    lattice = Lattice.covering(*expected.bounds, 8)
    points = lattice.points(np.indices(lattice.shape).reshape(3, -1).T)
    survey, wanted = (each.survey(lattice, lattice.h).ravel() for each in (domain, expected))
    np.testing.assert_allclose(np.minimum(survey, 0), np.minimum(wanted, 0), atol=1e-9)
    assert (domain.contains(points) == expected.contains(points)).all()
    nodes = points[wanted < -1e-9]
    origins, arms = (
        np.repeat(nodes, len(STEPS), axis=0),
        np.tile(lattice.h * STEPS, (len(nodes), 1)),
    )
    np.testing.assert_allclose(domain.first_exit(origins, arms), expected.first_exit(origins, arms))


def test_boxes_that_touch_along_faces_make_one_box():
    halves = (
        Box([0, 0, 0], [0.5, 1, 1]) | Box([0.5, 0, 0], [1, 0.5, 1]) | Box([0.5, 0.5, 0], [1, 1, 1])
    )
    assert_same_on_a_lattice(halves, CUBE)
    assert halves.distance([[0.5, 0.5, 0.4]]) == pytest.approx(-0.4)
    assert halves.normal([[0.5, 0.25, 1], [0.5, 0.5, 0]]).tolist() == [[0, 0, 1], [0, 0, -1]]


def test_a_flush_cut_leaves_no_skin():
    assert_same_on_a_lattice(Box([0, 0, 0], [2, 1, 1]) - Box([1, 0, 0], [2, 1, 1]), CUBE)
    assert_same_on_a_lattice(notched(), ell())


def test_a_filled_cavity_leaves_no_wall():
    ball = Ball([0.5, 0.5, 0.5], 0.25)
    assert_same_on_a_lattice((CUBE - ball) | ball, CUBE)


def test_stacked_cylinders_make_one_cylinder():
    stack = Cylinder([0, 0, -0.5], height=1) | Cylinder([0, 0, 0.5], height=1)
    assert_same_on_a_lattice(stack, Cylinder())


@pytest.mark.parametrize("build", [ell, notched])
def test_the_nearest_point_beside_a_reflex_edge_is_on_it(build):
    feet, normals = build().nearest([[0.97, 0.96, 0.5], [0.9, 1.0, 0.5]])
    np.testing.assert_allclose(feet, [[1, 1, 0.5]] * 2, atol=1e-12)
    np.testing.assert_allclose(normals, [[0.6, 0.8, 0], [1, 0, 0]], atol=1e-12)


def test_points_beyond_the_rim_of_a_lens_project_onto_it():
    lens = Ball([0, 0, 0.6]) & Ball([0, 0, -0.6])
    angles = np.linspace(0, 6, 20)
    outwards = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    away = outwards + np.array([0, 0, 0.3])
    for reach in (1e-3, 1, 100):
        feet, normals = lens.nearest(0.8 * outwards + reach * away)
        np.testing.assert_allclose(feet, 0.8 * outwards, atol=1e-5)
        np.testing.assert_allclose(normals, away / np.sqrt(1.09), atol=1e-4)
    np.testing.assert_allclose(lens.bounds[1], [0.8, 0.8, 0.4], atol=1e-5)


def test_a_level_with_kinks_has_the_bounds_and_projections_of_its_shape():
    axis = np.array([2, -3, 6]) / 7

    def level(x, y, z):
        along = axis[0] * x + axis[1] * y + axis[2] * z
        return np.maximum(1e3 * (x * x + y * y + z * z - along**2 - 0.36), abs(along) - 0.7)

    domain, shape = Implicit(level, [-1.3] * 3, [1.3] * 3), Cylinder([0, 0, 0], 0.6, 1.4, axis)
    np.testing.assert_allclose(domain.bounds, shape.bounds, atol=1e-6)
    points = np.random.default_rng(2).normal(0, 10, (400, 3))
    np.testing.assert_allclose(domain.nearest(points), shape.nearest(points), atol=2e-4)


@pytest.mark.parametrize(
    "build",
    [
        lambda: CUBE - Box([0.613, -1, -1], [0.615, 2, 2]),
        lambda: Box([0, 0, 0], [0.613, 1, 1]) | Box([0.615, 0, 0], [1, 1, 1]),
        lambda: Implicit(lambda x, y, z: 0.001 - abs(x - 0.614), [0, 0, 0], [1, 1, 1]),
    ],
)
def test_a_segment_does_not_jump_a_slit(build):
    origins = np.random.default_rng(0).uniform(0.3, 0.6, (200, 3))
    t = build().first_exit(origins, np.tile([0.35, 0.1, -0.2], (200, 1)))
    np.testing.assert_allclose(t, (0.613 - origins[:, 0]) / 0.35, atol=1e-14)


@pytest.mark.parametrize(
    "level",
    [
        lambda s: 1e-30 * s,
        lambda s: np.tanh(300 * s),
        lambda s: s**3,
        np.cbrt,
        lambda s: np.where(s < 0, -1, 1),
        lambda s: -np.sqrt(-s),
    ],
    ids=["tiny", "saturated", "triple root", "cusp", "jump", "NaN outside"],
)
def test_only_the_sign_of_a_level_matters(level):
    domain = Implicit(lambda x, y, z: level(x * x + y * y + z * z - 1), [-1.2] * 3, [1.3] * 3)
    rays = np.random.default_rng(1).normal(size=(50, 3))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    np.testing.assert_allclose(domain.first_exit(0 * rays, 2 * rays), 0.5, atol=1e-14)
    assert domain.contains(rays).all()
    np.testing.assert_allclose(domain.normal(rays), rays, atol=1e-3)
    lattice = Lattice.covering(*Ball().bounds, 10)
    nodes = [each.survey(lattice, 1) < -1e-6 * lattice.h for each in (domain, Ball())]
    np.testing.assert_array_equal(*nodes)


def test_the_hull_of_a_drilled_box_is_the_box():
    hull = convex_hull(CUBE - Cylinder([0.5, 0.5, 0.5], 0.2))
    assert isinstance(hull, Box)
    np.testing.assert_array_equal(hull.bounds, CUBE.bounds)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: CUBE & Box([1, 0, 0], [2, 1, 1]), "empty"),
        (lambda: Ball() & Ball([1.5, 1.5, 0]), "empty"),
        (lambda: CUBE - CUBE, "empty"),
        (lambda: Ball() - Ball(radius=2), "empty"),
        (lambda: Implicit(lambda x, y, z: 1, [0, 0, 0], [1, 1, 1]), "empty"),
        (lambda: Implicit(np.ones((3, 3, 3)), [0, 0, 0], [1, 1, 1]), "level must be a function"),
        (lambda: Implicit(lambda p: p, [0, 0, 0], [1, 1, 1]), "level must be a function of 3"),
        (
            lambda: Implicit(Sampled(-np.ones((2, 2, 2)), *CUBE.bounds), [0, 0, 0], [1, 1, 2]),
            "level: .*not cover",
        ),
        (lambda: CUBE.contains(STEPS.T), r"points must have shape \(m, 3\)"),
        (lambda: Ball(radius=0), "radius must be positive"),
        (lambda: Ball([0]), "center must have shape"),
        (lambda: Box([0, 0, 0], [1, 0, 1]), "lower must be below upper"),
        (lambda: Ellipsoid([0, 0, 0], [1, -1, 1]), "axes must be positive"),
        (lambda: Ellipsoid([0, 0, 0], [1, 2, 1], np.ones((3, 3))), "rotation must"),
        (lambda: Cylinder(axis=[0, 0, 0]), "axis must not be zero"),
        (lambda: Torus(minor=2), "minor must be less"),
        (lambda: Polytope(STEPS[:25]), "points lie in one plane"),
    ],
)
def test_empty_and_malformed_domains_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
