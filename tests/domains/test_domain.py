"""What every domain promises, checked against a membership rule that is written out here."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy.spatial import ConvexHull, KDTree
from scipy.spatial.transform import Rotation

from hessframe.domains import (
    Ball,
    Box,
    Cylinder,
    Domain,
    Ellipsoid,
    Implicit,
    Mesh,
    Polytope,
    Torus,
)
from hessframe.domains.convexity import convex_hull, is_convex
from hessframe.domains.stored.description import describe, rebuild
from hessframe.lattice import Lattice

TURN = Rotation.from_rotvec([0.3, 0.7, -0.4]).as_matrix()
AXIS = TURN[:, 2]
CLOUD = np.random.default_rng(1).uniform(-1, 1, (14, 3))
FACES = ConvexHull(CLOUD).equations
CUBE = np.array(list(product((-1.0, 1.0), repeat=3)))
QUADS = np.array(
    [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
)


def norm(p):
    return np.linalg.norm(p, axis=-1)


def in_box(p, lower, upper):
    return ((p > lower) & (p < upper)).all(axis=-1)


def in_cylinder(p, radius, height):
    q = p @ TURN
    return (norm(q[:, :2]) < radius) & (abs(q[:, 2]) < height / 2)


def in_torus(p):
    q = p @ TURN
    return np.hypot(norm(q[:, :2]) - 0.8, q[:, 2]) < 0.3


def peanut(p):
    return 1 - sum(np.exp(-4 * norm(p - [side, 0.1, 0]) ** 2) for side in (-0.55, 0.55)) * 2


def capsule(p):
    q = p @ TURN
    return np.maximum(1e3 * (q[:, 0] ** 2 + q[:, 1] ** 2 - 0.36), abs(q[:, 2]) - 0.7)


def cross(p):
    q = abs(p @ TURN)
    return np.minimum((q - [0.9, 0.3, 0.3]).max(axis=1), (q - [0.3, 0.9, 0.3]).max(axis=1))


class Rounded(Domain):
    """A user's own domain: a cube with rounded edges."""

    def __init__(self, scale, shift):
        self.scale, self.shift = scale, shift

    @property
    def bounds(self):
        return self.shift - 0.8 * self.scale, self.shift + 0.8 * self.scale

    def distance(self, points):
        q = abs(points - self.shift) - 0.5 * self.scale
        return norm(np.maximum(q, 0)) + np.minimum(q.max(axis=1), 0) - 0.3 * self.scale


class Placed:
    """Builds domains whose every point p is moved to shift + scale·p."""

    def __init__(self, scale, shift):
        self.scale, self.shift = scale, scale * shift * np.array([1, -0.7, 0.3])

    def at(self, p):
        return self.shift + self.scale * np.asarray(p, dtype=float)

    def back(self, x):
        return (x - self.shift) / self.scale

    def ball(self, center, radius):
        return Ball(self.at(center), self.scale * radius)

    def box(self, lower, upper):
        return Box(self.at(lower), self.at(upper))

    def cylinder(self, radius, height):
        return Cylinder(self.shift, self.scale * radius, self.scale * height, AXIS)

    def implicit(self, level, half=1.3):
        def moved(x, y, z):
            return level(self.back(np.column_stack([x, y, z])))

        return Implicit(moved, self.at([-half] * 3), self.at([half] * 3))

    def cubes(self, *corners):
        faces = np.vstack([QUADS + 8 * index for index in range(len(corners))])
        return Mesh(self.at(np.vstack(corners)), faces)


