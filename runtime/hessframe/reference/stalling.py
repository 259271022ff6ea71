"""How far the frames of Algorithm 1 fall short of the Hessian's eigenvectors.

That part of the error hardly changes from one grid to the next, so no comparison of grids shows it.
"""

import numpy as np

from hessframe.arrays import Floats
from hessframe.reference.differences import Centred
from hessframe.reference.interior import Frames
from hessframe.tables import ORDERINGS

PAIRS = np.array([(0, 1), (0, 2), (1, 2)])


def frame_defects(frames: Frames, values: Floats, c: float) -> Floats:
    """Return what the exact eigenvalues would add to the residual of each node.

    Both they and the frame are taken of one Hessian, so its own error cancels. Its arms are half
    the width, since u is rough on a smaller scale. A node with no room for them gets zero.
    """
    cloud, equation, step = frames.cloud, frames.equation, (frames.stages + 1) // 2
    hessians = _hessians(frames, values, step)
    nodes = np.flatnonzero(np.isfinite(hessians).all(axis=(1, 2)))
    hessians, level = hessians[nodes], frames.source.level(values[: cloud.nodes], c).value[nodes]
    vectors = frames.tables.frames(frames.stage)[frames.best[nodes] // len(ORDERINGS)].astype(float)
    along = np.einsum("mja,mja->jm", vectors @ hessians, vectors) / (vectors**2).sum(axis=2).T
    exact, found = (
        equation.tangent(d, level).at(d, level)
        for d in map(np.ascontiguousarray, (np.linalg.eigvalsh(hessians).T, along))
    )
    defects = np.zeros(len(values))
    defects[nodes] = exact - found
    return defects


def _hessians(frames: Frames, values: Floats, step: int) -> Floats:
    """Return the Hessians (nodes, 3, 3) by centred differences of `step` cells, or NaN."""
    cloud, axes = frames.cloud, np.eye(3, dtype=int)
    first, second = axes[PAIRS.T]
    centred = Centred.of(cloud, step * np.vstack([axes, first + second, first - second]))
    grid = np.append(values[: cloud.nodes], np.nan)[centred.numbers]
    places, strides = centred.places[:, None], centred.strides
    d = (grid[places + strides] + grid[places - strides] - 2 * grid[places]) / (
        step * cloud.lattice.h
    ) ** 2
    d[centred.clearance < step * 2**0.5] = np.nan
    hessians = d[:, :3, None] * axes
    hessians[:, PAIRS[:, 0], PAIRS[:, 1]] = hessians[:, PAIRS[:, 1], PAIRS[:, 0]] = (
        d[:, 3:6] - d[:, 6:]
    ) / 4
    return hessians
