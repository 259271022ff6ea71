from itertools import product

import numpy as np
import pytest
from scipy.spatial import ConvexHull

import hessframe as hf
from hessframe.gallery import rotation
from hessframe.hull.simplex import locate
from hessframe.hull.tree import tree_of

CORNERS = np.array(list(product((-0.4, 0.4), (-0.3, 0.3), (-0.25, 0.25)))) @ rotation().T
DOMAINS = {
    "ball": hf.Ball((0.1, 0, 0), 0.5),
    "box": hf.Box((-0.5, -0.4, -0.45), (0.5, 0.4, 0.45)),
    "turned box": hf.Polytope(CORNERS),
    "cylinder": hf.Cylinder(radius=0.4, height=0.7, axis=(1, 2, 3)),
}
OBSTACLES = {
    "bowl": lambda x, y, z: x * x + y * y + z * z,
    "plane": lambda x, y, z: 1e3 + x - 2 * y,
    "constant": lambda x, y, z: 0 * x,
    "pyramid": lambda x, y, z: abs(x) + abs(y) + abs(z),
    "steps": lambda x, y, z: np.round(3 * x) ** 2 + np.round(4 * y + z),
    "noise": lambda x, y, z: np.sin(1e4 * (x + np.e * y + np.pi * z) ** 2),
    "wells": lambda x, y, z: (x * x - 0.06) ** 2 * 20 + (y + x / 2) ** 2 + z * z,
}


def lower_hull(samples, points):
    top = np.append(samples[:, :3].mean(axis=0), samples[:, 3].max() + 1)  # so that none is flat
    planes = ConvexHull(np.vstack([samples, top]) - top).equations
    planes = planes[planes[:, 3] < -1e-7]
    heights = -((points - top[:3]) @ planes[:, :3].T + planes[:, 4]) / planes[:, 3]
    return heights.max(axis=1) + top[3]


@pytest.mark.parametrize("seed", range(4))
def test_facets_agree_with_qhull(seed):
    random = np.random.default_rng(seed)
    places = np.vstack([random.uniform(-9, 9, (400, 3)), list(product((-10, 10), repeat=3))])
    samples = np.column_stack([places, (places**2).sum(1) / 300 + seed * random.random(408) / 9])
    tree, points = tree_of(samples)[0], random.uniform(-10, 10, (200, 3))
    keys, before = random.integers(1, 2**63, 408), np.tile(np.arange(200) - 1, (3, 1)).T.copy()
    facets, weights = locate(tree, keys, points, np.full(200, -1), 0 * points, before)
    found = np.einsum("mk,mkj->mj", weights, tree.samples[facets])
    assert weights.min() > -1e-9
    np.testing.assert_allclose(found[:, :3], points, atol=1e-10)
    np.testing.assert_allclose(found[:, 3], lower_hull(samples, points), atol=1e-10)


# At n=12 the estimate for these obstacles reaches the warning's threshold, on some domains or all.
ALLOWED = dict.fromkeys(
    ["pyramid", "steps", "noise", "wells"], pytest.mark.filterwarnings("ignore:the error at")
)


@pytest.mark.parametrize("domain", DOMAINS.values(), ids=DOMAINS)
@pytest.mark.parametrize("name", [pytest.param(n, marks=ALLOWED.get(n, ())) for n in OBSTACLES])
def test_an_envelope_is_convex_and_no_higher_than_qhulls(name, domain):
    g = OBSTACLES[name]
    u = hf.solve(hf.ConvexEnvelope(g), domain, hf.Dirichlet(g), n=12)
    nodes, values = u.points[: u.nodes], u.values[: u.nodes]
    assert (values <= lower_hull(np.column_stack([u.points, g(*u.points.T)]), nodes) + 1e-7).all()
    np.testing.assert_allclose(
        lower_hull(np.column_stack([nodes, values]), nodes), values, atol=1e-6
    )
    if name in ("bowl", "plane", "constant", "pyramid"):
        assert u.contact[: u.nodes].all()


@pytest.mark.parametrize("n", [9, 16])
def test_concave_data_hold_u_down_at_the_corners_of_a_turned_box(n):
    data = hf.Dirichlet(lambda x, y, z: -(x * x + y * y + z * z))
    with pytest.warns(hf.AccuracyWarning, match="the error at"):  # u jumps at the boundary
        u = hf.solve(hf.MongeAmpere(0), DOMAINS["turned box"], data, n=n)
    np.testing.assert_allclose(u.values[: u.nodes], -(CORNERS[0] @ CORNERS[0]), atol=1e-9)


def test_an_obstacle_may_be_infinite():
    def g(x, y, z):
        return np.where(x * x + y * y + z * z < 1e-12, 0, np.inf)

    u = hf.solve(hf.ConvexEnvelope(g), hf.Ball(), hf.Dirichlet(1), n=16)
    np.testing.assert_allclose(u.values, np.linalg.norm(u.points, axis=1), atol=5e-3)
