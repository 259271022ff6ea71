"""Blur a density that jumps from cell to cell. That keeps its mass, and errs to first order.

Beside a sharp jump in the source, a moved grid would fold. Across one in the target Newton's method
would fail, since the equation reads that density at one point of each cell's image.
"""

import numpy as np

from hessframe.arrays import Floats

JUMP = 6.0  # the greatest ratio of two neighbouring means that is left as it is
BLUR = 0.9  # in cells


def softened(means: Floats) -> Floats:
    """Positive `means`, blurred if they jump anywhere.

    The kernel falls exponentially, which bounds the slope of the logarithm.
    """
    logarithms = np.log(means)
    if all(np.abs(np.diff(logarithms, axis=axis)).max() <= np.log(JUMP) for axis in range(3)):
        return means
    from scipy.ndimage import convolve1d

    weights = np.exp(-np.abs(np.arange(-12, 13)) / BLUR)
    for axis in range(3):
        means = convolve1d(means, weights / weights.sum(), axis, mode="reflect")
    return means
