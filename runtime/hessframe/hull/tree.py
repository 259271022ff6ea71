"""A tree of boxes that bounds the samples from below, so that a plane finds its nearest quickly.

Box b has the children 2b and 2b + 1, which share its samples equally, and box 1 is the root. Each
is turned to its samples' own axes and has a slope of its own, so it is tight to second order, even
where they lie on a curved boundary.
"""

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import kernel, summing_kernel
from hessframe.numerics.eigen import eigen

LEAF = 16  # samples at most: fewer add more boxes to test than they spare samples
# No slope is fitted along an axis with less than this fraction of the box's greatest variance.
MIN_RELATIVE_VARIANCE = 1e-6


class BoxTree(NamedTuple):
    samples: Floats  # (m, 4), in the order of the leaves
    ranges: Integers  # (boxes, 2): the first sample, and one past the last
    # (boxes, 4, 4). Row j < 3 is an axis times its half-length, then the rise along that.
    # Row 3 is the centre, then the height there of a plane that is under all the samples.
    boxes: Floats


def tree_of(samples: Floats) -> tuple[BoxTree, Integers]:
    """Return the tree, and the order in which it holds `samples`."""
    from scipy.spatial import KDTree

    # Lattice points have equal coordinates. The jitter lets the k-d tree halve them exactly.
    jitter = np.random.default_rng(0).random((len(samples), 3)) * 1e-3
    order = KDTree(samples[:, :3] + jitter, LEAF // 2, compact_nodes=False).indices
    samples, depth = samples[order], max(int(np.ceil(np.log2(len(samples) / LEAF))), 0)
    ranges = np.zeros((2 << depth, 2), np.int64)
    ranges[1] = 0, len(samples)
    for level in range(depth):
        first, last = ranges[1 << level : 2 << level].T
        middle = first + (last - first) // 2
        ranges[2 << level : 4 << level] = np.stack([first, middle, middle, last], 1).reshape(-1, 2)
    means, moments = _moments(samples, ranges)
    variances, axes = eigen(moments[:6])
    axes = axes.T.reshape(-1, 3, 3)
    slopes = np.einsum("bji,ib->bj", axes, moments[6:])
    slopes /= (variances + MIN_RELATIVE_VARIANCE * variances.max(axis=0) + 1e-300).T
    gradients = np.einsum("bj,bji->bi", slopes, axes, order="C")
    return BoxTree(samples, ranges, _boxes(samples, ranges, means, axes.copy(), gradients)), order


@summing_kernel
def _moments(samples: Floats, ranges: Integers) -> tuple[Floats, Floats]:
    """Return the means (boxes, 4), and the central moments xx, yy, zz, xy, xz, yz, xu, yu, zu."""
    means, moments = np.zeros((len(ranges), 4)), np.zeros((9, len(ranges)))
    for box in range(1, len(ranges)):
        first, last = ranges[box]
        for i in range(first, last):
            for axis in range(4):
                means[box, axis] += samples[i, axis]
        for axis in range(4):
            means[box, axis] /= last - first
        xx = yy = zz = xy = xz = yz = xu = yu = zu = 0.0
        for i in range(first, last):
            x, y = samples[i, 0] - means[box, 0], samples[i, 1] - means[box, 1]
            z, u = samples[i, 2] - means[box, 2], samples[i, 3] - means[box, 3]
            xx, yy, zz, xy, xz = xx + x * x, yy + y * y, zz + z * z, xy + x * y, xz + x * z
            yz, xu, yu, zu = yz + y * z, xu + x * u, yu + y * u, zu + z * u
        moments[:, box] = xx, yy, zz, xy, xz, yz, xu, yu, zu
    return means, moments


@kernel
def _boxes(
    samples: Floats, ranges: Integers, means: Floats, axes: Floats, gradients: Floats
) -> Floats:
    """Return the boxes (boxes, 4, 4) of a `BoxTree`.

    Each takes the gradient that gives the highest floor: the fitted one, its parent's, or zero. The
    fit alone is poor for noisy samples, whose lowest ones do not follow it.
    """
    boxes, low, high = np.zeros((len(ranges), 4, 4)), np.empty(3), np.empty(3)
    for box in range(1, len(ranges)):
        low[:], high[:], floor, inherited, level = np.inf, -np.inf, np.inf, np.inf, np.inf
        (a, b, c), (p, q, r) = gradients[box], gradients[box // 2]
        for i in range(ranges[box, 0], ranges[box, 1]):
            x, y = samples[i, 0] - means[box, 0], samples[i, 1] - means[box, 1]
            z, height = samples[i, 2] - means[box, 2], samples[i, 3]
            for j in range(3):
                along = axes[box, j, 0] * x + axes[box, j, 1] * y + axes[box, j, 2] * z
                low[j], high[j] = min(low[j], along), max(high[j], along)
            floor, level = min(floor, height - a * x - b * y - c * z), min(level, height)
            inherited = min(inherited, height - p * x - q * y - r * z)
        if inherited > floor:
            a, b, c, floor = p, q, r, inherited
        if level > floor:
            a, b, c, floor = 0.0, 0.0, 0.0, level
        gradients[box] = a, b, c
        for axis in range(4):
            boxes[box, 3, axis] = means[box, axis] if axis < 3 else floor
        for j in range(3):
            x, y, z = axes[box, j]
            for axis, step in enumerate((x, y, z, a * x + b * y + c * z)):
                boxes[box, j, axis] = step * (high[j] - low[j]) / 2
                boxes[box, 3, axis] += step * (high[j] + low[j]) / 2
    return boxes
