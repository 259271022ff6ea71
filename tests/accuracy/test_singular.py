from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import ConvexHull

import hessframe as hf
from hessframe.gallery import EXAMPLES, PAPER, SINGULAR
from hessframe.gallery.singular import CENTRE

# For the examples whose estimate passes a twentieth of their span on some grid.
DOUBTFUL = pytest.mark.filterwarnings("ignore:the error at")


@pytest.mark.parametrize("name", [pytest.param("c1", marks=DOUBTFUL), "kink", "convex-envelope"])
def test_adaptive_is_never_far_behind_monotone(name, errors):
    grids = (12, 16, 32)
    adaptive = errors(EXAMPLES[name], grids)
    assert (adaptive <= 2 * errors(EXAMPLES[name], grids, method="monotone")).all()
    assert adaptive[-1] < adaptive[0]


# The smaller of the monotone method's error and the lattice row's alone, at n = 32.
RIVALS = {
    "c1": 4.9e-4,
    "kink": 1.9e-4,
    "steep": 2.8e-2,
    "hemisphere": 1.6e-1,
    "pogorelov": 1.7e-3,
    "ridge": 9.1e-3,
    "line-cone": 1.4e-2,
    "spike": 1.8e-3,
    "pucci-shell": 1.9e-2,
}
ROUGHEST = ("c1", "steep", "hemisphere", "pucci-shell")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=DOUBTFUL) if name in ROUGHEST else name for name in RIVALS]
)
def test_singular_errors_fall_and_are_within_twice_the_better_rival(name, errors):
    coarse, fine = errors(SINGULAR[name], (12, 32))
    assert fine < coarse
    assert fine <= 2 * RIVALS[name]


@DOUBTFUL  # the monotone method's estimate is at the threshold
def test_a_blown_up_gradient_gains_on_every_grid_while_the_monotone_method_loses(errors):
    """The monotone error passes through a minimum at n = 16, where its long arms offset it."""
    with pytest.warns(hf.AccuracyWarning, match="the error at"):
        adaptive = errors(SINGULAR["steep"], (12, 16, 24, 32))
    assert (np.diff(adaptive) < 0).all()
    assert adaptive[-1] <= 2 * errors(SINGULAR["steep"], (32,), method="monotone")[0]


@pytest.mark.parametrize("name", ["kink", "line-cone"])
def test_a_crease_is_followed_on_a_domain_that_is_not_convex(name, errors):
    example = replace(SINGULAR[name], domain=hf.Ball(radius=0.5) - hf.Ball((0.4, 0.2, 0.1), 0.2))
    assert errors(example, (24,)) <= 2 * errors(example, (24,), method="monotone")


@pytest.mark.parametrize("method", ["adaptive", "monotone"])
@pytest.mark.parametrize(
    ("name", "least"),
    [
        ("free-boundary", 1.2),
        ("discontinuous", 0.9),
        pytest.param("hemisphere", 0.2, marks=DOUBTFUL),
    ],
)
def test_singular_problems_converge(name, least, method, errors, order):
    grids = (10, 16, 28)
    assert order(grids, errors(SINGULAR[name], grids, method=method)) >= least


@pytest.mark.parametrize("method", ["adaptive", "monotone"])
def test_unattained_data_leave_the_inside_alone(method, errors):
    assert errors(SINGULAR["unattained"], (13,), method=method)[0] < 1e-6


def test_the_contact_set_is_found_to_within_a_cell():
    solution = SINGULAR["free-boundary"].solve(32)
    beyond = np.linalg.norm(solution.points - CENTRE, axis=1) - 0.2
    assert solution.contact[beyond < -solution.h].all()
    assert not solution.contact[beyond > solution.h].any()


ALLOWED = {
    "linear-degenerate": DOUBTFUL,
    "two-operators": DOUBTFUL,
    "neumann": DOUBTFUL,
    # The reference method's own error shows in c.
    "lagrangian": pytest.mark.filterwarnings("ignore:f does not balance"),
}


@pytest.mark.parametrize("name", [pytest.param(n, marks=ALLOWED.get(n, ())) for n in PAPER])
def test_adaptive_beats_the_reference_method_on_the_papers_examples(name, errors):
    assert errors(PAPER[name], (16,)) < errors(PAPER[name], (16,), method="reference")


def wells(x, y, z):
    first = 3 * (x - 0.2) ** 2 + (y + 0.1 + x / 2) ** 2 + 2 * (z - 0.1) ** 2
    return np.minimum(first, 0.03 + 2 * (x + 0.25) ** 2 + 4 * (y - 0.15) ** 2 + (z + 0.2) ** 2)


def ripples(x, y, z):
    return x * x + 2 * y * y + z * z + x * z + 0.04 * np.sin(9 * x + 5 * y - 4 * z)


@pytest.mark.parametrize("method", ["adaptive", "monotone"])
@pytest.mark.parametrize("obstacle", [wells, ripples])
def test_convex_envelopes_agree_with_the_lower_hull(obstacle, method):
    box = hf.Box((-0.5, -0.4, -0.45), (0.5, 0.4, 0.45))
    corners = np.stack(np.meshgrid(*np.linspace(*box.bounds, 21).T), axis=-1).reshape(-1, 3)
    planes = ConvexHull(
        np.column_stack([corners, obstacle(*corners.T)]), qhull_options="QJ"
    ).equations
    planes = planes[planes[:, 3] < -0.01]
    planes = -planes[:, [0, 1, 2, 4]] / planes[:, [3]]

    def hull(*x):
        points = np.column_stack([*x, np.ones_like(x[0])])
        return np.concatenate(
            [
                (part @ planes.T).max(axis=1)
                for part in np.array_split(points, len(points) // 200 + 1)
            ]
        )

    solution = hf.solve(
        hf.ConvexEnvelope(obstacle), box, hf.Dirichlet(obstacle), n=20, method=method
    )
    points, values = solution.points[: solution.nodes : 5], solution.values[: solution.nodes : 5]
    depth = (obstacle(*points.T) - hull(*points.T)).max()
    assert np.abs(values - hull(*points.T)).max() < 0.1 * depth
