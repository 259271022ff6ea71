"""The problem on a series of grids, each with four times the ε of the one before.

One marginal is *free*: its potential f is the unknown. The other is *tied*: its potential is the
transform of f, so that its masses are always met.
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
TENT_VARIANCE = 3 / 16  # that restriction to a grid half as fine adds, in its cells²
COARSEST = 24.0  # the stiffness of about four cells a side
MOST_ECHO_STEPS = 40
# The transform takes a change of f to between −1 and 0 times it. These steps towards the transform
# are Chebyshev's for that range, and then the best single one, which leaves a third of the error.
ECHO_SHARES = (0.54, 0.87, 2 / 3)


class Coarsening(NamedTuple):
    transfer: Transfer
    masses: Floats  # as it restricts them, so that a misfit over them is a mean of the fine ones


@dataclass(frozen=True)
class Echo:
    """The transport of a marginal onto itself, which errs by just what the kernel's blur adds."""

    gaussian: Gaussian
    first: Floats  # the potential
    second: Floats  # its transform, which is nearly the same
    value: float

    @classmethod
    def of(cls, marginal: Marginal, gaussian: Gaussian, room: Room, tolerance: float) -> Echo:
        transform = Transform(marginal, marginal.support, gaussian, room)
        first = transform(np.zeros(len(marginal.masses))) / 2
        for count in range(MOST_ECHO_STEPS):
            second, relaxed = transform(first), np.empty_like(first)
            share = ECHO_SHARES[min(count, len(ECHO_SHARES) - 1)]
            if _relax(first, second, share, marginal.masses, relaxed) < tolerance:
                break
            first = relaxed
        return cls(
            gaussian, first, second, dot(marginal.masses, first) + dot(marginal.masses, second)
        )


@dataclass(frozen=True, eq=False)
class Level:
    free: Marginal
    tied: Marginal
    gaussian: Gaussian
    dilation: Floats  # about how many times as wide the tied density is, within its box
    room: Room

    @property
    def free_gaussian(self) -> Gaussian:
        """Of the free marginal onto its own dilation, which is blurred as the true problem is."""
        return replace(self.gaussian, stiffness=self.gaussian.stiffness * self.dilation)

    @property
    def tied_gaussian(self) -> Gaussian:
        return replace(self.gaussian, stiffness=self.gaussian.stiffness / self.dilation)

    @cached_property
    def coarser(self) -> tuple[Level, Coarsening] | None:
        """With the transfer between the free marginals."""
        if self.gaussian.stiffness.max() <= COARSEST:
            return None
        blurred = replace(
            self, gaussian=replace(self.gaussian, stiffness=self.gaussian.stiffness / 4)
        )
        free, transfer = _coarsened(self.free, blurred.free_gaussian)
        tied, _ = _coarsened(self.tied, blurred.tied_gaussian)
        return replace(blurred, free=free, tied=tied), transfer


@summing_kernel
def _relax(first: Floats, second: Floats, share: float, masses: Floats, out: Floats) -> float:
    """Go a `share` of the way from `first` to `second`. Returns their mean distance."""
    distance = 0.0
    for at in range(len(out)):
        out[at] = first[at] + share * (second[at] - first[at])
        distance += masses[at] * abs(second[at] - first[at])
    return distance


def _coarsened(marginal: Marginal, kernel: Gaussian) -> tuple[Marginal, Coarsening]:
    """On as few cells as resolve the kernel."""
    needed = np.ceil(np.sqrt(VARIANCE * kernel.stiffness) - 1e-6).astype(int)
    counts = np.minimum(np.maximum(needed, 2), marginal.shape)
    axes = tuple((np.arange(count) + 0.5) / count for count in counts)
    transfer = Transfer(marginal.support, axes, kernel.wraps)
    masses = transfer.restrict(marginal.masses.astype(np.float32))
    blurred = masses.copy()
    sharpen(masses, (counts < marginal.shape) * TENT_VARIANCE, tuple(np.flatnonzero(kernel.wraps)))
    coarse = Marginal.of(masses, axes, 0)
    return coarse, Coarsening(transfer, coarse.support.pick(blurred))
