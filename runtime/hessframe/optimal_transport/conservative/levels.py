"""The problem on a series of grids, each with four times the ε of the one before.

One marginal is *optimised*: its potential f is the unknown. The other is *eliminated*: its
potential is the transform of f, so that its masses are always met.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats
from hessframe.fields.means import sharpen
from hessframe.machine.compiler import summing_kernel
from hessframe.optimal_transport.conservative.support import Marginal
from hessframe.optimal_transport.conservative.transfer import Transfer
from hessframe.optimal_transport.conservative.transform import Gaussian, Room, Transform
from hessframe.optimal_transport.conservative.vectors import dot

VARIANCE = 2 / 3  # of the kernel, in cells². A sum over cells then equals the integral to 2e-6
TENT_VARIANCE = 3 / 16  # that restriction to a grid half as fine adds, in coarse cells²
COARSEST_STIFFNESS = 24.0  # that of a grid of about four cells a side
MOST_SELF_TRANSPORT_STEPS = 40
# The transform's Jacobian has its eigenvalues in [−1, 0]. The first two relaxation factors are
# Chebyshev's for that range. The last is the best constant one, which leaves a third of the error.
RELAXATION_FACTORS = (0.54, 0.87, 2 / 3)


class Coarsening(NamedTuple):
    transfer: Transfer
    masses: Floats  # the restricted masses, before sharpening: dividing by them averages a misfit


@dataclass(frozen=True)
class SelfTransport:
    """The entropic transport of a marginal onto itself.

    Subtracting it removes the entropic bias, as in the Sinkhorn divergence.
    """

    gaussian: Gaussian
    first: Floats  # the potential
    second: Floats  # its transform, which is nearly the same
    value: float

    @classmethod
    def of(
        cls, marginal: Marginal, gaussian: Gaussian, room: Room, tolerance: float
    ) -> SelfTransport:
        transform = Transform(marginal, marginal.support, gaussian, room)
        first = transform(np.zeros(len(marginal.masses))) / 2
        for count in range(MOST_SELF_TRANSPORT_STEPS):
            second, relaxed = transform(first), np.empty_like(first)
            share = RELAXATION_FACTORS[min(count, len(RELAXATION_FACTORS) - 1)]
            if _relax(first, second, share, marginal.masses, relaxed) < tolerance:
                break
            first = relaxed
        return cls(
            gaussian, first, second, dot(marginal.masses, first) + dot(marginal.masses, second)
        )


@dataclass(frozen=True, eq=False)
class TransportLevel:
    optimised: Marginal
    eliminated: Marginal
    gaussian: Gaussian
    dilation: Floats  # about how many times as wide the eliminated density is, within its box
    room: Room

    @property
    def optimised_gaussian(self) -> Gaussian:
        """The kernel of the optimised marginal's self-transport.

        It is that of a transport onto the marginal's own dilation, so it blurs as the problem does.
        """
        return replace(self.gaussian, stiffness=self.gaussian.stiffness * self.dilation)

    @property
    def eliminated_gaussian(self) -> Gaussian:
        return replace(self.gaussian, stiffness=self.gaussian.stiffness / self.dilation)

    @cached_property
    def coarser(self) -> tuple[TransportLevel, Coarsening] | None:
        """The next coarser level and the optimised marginal's transfer, or None if coarsest."""
        if self.gaussian.stiffness.max() <= COARSEST_STIFFNESS:
            return None
        blurred = replace(
            self, gaussian=replace(self.gaussian, stiffness=self.gaussian.stiffness / 4)
        )
        optimised, transfer = _coarsened(self.optimised, blurred.optimised_gaussian)
        eliminated, _ = _coarsened(self.eliminated, blurred.eliminated_gaussian)
        return replace(blurred, optimised=optimised, eliminated=eliminated), transfer


@summing_kernel
def _relax(first: Floats, second: Floats, share: float, masses: Floats, out: Floats) -> float:
    """Set `out` to first + share·(second − first), and return Σ masses·|second − first|."""
    distance = 0.0
    for at in range(len(out)):
        out[at] = first[at] + share * (second[at] - first[at])
        distance += masses[at] * abs(second[at] - first[at])
    return distance


def _coarsened(marginal: Marginal, kernel: Gaussian) -> tuple[Marginal, Coarsening]:
    """Return the marginal on the coarsest grid that resolves the kernel, and the transfer to it."""
    needed = np.ceil(np.sqrt(VARIANCE * kernel.stiffness) - 1e-6).astype(int)
    counts = np.minimum(np.maximum(needed, 2), marginal.shape)
    axes = tuple((np.arange(count) + 0.5) / count for count in counts)
    transfer = Transfer(marginal.support, axes, kernel.wraps)
    masses = transfer.restrict(marginal.masses.astype(np.float32))
    blurred = masses.copy()
    sharpen(masses, (counts < marginal.shape) * TENT_VARIANCE, tuple(np.flatnonzero(kernel.wraps)))
    coarse = Marginal.of(masses, axes, 0)
    return coarse, Coarsening(transfer, coarse.support.pick(blurred))
