"""Sinkhorn's iteration on a cubic grid, as a good user would write it with NumPy.

It is separable, by matrix products; multiscale; over-relaxed; debiased; and cropped to the mass. It
takes no logarithm in its loop, so the scalings must fit in double precision: on the benchmark's
volumes at 128³ they just do.
"""

from collections.abc import Callable

import numpy as np

from hessframe.arrays import Floats

VARIANCE = 2 / 3  # of the kernel, in cells²
TINY = 1e-300


def kernel(count: int) -> tuple[Floats, Floats]:
    """The matrix along an axis, and the distances in cells."""
    arms = np.arange(count) - np.arange(count)[:, None]
    matrix = np.exp(-(arms**2) / (2 * VARIANCE))
    return np.where(matrix > 1e-200, matrix, 0), arms  # subnormal products are slow


def convolved(values: Floats, matrices: list[Floats]) -> Floats:
    if values.ndim == 2:
        return matrices[0] @ values @ matrices[1].T
    x, y, z = matrices
    values = y @ (values.reshape(-1, values.shape[-1]) @ z.T).reshape(*values.shape[:2], -1)
    return (x @ values.reshape(len(values), -1)).reshape(len(x), len(y), len(z))


def solve(source: Floats, target: Floats, tol: float, relax: float) -> Floats:
    """The displacement (axes, ...), in cells."""
    window, a, b = cropped(source, target)
    shifts = np.zeros((source.ndim, *source.shape))
    shifts[(slice(None), *window)] = displacement(a, b * _scalings(a, b, tol, relax)[1])
    return shifts


def cropped(source: Floats, target: Floats) -> tuple[tuple[slice, ...], Floats, Floats]:
    window = tuple(slice(cells.min(), cells.max() + 1) for cells in np.nonzero(source + target))
    return window, source[window] / source.sum(), target[window] / target.sum()


def displacement(source: Floats, weights: Floats) -> Floats:
    """From the weights of the target's cells in the plan."""
    return _mean_arms(weights) - _mean_arms(source * _echo(source))


def _blur(shape: tuple[int, ...]) -> Callable[[Floats], Floats]:
    matrices = [kernel(count)[0] for count in shape]
    return lambda values: np.maximum(convolved(values, matrices), TINY)


def _scalings(a: Floats, b: Floats, tol: float, relax: float) -> tuple[Floats, Floats]:
    from scipy.ndimage import zoom

    blur, logs, v = _blur(a.shape), np.zeros(a.shape), np.ones(a.shape)
    if max(a.shape) > 12:
        coarse = _halved(a), _halved(b)
        start = _scalings(*coarse, 3 * tol, 2 - 1.6 * (2 - relax))[0]
        start = np.log(start) - np.log(_echo(coarse[0]))
        start = zoom(start, 2, order=1, mode="nearest", grid_mode=True)
        logs = 4 * start[tuple(map(slice, a.shape))] + np.log(_echo(a))
    held, other_held = np.flatnonzero(a), np.flatnonzero(b)  # powers are taken only there
    masses, other_masses, logs = a.flat[held], b.flat[other_held], logs.flat[held]
    small, relax = np.exp(logs - (logs.max() + logs.min()) / 2), max(relax, 1)
    weights, other_weights = np.zeros(a.shape), np.zeros(b.shape)
    weights.ravel()[held] = masses * small
    other_small = 1 / blur(weights).flat[other_held]
    for _ in range(1000):
        other_weights.ravel()[other_held] = other_masses * other_small
        ratio = small * blur(other_weights).ravel()[held]
        if not masses @ np.abs(ratio - 1) > tol:
            break
        small *= _relaxed(ratio, relax)
        weights.ravel()[held] = masses * small
        other_small *= _relaxed(other_small * blur(weights).ravel()[other_held], relax)
    v.flat[other_held] = other_small
    return 1 / blur(b * v), v


def _relaxed(ratio: Floats, relax: float) -> Floats:
    """Far from balance, over-relaxation would diverge."""
    return np.clip(ratio, 0.5, 2) ** (1 - relax) / ratio


def _echo(masses: Floats) -> Floats:
    blur = _blur(masses.shape)
    scaling = 1 / np.sqrt(blur(masses))
    for _ in range(6):
        scaling = np.sqrt(scaling) / np.sqrt(blur(masses * scaling))
    return 1 / blur(masses * scaling)


def _mean_arms(weights: Floats) -> Floats:
    matrices, arms = zip(*(kernel(count) for count in weights.shape), strict=True)
    total = np.maximum(convolved(weights, list(matrices)), TINY)
    moments = [
        [m * arms[k] if k == axis else m for k, m in enumerate(matrices)]
        for axis in range(weights.ndim)
    ]
    return np.array([convolved(weights, each) / total for each in moments])


def _halved(masses: Floats) -> Floats:
    padded = np.pad(masses, [(0, count % 2) for count in masses.shape])
    pairs = [length for count in padded.shape for length in (count // 2, 2)]
    return padded.reshape(pairs).sum(axis=(1, 3, 5)[: masses.ndim])
