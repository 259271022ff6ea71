import numpy as np
import pytest

import hessframe as hf


def test_the_first_part_that_holds_rules():
    mixed = hf.Mixed(
        [(lambda x, y, z: x > 0, hf.Dirichlet(1)), (hf.Ball((0, 1, 0), 1.5), hf.Robin(2, 3))],
        hf.Neumann(4),
    )
    given, alpha, g = mixed.sample(np.array([[1.0, 0, 0], [-1, 0, 0], [0, -1, 0]]))
    assert (given.tolist(), alpha.tolist(), g.tolist()) == ([1, 0, 0], [0, 2, 0], [1, 3, 4])


@pytest.mark.parametrize("method", ["adaptive", "monotone", "reference"])
def test_samples_need_cover_only_their_own_part(method):
    """u = x + 2y on the unit ball, where ∂u/∂n = u."""

    def sampled(function, lower, upper):
        x, y, _ = np.meshgrid(*np.linspace(lower, upper, 3).T, indexing="ij")
        return hf.Sampled(function(x, y), lower, upper)

    top, bottom = ([-1, -1, 0], [1, 1, 1]), ([-1, -1, -1], [1, 1, 0])
    robin = hf.Robin(
        sampled(lambda x, y: 1 + 0 * x, *bottom), sampled(lambda x, y: 2 * (x + 2 * y), *bottom)
    )
    dirichlet = hf.Dirichlet(sampled(lambda x, y: x + 2 * y, *top))
    mixed = hf.Mixed([(lambda x, y, z: z > 0, dirichlet)], robin)
    u = hf.solve(hf.Poisson(0), hf.Ball(), mixed, n=8, method=method)
    first_order = method == "monotone"  # it takes α·u at a point beside the boundary
    np.testing.assert_allclose(u.values, u.points @ [1, 2, 0], atol=0.15 if first_order else 1e-4)
    with pytest.raises(hf.InputError, match=r"g: the samples .* do not cover"):
        hf.solve(hf.Poisson(0), hf.Ball(), dirichlet, n=8, method=method)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: hf.Dirichlet(1j), "g must be real"),
        (lambda: hf.Neumann([1, 2]), "g must be one number"),
        (lambda: hf.Robin(np.nan, 0), "alpha must be finite"),
        (lambda: hf.Transport((0, 1)), "target must be a domain"),
        (lambda: hf.Transport(hf.Ball() - hf.Ball((1, 0, 0), 0.5)), "target must be convex.*swap"),
        (lambda: hf.Mixed([hf.Dirichlet(0)], hf.Neumann(0)), "parts must be a list of pairs"),
        (lambda: hf.Mixed([(1, hf.Dirichlet(0))], hf.Neumann(0)), r"where of parts\[0\]"),
        (lambda: hf.Mixed([(hf.Ball(), 0)], hf.Neumann(0)), r"condition of parts\[0\]"),
        (lambda: hf.Mixed([], hf.Transport(hf.Ball())), "default cannot be Transport"),
    ],
)
def test_bad_arguments_are_refused_at_once(make, message):
    with pytest.raises(hf.InputError, match=message):
        make()
