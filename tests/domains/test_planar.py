"""Planar and periodic domains, against matplotlib's paths and against brute force."""

from itertools import product

import numpy as np
import pytest
from matplotlib.path import Path

import hessframe as hf
from hessframe.domains.quadrature import Surface


def star(seed, count):
    random = np.random.default_rng(seed)
    angles = 2 * np.pi * (np.arange(count) + random.uniform(0, 0.8, count)) / count
    radii = random.uniform(0.3, 1, count)[:, None]
    return (7, -3) + radii * np.column_stack([np.cos(angles), np.sin(angles)])[:: (-1) ** seed]


class Disc(hf.Domain):
    bounds = -np.ones(2), np.ones(2)

    def distance(self, points):
        return np.hypot(*points.T) - 1


DOMAINS = {
    "ball": hf.Ball((1, 2), 0.5),
    "box": hf.Box((0, 0), (2, 1)),
    "ellipse": hf.Ellipsoid((0.1, 0), (0.6, 0.3), [[0.8, -0.6], [0.6, 0.8]]),
    "polytope": hf.Polytope(star(0, 9)),
    "polygon": hf.Polygon(star(1, 11)),
    "implicit": hf.Implicit(lambda x, y: x**4 + 2 * y**4 - 1, (-2, -2), (2, 2)),
    "union": hf.Box((0, 0), (2, 1)) | hf.Box((0, 1), (1, 2)),
    "lens": hf.Ball((0, 0), 1) & hf.Ball((0.7, 0.4), 1),
    "plate": hf.Polygon(star(2, 7)) - hf.Ball((7, -3), 0.2),
    "a user's": Disc(),
}


@pytest.mark.parametrize("seed, count", list(product(range(4), (5, 300))))
def test_a_polygon_holds_what_matplotlib_says(seed, count):
    vertices = star(seed, count)
    polygon = hf.Polygon(np.vstack([vertices, vertices[:1]]))
    x = np.random.default_rng(0).uniform(*polygon.bounds, (3000, 2))
    assert np.array_equal(polygon.contains(x), Path(vertices).contains_points(x))


@pytest.mark.parametrize("domain", DOMAINS.values(), ids=DOMAINS)
def test_the_queries_agree_with_dense_samples(domain):
    from scipy.spatial import KDTree

    random, (lower, upper) = np.random.default_rng(0), np.array(domain.bounds)
    x, outline = (
        random.uniform(lower - 0.3, upper + 0.3, (300, 2)),
        Surface.of(domain, 10**5).points,
    )
    feet, normals = domain.nearest(x)
    gaps = np.linalg.norm(x - feet, axis=1)
    assert np.abs(gaps - KDTree(outline).query(x)[0]).max() < 2e-3
    assert np.abs(np.abs(((x - feet) * normals).sum(axis=1)) - gaps).max() < 1e-4
    assert np.allclose([outline.min(axis=0), outline.max(axis=0)], domain.bounds, atol=2e-3)
    ways = random.normal(size=(5, 2))
    assert np.allclose(domain.support(ways), (outline @ ways.T).max(axis=0), atol=5e-3)

    x = x[domain.contains(x)]
    steps, t = random.normal(size=x.shape), np.linspace(0, 1, 2001)
    inside = domain.contains((x[:, None] + t[:, None] * steps[:, None]).reshape(-1, 2))
    first = np.where(inside.reshape(len(x), -1), 1, t).min(axis=1)
    assert np.abs(np.minimum(domain.first_exit(x, steps), 1) - first).max() < 1e-3


@pytest.mark.parametrize("domain", DOMAINS.values(), ids=DOMAINS)
def test_a_quadratic_is_exact_and_saves(domain, tmp_path):
    def exact(x, y):
        return x * x + x * y + 2 * y * y

    u = hf.solve(hf.MongeAmpere(7), domain, hf.Dirichlet(exact), n=24, tol=1e-9)
    x = np.random.default_rng(0).uniform(*domain.bounds, (500, 2))
    x = x[domain.distance(x) < -1e-3]
    assert np.abs(u(x) - exact(*x.T)).max() < 1e-7
    u.save(tmp_path / "u.zarr")
    assert np.array_equal(hf.load(tmp_path / "u.zarr")(x), u(x))


