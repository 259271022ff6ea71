"""The reference scheme chooses what brute force chooses, and its rows are monotone."""

import numpy as np
import pytest

import hessframe as hf
from hessframe.gallery import SMOOTH, rotation
from hessframe.problem import Problem
from hessframe.reference import ReferenceScheme
from hessframe.reference.generalised import StencilBuilder
from hessframe.sampling.data import DiscreteProblem
from hessframe.tables import ORDERINGS

TABLES = hf.load_tables()
ELLIPSOID = hf.Ellipsoid((0.1, 0, 0), (0.5, 0.4, 0.35), rotation((1, 0.2, 0.3)))
HOLLOW = hf.Box((-0.4,) * 3, (0.4,) * 3) - hf.Ball((0.1, 0, 0), 0.06)
GIVEN = hf.Dirichlet(SMOOTH)


def scheme_for(equation, domain=ELLIPSOID, boundary=GIVEN, n=9):
    return ReferenceScheme(DiscreteProblem.of(Problem(equation, domain, boundary), n), TABLES, 3)


def rough(scheme):
    noise = np.random.default_rng(0).normal(size=len(scheme.points))
    return SMOOTH(*scheme.points.T) + 1e-3 * noise


def all_differences(scheme, values):
    """u_νν (nodes, directions) along all of E_3, each from a stencil built for it."""
    vectors, u = TABLES.directions(3), scheme.outcome(values).values
    nodes, directions = np.divmod(np.arange(scheme.nodes * len(vectors)), len(vectors))
    columns, weights = StencilBuilder(scheme.cloud, vectors, 3)(nodes, directions)
    d = (weights * (u[columns] - u[nodes, None])).sum(axis=1) / scheme.lattice.h**2
    return d.reshape(scheme.nodes, -1)


@pytest.mark.parametrize("domain", [ELLIPSOID, HOLLOW], ids=["convex", "hollow"])
@pytest.mark.parametrize("kind", ["max", "min"])
def test_each_stage_takes_the_best_frame_that_the_maps_offer(domain, kind):
    equation = hf.Pucci(1, 3, 0, kind)
    scheme = scheme_for(equation, domain)
    values = rough(scheme) - 2 * (scheme.points**2).sum(axis=1)
    terms = equation.sense * equation.phi(all_differences(scheme, values))
    number = {tuple(vector): i for i, vector in enumerate(TABLES.directions(3))}
    nodes = range(0, scheme.nodes, 7)
    offered = dict.fromkeys(nodes, TABLES.frames(1))
    for k in (1, 2, 3):
        if k > 1:
            scheme.interior.refine()
        scheme.linearise(values, 0.0)
        for node in nodes:
            frame, order = divmod(scheme.interior.best[node], 6)
            chosen = TABLES.frames(k)[frame][list(ORDERINGS[order])]
            scores = {
                each.tobytes(): sum(terms[node, number[tuple(vector)]] for vector in each)
                for each in offered[node]
            }
            assert scores[chosen.tobytes()] == pytest.approx(min(scores.values()), abs=1e-9)
            offered[node] = TABLES.refine(k, chosen)


@pytest.mark.parametrize("domain", [ELLIPSOID, HOLLOW], ids=["convex", "hollow"])
def test_the_least_eigenvalue_is_the_least_difference_over_all_directions(domain):
    scheme = scheme_for(hf.ConvexEnvelope(1e3), domain)
    values = rough(scheme) - 0.3 * np.cos(9 * scheme.points[:, 0])
    least = all_differences(scheme, values).min(axis=1)
    found = -scheme.linearise(values, 0.0).residual
    # Above the level, which is zero, a node must rise whichever difference is the least.
    np.testing.assert_allclose(found.clip(max=0), least.clip(max=0), atol=1e-9)
    assert (found >= least - 1e-9).all()
    assert (least < 0).mean() > 0.5


@pytest.mark.parametrize(
    "boundary",
    [
        hf.Mixed([(lambda x, y, z: x > 0, hf.Robin(2, 1))], GIVEN),
        hf.Transport(hf.Ball(radius=1.5)),
    ],
    ids=["mixed", "transport"],
)
@pytest.mark.parametrize(
    "equation",
    [
        hf.MongeAmpere(8),
        hf.Obstacle(hf.Pucci(1, 3, 20), upper=1.2),
        hf.DirectionalFunction(
            lambda x, y, z, u, d: u - d[0] - np.arctan(d[1]), [(1, 0.3, 0.2), (0, 1, -1)]
        ),
    ],
    ids=lambda equation: type(equation).__name__,
)
def test_the_rows_are_monotone_and_are_the_derivative_of_the_residual(equation, boundary):
    scheme = scheme_for(equation, boundary=boundary)
    values = rough(scheme)
    scheme.review(values, 0.0)
    system = scheme.linearise(values, 0.0)
    columns, weights, diagonal = (array.copy() for array in system.rows)
    assert (weights >= 0).all()
    assert (weights.sum(axis=1) <= diagonal * (1 + 1e-12)).all()

    change = 1e-9 * np.random.default_rng(1).normal(size=len(values))
    found = (scheme.linearise(values + change, 0.0).residual - system.residual) / diagonal
    expected = change - (weights * change[columns]).sum(axis=1) / diagonal
    assert np.abs(found - expected).max() < 1e-12


def test_a_scheme_that_recalls_another_gives_the_same_rows():
    problem = {"equation": hf.MongeAmpere(8), "boundary": hf.Transport(hf.Ball(radius=1.5))}
    first, second = scheme_for(**problem), scheme_for(**problem)
    values = rough(first)
    for scale in (1, 2):
        first.review(scale * values, 0.0)
        first.linearise(values, 0.0)
        first.interior.refine()
    second.load_state(first.state())
    assert second.interior.stage == 3
    ours, theirs = first.linearise(values, 0.0), second.linearise(values, 0.0)
    np.testing.assert_array_equal(theirs.residual, ours.residual)
    np.testing.assert_array_equal(theirs.rows.weights, ours.rows.weights)
