import numpy as np
import pytest
from scipy.special import logsumexp

from hessframe.optimal_transport.conservative.support import Marginal
from hessframe.optimal_transport.conservative.transfer import Transfer
from hessframe.optimal_transport.conservative.transform import Gaussian, Room, Transform


def axes(shape):
    return tuple((np.arange(count) + 0.5) / count for count in shape)


def marginal(random, shape, share):
    grid = random.random(shape) * (random.random(shape) < share)
    grid.flat[random.integers(grid.size)] = 1
    return Marginal.of(grid, axes(shape), 0)


def centres(support):
    return np.stack(np.meshgrid(*support.axes, indexing="ij"), axis=-1)[support.held]


@pytest.mark.parametrize("seed", range(24))
def test_the_transform_and_its_means_equal_brute_force(seed):
    random = np.random.default_rng(seed)
    shapes = [random.permutation(random.integers(1, (5, 20, 40))) for _ in range(2)]
    source, target = (marginal(random, tuple(s), random.choice([0.02, 0.3, 1])) for s in shapes)
    stiffness, walls = 10 ** random.uniform(0.5, 4.5, 3), random.random((3, 2)) < 0.3
    potential = random.normal(size=len(source.masses)) * random.choice([0.1, 30, 3000])

    wraps = ~walls.any(axis=1) & (random.random(3) < 0.3) & (np.ptp(potential) < 1)
    x, logs = centres(source.support), source.logs + potential
    for axis in range(3):
        images = [x] + [x.copy() for _ in np.flatnonzero(walls[axis])]
        for image, end in zip(images[1:], np.flatnonzero(walls[axis]), strict=True):
            image[:, axis] = 2 * end - image[:, axis]
        x, logs = np.concatenate(images), np.tile(logs, len(images))
    for axis in np.flatnonzero(wraps):
        x, logs = (
            np.concatenate([x + turn * np.eye(3)[axis] for turn in range(-4, 5)]),
            np.tile(logs, 9),
        )
    arms = x - centres(target.support)[:, None]
    terms = logs - arms**2 @ stiffness / 2
    exact = -logsumexp(terms, axis=1)

    transform = Transform(source, target.support, Gaussian(stiffness, walls, wraps), Room())
    values, means = transform.with_shifts(potential)
    assert np.abs(values - exact).max() < 3e-6
    assert (
        np.abs(means - np.einsum("yx,yxi->iy", np.exp(terms + exact[:, None]), arms)).max() < 3e-6
    )
    assert np.array_equal(transform(potential), values)


def test_restriction_keeps_the_sum_and_is_the_transpose_of_interpolation():
    random = np.random.default_rng(0)
    fine = marginal(random, (9, 21, 18), 0.4)
    transfer = Transfer(fine.support, axes((4, 11, 9)), np.array([True, False, True]))
    vector, grid = fine.masses.astype(np.float32), random.random((4, 11, 9), np.float32)
    prolonged = np.zeros_like(vector)
    transfer.add_prolonged(grid, prolonged)
    assert transfer.restrict(vector).sum() == pytest.approx(1, rel=1e-5)
    assert (transfer.restrict(vector) * grid).sum() == pytest.approx(prolonged @ vector, rel=1e-5)
