"""Second differences on the cloud are monotone and consistent, and stay in the domain."""

from functools import cache

import numpy as np
import pytest

import hessframe as hf
from hessframe.gallery import rotation
from hessframe.lattice import Lattice
from hessframe.reference.cloud import Cloud
from hessframe.reference.generalised import StencilBuilder
from hessframe.reference.octants import Octants, axes_about

CUBE = hf.Box((0, 0, 0), (1, 1, 1))
DOMAINS = {
    "ellipsoid": hf.Ellipsoid((0.1, 0, 0), (0.5, 0.4, 0.3), rotation()),
    "cube": CUBE,
    "tetrahedron": hf.Polytope([[0, 0, 0], [1, 0, 0.1], [0.2, 1, 0], [0.1, 0.2, 1]]),
    "torus": hf.Torus(minor=0.5, axis=(0.2, 0.1, 1)),
    "hollow": CUBE - hf.Ball((0.6, 0.5, 0.4), 0.13),
    "slit": CUBE - hf.Box((0.505, -1, -1), (0.515, 0.6, 2)),
    "two balls": hf.Ball(radius=0.4) | hf.Ball((0.5, 0.1, 0), 0.3),
}


@cache
def cloud_of(name, n=14):
    return Cloud.sample(DOMAINS[name], Lattice.covering(*DOMAINS[name].bounds, n), reach=6)


def vectors_of(kind):
    if kind == "lattice":
        return hf.load_tables().directions(3)
    return np.random.default_rng(0).normal(size=(100, 3))


def second_differences(cloud, nodes, directions, vectors, radius):
    return StencilBuilder(cloud, vectors, radius)(nodes, directions)


def arms(cloud, nodes, stencils):
    return cloud.coordinates[stencils.columns] - cloud.coordinates[nodes, None]


@pytest.mark.parametrize("name", ["ellipsoid", "cube", "torus"])
@pytest.mark.parametrize("kind", ["lattice", "random"])
@pytest.mark.parametrize("case", ["short", "full", "turned", "off the lattice"])
def test_the_neighbours_are_the_best_aligned_of_all(name, kind, case):
    cloud, vectors, random = cloud_of(name), vectors_of(kind), np.random.default_rng(1)
    anywhere, turn = case == "off the lattice", 0.4 * (case == "turned")
    centres = cloud.coordinates[
        random.integers(len(cloud.points) if anywhere else cloud.nodes, size=60)
    ]
    directions = random.integers(len(vectors), size=60)
    reach = np.full((60, 8), 6.0) if case == "full" else random.uniform(1, 6, (60, 8))
    octants = Octants(cloud, vectors.astype(float), 6, anywhere)
    found = octants.best_aligned(centres, directions, reach, turn).points
    axes = axes_about(vectors[directions].astype(float), turn)
    for centre, frame, limits, points in zip(centres, axes, reach, found, strict=True):
        offsets = ((cloud.coordinates - centre) @ frame.T).round(9)
        x, y, z = offsets.T
        angles = np.hypot(np.arctan2(y, np.abs(x)), np.arctan2(z, np.hypot(x, y)))
        for octant, signs in enumerate(1 - 2 * np.argwhere(np.ones((2, 2, 2)))):
            inside = (offsets * signs >= 0).all(axis=1) & (np.abs(x) > 1e-6)
            inside &= np.linalg.norm(offsets, axis=1) <= limits[octant]
            if inside.any():
                assert inside[points[octant]]
                assert angles[points[octant]] <= angles[inside].min() + 1e-5
            else:
                assert points[octant] == -1


@pytest.mark.parametrize("name", DOMAINS)
@pytest.mark.parametrize("kind", ["lattice", "random"])
def test_every_stencil_is_monotone_meets_its_equations_and_stays_inside(name, kind):
    cloud, vectors = cloud_of(name), vectors_of(kind)
    nodes = np.repeat(np.arange(cloud.nodes), 1 + 8000 // cloud.nodes)
    directions = np.random.default_rng(2).integers(len(vectors), size=len(nodes))
    stencils = second_differences(cloud, nodes, directions, vectors, 3)
    offsets, weights = arms(cloud, nodes, stencils), stencils.weights
    units = vectors[directions] / np.linalg.norm(vectors[directions], axis=1, keepdims=True)
    along = np.einsum("pja,pa->pj", offsets, units)
    assert (weights >= 0).all()
    np.testing.assert_allclose(np.einsum("pj,pja->pa", weights, offsets), 0, atol=1e-6)
    np.testing.assert_allclose((weights * along**2 / 2).sum(axis=1), 1, atol=1e-8)

    row, arm = np.nonzero(weights)
    starts, ends = cloud.points[nodes[row]], cloud.points[stencils.columns[row, arm]]
    for share in np.linspace(0.01, 0.99, 50):
        assert cloud.domain.distance(starts + share * (ends - starts)).max() < 1e-9


def test_aligned_neighbours_give_the_centred_and_the_one_plus_four_stencil():
    cloud, step = cloud_of("cube"), np.array([[3, 1, 2]])
    nodes = cloud.index[[7, 1], [7, 7], [7, 7]]
    stencils = second_differences(cloud, nodes, np.zeros(2, int), step, 4)
    (deep, shallow), (centred, lopsided) = arms(cloud, nodes, stencils), stencils.weights
    assert sorted(deep[centred > 0].tolist()) == [[-3, -1, -2], [3, 1, 2]]
    np.testing.assert_allclose(centred[centred > 0], 1 / 14)
    assert shallow[0].tolist() == [3, 1, 2]
    assert (stencils.columns[1, 1:][lopsided[1:] > 0] >= cloud.nodes).all()


def test_only_a_centred_difference_reaches_beyond_the_radius():
    cloud, step = cloud_of("cube"), np.array([[3, 1, 2]])
    nodes = cloud.index[[7, 2], [7, 7], [7, 7]]
    stencils = second_differences(cloud, nodes, np.zeros(2, int), step, 3)
    deep, shallow = np.linalg.norm(arms(cloud, nodes, stencils), axis=2) * (stencils.weights > 0)
    assert deep.max() == pytest.approx(14**0.5)
    assert 0 < shallow.max() <= 3 + 1e-6


def test_the_error_on_a_quadratic_falls_as_the_search_widens():
    cloud, vectors = cloud_of("cube", 24), vectors_of("random")
    nodes = np.full(len(vectors), cloud.index[12, 12, 12])
    hessian = rotation() * [1, -2, 4] @ rotation().T
    exact = np.einsum("pa,ab,pb->p", vectors, hessian, vectors) / (vectors**2).sum(axis=1)
    errors = []
    for radius in (3, 10):
        stencils = second_differences(cloud, nodes, np.arange(len(vectors)), vectors, radius)
        offsets = arms(cloud, nodes, stencils)
        found = np.einsum("pj,pja,ab,pjb->p", stencils.weights, offsets, hessian, offsets) / 2
        errors.append(np.abs(found - exact).mean())
    assert errors[1] < 0.3 * errors[0] < 0.2


def test_a_node_that_the_cloud_does_not_surround_is_reported():
    bare = cloud_of("cube").with_boundary(np.arange(0))
    with pytest.raises(hf.InputError, match=r"near \(0.0714286, 0.0714286, 0.0714286\)"):
        second_differences(bare, np.zeros(1, int), np.zeros(1, int), np.array([[1, 0, 0]]), 3)
