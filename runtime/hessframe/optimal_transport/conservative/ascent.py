"""Maximise the concave Σ ρ f + Σ σ g(f) by L-BFGS, where g is the transform of f.

Its gradient is ρ less the plan's own marginal. Its Hessian is ρ on short waves, which Sinkhorn's
step inverts, and a Laplacian with the weight ρ on long ones. The sum of Sinkhorn's steps on all the
coarser grids inverts that (Bramble, Pasciak and Xu), so the count of steps hardly grows with n.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats
from hessframe.optimal_transport.conservative.levels import Echo, Level
from hessframe.optimal_transport.conservative.transform import Transform
from hessframe.optimal_transport.conservative.vectors import add_multiple, dot

MEMORY = 6  # pairs: three take a fifth more steps on rough densities, and twelve hardly fewer
OWN_SHARE, COARSE_SHARE = 0.9, 1.1  # of the two parts of the preconditioner, which overlap
# Masses are exponential in f, so the linear model fails beyond such changes, as in faint tails.
MOST_CHANGE, MOST_COARSE_CHANGE = 1.0, 0.2
MOST_TRIALS = 12  # in a line search
COARSE_MISFIT, MOST_COARSE_STEPS = 3e-3, 200  # a start need be no better


class Iterate(NamedTuple):
    free: Floats  # f
    tied: Floats  # g
    value: float
    step: Floats  # Sinkhorn's: the logarithm of ρ over the plan's marginal
    gradient: Floats
    misfit: float  # Σ |gradient|


class Pair(NamedTuple):
    step: Floats
    fall: Floats  # of the gradient
    curvature: float


class Ascent:
    def __init__(self, level: Level) -> None:
        self.level = level
        self._forth = Transform(level.free, level.tied.support, level.gaussian, level.room)
        self._back = Transform(level.tied, level.free.support, level.gaussian, level.room)
        self._masses = level.free.masses.astype(np.float32)

    def at(self, potential: Floats) -> Iterate:
        free, tied = self.level.free, self.level.tied
        other, step = self._forth(potential), np.empty(len(potential), np.float32)
        np.subtract(potential, self._back(other), out=step, casting="same_kind")
        gradient = np.expm1(step)
        gradient *= -self._masses
        value = dot(free.masses, potential) + dot(tied.masses, other)
        return Iterate(potential, other, value, -step, gradient, float(np.abs(gradient).sum()))

    @cached_property
    def coarse_solution(self) -> tuple[Iterate, Echo]:
        """On the coarser level, which must exist, with its free marginal's echo."""
        assert self.level.coarser is not None
        coarse = self.level.coarser[0]
        ascent, own = (
            Ascent(coarse),
            Echo.of(coarse.free, coarse.free_gaussian, coarse.room, COARSE_MISFIT),
        )
        for count, last in enumerate(ascent.iterates(ascent.at(ascent.start(own)))):
            if last.misfit < COARSE_MISFIT or count == MOST_COARSE_STEPS:
                break
        return last, own

    def start(self, echo: Echo) -> Floats:
        """From the coarser grid. But for the part that the blur adds, ε·f is the same there."""
        if self.level.coarser is None:
            return echo.first
        (coarse, _), fine, room = self.level.coarser, self.level.free.support, self.level.room
        last, own = self.coarse_solution
        start = Transform(coarse.tied, fine, coarse.gaussian, room)(last.tied)
        start -= Transform(coarse.free, fine, own.gaussian, room)(own.second)
        return 4 * start + echo.first

    def iterates(self, now: Iterate) -> Iterator[Iterate]:
        """`now`, and its successors for ever."""
        pairs: deque[Pair] = deque(maxlen=MEMORY)
        while True:
            yield now
            direction = self._direction(now, pairs)
            if not dot(now.gradient, direction) > 0:
                direction = now.step.copy()
                pairs.clear()
            last, (now, length) = now.gradient, self._search(now, direction)
            fall, direction = last - now.gradient, np.float32(length) * direction
            if (curvature := dot(direction, fall)) > 0:
                pairs.append(Pair(direction, fall, curvature))

    def _search(self, now: Iterate, direction: Floats) -> tuple[Iterate, float]:
        """Near the top the value drowns in rounding, and the slope must tell of a rise."""
        slope, length = dot(now.gradient, direction), 1.0
        for trials in range(MOST_TRIALS + 1):
            trial = self.at(now.free + np.float32(length) * direction)
            new = dot(trial.gradient, direction)
            if trial.value > now.value or new >= -slope / 2 or trials == MOST_TRIALS:
                break
            length *= min(max(slope / (slope - new), 0.1), 0.5)
        return trial, length

    def _direction(self, now: Iterate, pairs: deque[Pair]) -> Floats:
        """The two loops of L-BFGS, about the preconditioner."""
        rest, shares = now.gradient.copy(), []
        for pair in reversed(pairs):
            shares.append(dot(pair.step, rest) / pair.curvature)
            add_multiple(rest, -shares[-1], pair.fall)
        # Scaled so that the gradient itself would give Sinkhorn's step.
        scale = np.divide(now.step, now.gradient, out=1 / self._masses, where=now.gradient != 0)
        direction = OWN_SHARE * np.clip(rest * scale, -MOST_CHANGE, MOST_CHANGE)
        _add_coarse_steps(self.level, rest, COARSE_SHARE, direction)
        for pair, share in zip(pairs, reversed(shares), strict=True):
            change = share - dot(pair.fall, direction) / pair.curvature
            add_multiple(direction, change, pair.step)
        return direction


def _add_coarse_steps(level: Level, misfit: Floats, share: float, total: Floats) -> None:
    if level.coarser is None:
        return
    coarse, (transfer, masses) = level.coarser
    support, grid = coarse.free.support, np.zeros(transfer.shape, np.float32)
    misfit = support.pick(transfer.restrict(misfit))
    steps = np.clip(misfit / masses, -MOST_COARSE_CHANGE, MOST_COARSE_CHANGE)
    steps = steps.astype(np.float32)
    _add_coarse_steps(coarse, misfit, 4, steps)
    grid[support.window][support.held] = share * steps
    transfer.add_prolonged(grid, total)
