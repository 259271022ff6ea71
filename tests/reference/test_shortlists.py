"""A review finds the least second difference of all E_k, although it builds few stencils."""

from functools import cache
from itertools import product

import numpy as np
import pytest

import hessframe as hf
from hessframe.gallery import rotation
from hessframe.lattice import Lattice
from hessframe.reference.cloud import Cloud
from hessframe.reference.extreme.shortlists import Shortlists
from hessframe.reference.generalised import StencilBuilder
from hessframe.reference.least_squares import SOLVED
from hessframe.system import Rows

WIDTH = 5
VECTORS = hf.load_tables().directions(WIDTH)
DOMAINS = {
    "ellipsoid": hf.Ellipsoid((0.1, 0, 0), (0.5, 0.45, 0.35), rotation()),
    "tetrahedron": hf.Polytope(
        [[-0.4, -0.4, -0.4], [0.6, -0.4, -0.3], [-0.2, 0.6, -0.4], [-0.3, -0.2, 0.6]]
    ),
    "notched": hf.Box((-0.5, -0.2, -0.12), (0.5, 0.2, 0.12)) - hf.Ball((0.1, 0.2, 0), 0.15),
}
FUNCTIONS = {
    "cone": lambda x, noise: np.linalg.norm(x - (0.03, -0.1, 0.02), axis=1),
    "saddle": lambda x, noise: np.exp((x @ rotation((2, 1, 0.3))) ** 2 @ (-1, 0.5, 2)),
    "kinks": lambda x, noise: np.abs(x @ rotation((0.3, 1, 2)) - 0.05)[:, :2].sum(axis=1) * 1e-40,
    "noisy": lambda x, noise: 1e40 * (np.hypot(x[:, 0] + x[:, 2], x[:, 1]) + 1e-3 * noise),
}


@cache
def everything(name, n=22, count=250):
    """A builder, some nodes, and all their stencils."""
    domain = DOMAINS[name]
    cloud = Cloud.sample(domain, Lattice.covering(*domain.bounds, n), 2 * WIDTH)
    builder = StencilBuilder(cloud, VECTORS, WIDTH)
    nodes = np.sort(np.random.default_rng(0).choice(cloud.nodes, count, replace=False))
    return (
        builder,
        nodes,
        builder(nodes.repeat(len(VECTORS)), np.tile(np.arange(len(VECTORS)), count)),
    )


def reviewed(builder, values):
    shortlists, count = Shortlists(builder), builder.cloud.nodes
    shortlists.review(values, np.full(count, np.inf))
    rows = Rows(np.zeros((count, 4), np.int32), np.zeros((count, 4)), np.zeros(count))
    return shortlists.write_least(values, 0, count, rows) * builder.cloud.lattice.h**2


# Where arms may be blocked a review is slow, and a smooth or flat u adds nothing to the test.
CASES = [
    *product(["ellipsoid", "tetrahedron"], FUNCTIONS),
    *product(["notched"], ["cone", "noisy"]),
]


@pytest.mark.parametrize(("name", "function"), CASES)
def test_one_review_finds_what_brute_force_finds(name, function):
    builder, nodes, (columns, weights) = everything(name)
    points = builder.cloud.points
    u = FUNCTIONS[function](points, np.random.default_rng(1).normal(size=len(points)))
    d = (weights * (u[columns] - u[nodes.repeat(len(VECTORS)), None])).sum(axis=1)
    least = d.reshape(len(nodes), -1).min(axis=1)
    np.testing.assert_allclose(
        reviewed(builder, u)[nodes], least, rtol=0, atol=SOLVED * np.abs(u).max()
    )


def test_most_stencils_are_never_built(monkeypatch):
    builder, built, build = everything("ellipsoid")[0], [], StencilBuilder.__call__
    monkeypatch.setattr(
        StencilBuilder,
        "__call__",
        lambda self, *pairs: built.append(len(pairs[0])) or build(self, *pairs),
    )
    reviewed(builder, FUNCTIONS["cone"](builder.cloud.points, None))
    assert sum(built) < 0.25 * builder.cloud.nodes * len(VECTORS)