# name: (how to build it, who is inside, whether it is convex)
CASES = {
    "ball": (lambda s: s.ball([0.1, 0, 0.2], 0.9), lambda p: norm(p - [0.1, 0, 0.2]) < 0.9, True),
    "box": (
        lambda s: s.box([-1, -0.5, 0], [1, 0.7, 0.9]),
        lambda p: in_box(p, [-1, -0.5, 0], [1, 0.7, 0.9]),
        True,
    ),
    "ellipsoid": (
        lambda s: Ellipsoid(s.shift, s.scale * np.array([1, 0.3, 0.6]), TURN),
        lambda p: norm(p @ TURN / [1, 0.3, 0.6]) < 1,
        True,
    ),
    "cylinder": (lambda s: s.cylinder(0.6, 1.4), lambda p: in_cylinder(p, 0.6, 1.4), True),
    "torus": (lambda s: Torus(s.shift, 0.8 * s.scale, 0.3 * s.scale, AXIS), in_torus, False),
    "polytope": (
        lambda s: Polytope(s.at(CLOUD)),
        lambda p: (p @ FACES[:, :3].T + FACES[:, 3] < 0).all(axis=1),
        True,
    ),
    "lens": (
        lambda s: s.ball(0.6 * AXIS, 1) & s.ball(-0.6 * AXIS, 1),
        lambda p: (norm(p - 0.6 * AXIS) < 1) & (norm(p + 0.6 * AXIS) < 1),
        True,
    ),
    "cut ball": (
        lambda s: s.ball([0, 0, 0], 1) & s.box([-0.3, -0.2, -2], [2, 2, 0.6]),
        lambda p: (norm(p) < 1) & in_box(p, [-0.3, -0.2, -2], [2, 2, 0.6]),
        True,
    ),
    "ball and rod": (
        lambda s: s.ball([0.1, 0, 0], 0.6) | s.cylinder(0.3, 2),
        lambda p: (norm(p - [0.1, 0, 0]) < 0.6) | in_cylinder(p, 0.3, 2),
        False,
    ),
    "touching boxes": (
        lambda s: s.box([-1, -1, 0], [1, 0, 1]) | s.box([-1, 0, 0], [0, 1, 1]),
        lambda p: in_box(p, [-1, -1, 0], [1, 1, 1]) & ((p[:, 0] < 0) | (p[:, 1] < 0)),
        False,
    ),
    "flush notch": (
        lambda s: s.box([-1, -1, 0], [1, 1, 1]) - s.box([0, 0, 0], [1, 1, 1]),
        lambda p: in_box(p, [-1, -1, 0], [1, 1, 1]) & ((p[:, 0] < 0) | (p[:, 1] < 0)),
        False,
    ),
    "bitten ball": (
        lambda s: s.ball([0, 0, 0], 1) - s.ball([0.8, 0.3, 0.1], 0.7) - s.cylinder(0.2, 3),
        lambda p: (norm(p) < 1) & (norm(p - [0.8, 0.3, 0.1]) > 0.7) & ~in_cylinder(p, 0.2, 3),
        False,
    ),
    "peanut": (lambda s: s.implicit(peanut), lambda p: peanut(p) < 0, False),
    "convex kinks": (lambda s: s.implicit(capsule), lambda p: capsule(p) < 0, True),
    "reflex kinks": (lambda s: s.implicit(cross), lambda p: cross(p) < 0, False),
    "clipped, with NaN": (
        lambda s: s.implicit(lambda p: 0.4 - np.sqrt(1.16 - norm(p) ** 2), 0.8),
        lambda p: (norm(p) < 1) & in_box(p, -0.8, 0.8),
        True,
    ),
    "user's own": (
        lambda s: Rounded(s.scale, s.shift),
        lambda p: norm(np.maximum(abs(p) - 0.5, 0)) < 0.3,
        True,
    ),
    "convex mesh": (
        lambda s: s.cubes(CUBE * [0.8, 0.5, 0.4] @ TURN.T),
        lambda p: (abs(p @ TURN) < [0.8, 0.5, 0.4]).all(axis=1),
        True,
    ),
    "mesh with a cavity": (
        lambda s: s.cubes(CUBE, CUBE / 2),
        lambda p: in_box(p, -1, 1) & ~in_box(p, -0.5, 0.5),
        False,
    ),
    "overlapping meshes": (
        lambda s: s.cubes(CUBE / 2 - 0.25, CUBE / 2 @ TURN.T + 0.25),
        lambda p: in_box(p, -0.75, 0.25) | in_box((p - 0.25) @ TURN, -0.5, 0.5),
        False,
    ),
    "mesh less a ball": (
        lambda s: s.cubes(CUBE * 0.8) - s.ball([0.7, 0.6, 0], 0.6),
        lambda p: in_box(p, -0.8, 0.8) & (norm(p - [0.7, 0.6, 0]) > 0.6),
        False,
    ),
}
PLACES = {"plain": Placed(1, 0), "tiny and far": Placed(1e-6, 1e6)}