@pytest.mark.parametrize("d", [2, 3])
def test_holes_repeat_with_the_box(d):
    periods, random = np.array([1, 0.7, 1.3])[:d], np.random.default_rng(d)
    centres = random.uniform(0, periods, (3, d)) * [[0], [1], [1]]
    cell = hf.Box(0 * periods, periods, "xyz"[:d])
    domain = (
        cell - hf.Ball(centres[0], 0.2) - (hf.Ball(centres[1], 0.15) | hf.Ball(centres[2], 0.15))
    )

    def inside(x):
        arms = (x[:, None] - centres + periods / 2) % periods - periods / 2
        return (np.linalg.norm(arms, axis=2) > (0.2, 0.15, 0.15)).all(axis=1)

    x = random.uniform(-3, 3, (2000, d))
    assert np.array_equal(domain.contains(x), inside(x))
    x = x[inside(x)][:200]
    steps, t = random.normal(size=x.shape), np.linspace(0, 1, 2001)
    held = inside((x[:, None] + t[:, None] * steps[:, None]).reshape(-1, d)).reshape(len(x), -1)
    assert (
        np.abs(np.minimum(domain.first_exit(x, steps), 1) - np.where(held, 1, t).min(1)).max()
        < 1e-3
    )


DISC, TORUS, ZERO = hf.Ball((0, 0)), hf.Box((0, 0), (1, 1), "xy"), hf.Dirichlet(0)
PICTURE = hf.Sampled(np.ones((3, 3)), (-1, -1), (1, 1))


def solving(equation, domain=DISC, boundary=ZERO, **options):
    return lambda: hf.solve(equation, domain, boundary, n=8, **options)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: hf.Box((0, 0), (1, 1, 1)), "lower has 2 .* upper has 3"),
        (lambda: hf.Ellipsoid((0, 0), (1, 1, 1)), "center has 2 .* axes has 3"),
        (lambda: DISC | hf.Ball(), r"Ball.* has 2 .* Ball.* has 3"),
        (lambda: DISC.contains([(0, 0, 0)]), r"shape \(m, 2\)"),
        (lambda: hf.Sampled(np.ones((3, 3)), (0, 0, 0), (1, 1, 1)), "array has 2 .* lower has 3"),
        (lambda: hf.transport(DISC, hf.Ball(), n=8), "source has 2 .* target has 3"),
        (solving(hf.Poisson(PICTURE), hf.Ball()), "f has 2 .* domain has 3"),
        (solving(hf.Poisson(lambda x, y, z: x)), "f must be .* domain has 2"),
        (solving(hf.Poisson(lambda x, y: x), hf.Ball()), "f must be .* domain has 3"),
        (solving(hf.MongeAmpere(lambda x, y, z: 1 + 0 * x)), "domain has 2 .* f must take"),
        (solving(hf.Linear(np.eye(3), 1)), "A has 3 .* domain has 2"),
        (solving(hf.Linear(np.eye(2), 1, (1, 2, 3))), "b has 3 .* domain has 2"),
        (solving(hf.Directional((1, 0), 1), hf.Ball()), "directions has 2 .* domain has 3"),
        (solving(hf.MongeAmpere(1), DISC, hf.Transport(hf.Ball())), "domain has 2 .* target has 3"),
        (solving(hf.Poisson(1), DISC, hf.Mixed([(hf.Ball(), ZERO)], ZERO)), "parts.* 3 .* domain"),
        (solving(hf.Poisson(1), anchor=(0, 0, 0)), "anchor has 3 .* domain has 2"),
        (solving(hf.Poisson(1), method="reference"), "is for 3D"),
        (solving(hf.Lagrangian(3.2)), r"\[0, π\)"),
        (solving(hf.GaussCurvature(1.2)), "more than π"),
        (solving(hf.Poisson(1), background=np.eye(2)), "background is for a periodic box"),
        (solving(hf.Poisson(0), TORUS, None, background=[[1, 2], [0, 1]]), "symmetric"),
        (solving(hf.Poisson(0), hf.Box((0, 0), (1, 1), "x"), None), "boundary must be"),
        (lambda: hf.Box((0, 0), (1, 1), "xz"), "periodic must name"),
        (lambda: TORUS | DISC, "subtract"),
        (lambda: DISC - TORUS, "subtract"),
        (lambda: hf.transport(TORUS, hf.Box((0, 0), (2, 1), "xy"), n=8), "must wrap"),
        (lambda: hf.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), r"meet at \(0.5, 0.5\)"),
        (lambda: hf.Polygon([(0, 0), (1, 1), (2, 2)]), "once round an area"),
        (lambda: hf.Polygon([(0, 0), (1, 1)]), "at least 3"),
    ],
)
def test_refusals_name_their_arguments(call, message):
    with pytest.raises(hf.InputError, match=message):
        call()
