"""How the two boxes relate to the unit cube in which the scheme works, and how wide its kernel is.

With x = start + sides·ξ and y = end + other_sides·η, the cost |x − y|² is Σ cᵢ·ε·(ξᵢ − ηᵢ)², plus
terms in ξ alone and in η alone, which no plan can change.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hessframe.arrays import Floats
from hessframe.optimal_transport.conservative.levels import VARIANCE
from hessframe.solution.masses import Masses

LEAST_VARIANCE = 0.4  # in cells² of the side that the map shrinks: below it the map is a staircase
MOST_DILATION = 4.0


@dataclass(frozen=True, eq=False)
class Scaling:
    epsilon: float
    stiffness: Floats  # c
    dilation: Floats  # about how many times as wide the target is, within its box
    spreads: Floats  # (2, axes): the standard deviations, in cells
    fixed_cost: float

    @classmethod
    def of(cls, source: Masses, target: Masses) -> Scaling:
        first, last = source.cells, target.cells
        (mean, variance, width), (other_mean, other_variance, other_width) = map(
            _moments, (source, target)
        )
        # In steps of √2, so that a small change of a density leaves the scheme as it is.
        dilation = 2 ** (np.rint(2 * np.log2(other_width / width)) / 2)
        dilation = np.clip(dilation, 1 / MOST_DILATION, MOST_DILATION)

        dilation[list(first.periodic)] = 1
        slope = dilation * last.sides / first.sides
        resolved = np.maximum(last.spacing**2 / slope, first.spacing**2 * slope)
        wanted = np.maximum(VARIANCE * first.spacing * last.spacing, LEAST_VARIANCE * resolved)
        epsilon, both = float(wanted.max()), first.sides * last.sides

        offset = (first.corners[0] - last.corners[0]) @ source.frame
        apart = offset + first.sides * mean - last.sides * other_mean
        fixed = apart**2 - both * (mean - other_mean) ** 2
        fixed += (first.sides**2 - both) * variance + (last.sides**2 - both) * other_variance
        spreads = np.sqrt([variance * first.counts**2, other_variance * last.counts**2])
        return cls(epsilon, both / epsilon, dilation, spreads, float(fixed.sum()))


def _moments(masses: Masses) -> tuple[Floats, Floats, Floats]:
    """Return the mean, the variance and a width along each axis of the unit cube.

    The width is the exponential of the entropy, to which a gap adds nothing.
    """
    rest, first = (
        masses.values.sum(axis=0),
        masses.values.reshape(len(masses.values), -1).sum(axis=1),
    )
    lines = (first, rest) if rest.ndim == 1 else (first, rest.sum(axis=1), rest.sum(axis=0))
    pairs = list(zip(lines, masses.cells.unit_axes, strict=True))
    means = np.array([line @ axis for line, axis in pairs])
    variances = [line @ (axis - mean) ** 2 for (line, axis), mean in zip(pairs, means, strict=True)]
    widths = np.exp([-line[line > 0] @ np.log(line[line > 0]) for line in lines])
    return means, np.array(variances), widths / masses.cells.counts