FAR = [
    name
    for name in CASES
    if name not in ("peanut", "reflex kinks", "clipped, with NaN", "user's own")
]


@cache
def boundary_cloud(name):
    """Boundary points about 0.02 apart, by bisection of the rule along random short segments."""
    inside, random = CASES[name][1], np.random.default_rng(2)
    starts = random.uniform(-1.3, 1.3, (200_000, 3))
    ends = starts + random.normal(0, 0.15, starts.shape)
    crossing = inside(starts) != inside(ends)
    return bisect(inside, starts[crossing], ends[crossing])


def bisect(inside, starts, ends):
    side = inside(starts)
    for _ in range(45):
        middle = (starts + ends) / 2
        same = (inside(middle) == side)[:, None]
        starts, ends = np.where(same, middle, starts), np.where(same, ends, middle)
    return starts


class Case:
    def __init__(self, name, place):
        build, self.inside, self.convex = CASES[name]
        self.name, self.place, self.domain = name, place, build(place)
        self.cloud = boundary_cloud(name)
        self.tree = KDTree(self.cloud)
        self.points = np.random.default_rng(3).uniform(-1.3, 1.3, (4000, 3))
        self.tolerance = 1e-7 if place.shift.any() else 1e-11

    def straddles(self, points, normals, step):
        """Whether the rule puts points of both sides within `step` of each of `points`."""
        around = np.random.default_rng(4).normal(size=(200, 1, 3)) + 0 * normals
        around = np.vstack([around / norm(around)[..., None], [normals, -normals]])
        sides = self.inside((points + step * around).reshape(-1, 3)).reshape(202, -1)
        return sides.any(axis=0) & ~sides.all(axis=0)


@pytest.fixture(
    scope="module",
    params=[*product(CASES, ["plain"]), *product(FAR, ["tiny and far"])],
    ids=", ".join,
)
def case(request):
    return Case(request.param[0], PLACES[request.param[1]])


def test_contains_and_the_sign_of_distance_follow_the_rule(case):
    points = case.points[:1000]
    assert (case.domain.contains(case.place.at(points)) == case.inside(points)).all()
    assert ((case.domain.distance(case.place.at(points)) < 0) == case.inside(points)).all()


def test_bounds_and_support_are_tight(case):
    lower, upper = map(case.place.back, case.domain.bounds)
    directions = np.vstack([-np.eye(3), np.eye(3), 2 * TURN])
    support = (case.domain.support(directions) - directions @ case.place.shift) / case.place.scale
    excess = support - (case.cloud @ directions.T).max(axis=0)
    assert excess.min() > -1e-4
    assert excess.max() < 0.1  # the cloud falls short of sharp corners
    assert np.r_[-lower, upper] == pytest.approx(support[:6], abs=1e-4)


def test_first_exit_is_where_a_fine_march_first_leaves(case):
    origins = case.points[case.inside(case.points)][:200]
    vectors = np.random.default_rng(5).normal(0, 0.5, origins.shape)
    t = case.domain.first_exit(case.place.at(origins), case.place.scale * vectors)

    steps = np.linspace(0, 1, 1001)
    path = origins[:, None] + steps[:, None] * vectors[:, None]
    outside = ~case.inside(path.reshape(-1, 3)).reshape(len(origins), -1)
    leaves = outside.any(axis=1)
    first = outside.argmax(axis=1)[leaves]
    exits = bisect(case.inside, path[leaves, first - 1], path[leaves, first])
    assert (np.isfinite(t) == leaves).all()
    found = origins[leaves] + t[leaves, None] * vectors[leaves]
    assert norm(found - exits).max() < case.tolerance

    ends = case.place.at(origins[leaves]) + t[leaves, None] * case.place.scale * vectors[leaves]
    assert case.domain.contains(ends).all()
    arms = ends - case.place.at(origins[leaves])
    assert (case.domain.first_exit(case.place.at(origins[leaves]), arms) == 1).all()


def test_survey_has_the_right_sign_and_a_safe_and_useful_size(case):
    lattice = Lattice.covering(*case.domain.bounds, 16)
    h = lattice.h / case.place.scale
    survey = case.domain.survey(lattice, 4 * lattice.h).ravel() / case.place.scale
    points = case.place.back(lattice.points(np.indices(lattice.shape).reshape(3, -1).T))
    gaps = case.tree.query(points)[0]  # at least the distance

    nodes = survey < -1e-6 * h
    assert case.inside(points[nodes]).all()
    assert (-survey <= gaps + 1e-6)[nodes].all()
    assert (
        np.median((-survey / np.minimum(gaps, 4 * h))[nodes]) > 0.4 or case.name == "convex kinks"
    )
    dropped = ~nodes & case.inside(points)
    assert case.straddles(points[dropped], np.zeros((dropped.sum(), 3)), 1e-3).all()


def test_nearest_is_a_boundary_point_that_no_other_beats(case):
    random = np.random.default_rng(6)
    near = random.choice(case.cloud, 400) + random.normal(0, 0.04, (400, 3))
    points = np.vstack([near, case.points[:100], 30 * case.points[:20]])
    feet, normals = case.domain.nearest(case.place.at(points))
    assert case.domain.contains(feet).all()
    feet = case.place.back(feet)
    gaps = norm(points - feet)

    assert case.straddles(feet, normals, 1e-5).all()
    slack = np.where(np.arange(len(points)) < 400, 1e-4, 1e-4 if case.convex else 0.01)
    assert (
        gaps <= case.tree.query(points)[0] + slack + 0.01 * case.inside(points) * (gaps > 0.1)
    ).all()
    signs = np.where(case.inside(points), -1, 1)[:, None]
    assert norm(normals - signs * (points - feet) / gaps[:, None]).max() < 1e-3
    if case.convex:
        heights = (case.cloud[::10] @ normals.T).max(axis=0) - (feet * normals).sum(axis=1)
        assert heights.max() < 1e-3


def test_normals_of_the_boundary_point_out(case):
    points = case.cloud[:300]
    normals = case.domain.normal(case.place.at(points))
    assert norm(normals) == pytest.approx(1)
    along = np.cross(normals, [0.3, 0.5, 0.8])
    assert case.inside(points - 1e-7 * normals + 1e-5 * along).all()
    assert not case.inside(points + 1e-7 * normals + 1e-5 * along).any()


def test_convexity_is_judged_rightly_and_the_hull_fits_closely(case):
    assert is_convex(case.domain) == case.convex
    assert case.convex or not case.domain.convex
    hull = convex_hull(case.domain)
    assert (hull is case.domain) == case.convex
    if not case.convex:
        assert hull.convex
        assert hull.distance(case.place.at(case.cloud[::10])).max() < 1e-4 * case.place.scale
        directions = case.points[:50] / norm(case.points[:50])[:, None]
        support = (hull.support(directions) - directions @ case.place.shift) / case.place.scale
        assert (support - (case.cloud @ directions.T).max(axis=0)).max() < 0.12


def test_a_description_rebuilds_the_domain(case):
    lattice = Lattice.covering(*case.domain.bounds, 16)
    description, arrays = pickle.loads(pickle.dumps(describe(case.domain, lattice)))
    copy = rebuild(json.loads(json.dumps(description)), arrays)
    points = case.cloud[:2000] + np.random.default_rng(7).normal(0, 0.01, (2000, 3))
    wrong = copy.contains(case.place.at(points)) != case.inside(points)
    if description["kind"] == "level":
        step = 0.15 * lattice.h / case.place.scale
        assert case.straddles(points[wrong], np.zeros((wrong.sum(), 3)), step).all()
    else:
        assert not wrong.any()


def test_no_points_give_no_answers(case):
    none = np.empty((0, 3))
    assert case.domain.distance(none).shape == case.domain.contains(none).shape == (0,)
    assert case.domain.first_exit(none, none).shape == case.domain.support(none).shape == (0,)
    assert case.domain.nearest(none)[1].shape == (0, 3)


@pytest.mark.parametrize("name", ["bitten ball", "overlapping meshes", "polytope", "torus"])
def test_a_pickled_domain_serves_several_threads_alike(name):
    domain = CASES[name][0](PLACES["plain"])
    copy = pickle.loads(pickle.dumps(domain))
    points = np.random.default_rng(8).uniform(-1, 1, (100, 3))
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(copy.nearest, [points] * 4))
    for answer in answers:
        np.testing.assert_array_equal(answer, domain.nearest(points))
    assert repr(pickle.loads(pickle.dumps(copy))) == repr(domain)
