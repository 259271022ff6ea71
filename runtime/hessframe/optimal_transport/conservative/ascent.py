"""Maximise the concave Σ ρ f + Σ σ g(f) by L-BFGS, where g is the transform of f.

Its gradient is ρ minus the plan's marginal. Its Hessian is ρ at high frequencies, which Sinkhorn's
step inverts, and a Laplacian with the weight ρ at low ones. The sum of Sinkhorn's steps on all the
coarser grids inverts that (Bramble, Pasciak and Xu), so the count of steps hardly grows with n.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats
from hessframe.optimal_transport.conservative.levels import SelfTransport, TransportLevel
from hessframe.optimal_transport.conservative.transform import Transform
from hessframe.optimal_transport.conservative.vectors import add_multiple, dot

# L-BFGS pairs: three take a fifth more steps on rough densities, and twelve hardly fewer.
MEMORY = 6
OWN_SHARE, COARSE_SHARE = 0.9, 1.1  # weights of the preconditioner's fine and coarse parts
# Limits on one step in f. Masses are exponential in f, so the linear model fails for larger steps,
# which arise where the density is tiny.
MOST_CHANGE, MOST_COARSE_CHANGE = 1.0, 0.2
MOST_TRIALS = 12  # in a line search
COARSE_MISFIT, MOST_COARSE_STEPS = 3e-3, 200  # stopping test on the coarse levels


class Iterate(NamedTuple):
    optimised: Floats  # f
    eliminated: Floats  # g
    value: float
    step: Floats  # Sinkhorn's: the logarithm of ρ over the plan's marginal
    gradient: Floats
    misfit: float  # Σ |gradient|


class Pair(NamedTuple):
    step: Floats
    fall: Floats  # the decrease of the gradient over the step
    curvature: float


class Ascent:
    def __init__(self, level: TransportLevel) -> None:
        self.level = level
        self._forth = Transform(
            level.optimised, level.eliminated.support, level.gaussian, level.room
        )
        self._back = Transform(
            level.eliminated, level.optimised.support, level.gaussian, level.room
        )
        self._masses = level.optimised.masses.astype(np.float32)

    def at(self, potential: Floats) -> Iterate:
        optimised, eliminated = self.level.optimised, self.level.eliminated
        other, step = self._forth(potential), np.empty(len(potential), np.float32)
        np.subtract(potential, self._back(other), out=step, casting="same_kind")
        gradient = np.expm1(step)
        gradient *= -self._masses
        value = dot(optimised.masses, potential) + dot(eliminated.masses, other)
        return Iterate(potential, other, value, -step, gradient, float(np.abs(gradient).sum()))

    @cached_property
    def coarse_solution(self) -> tuple[Iterate, SelfTransport]:
        """The iterate that solves the coarser level, and its optimised marginal's self-transport.

        The coarser level must exist.
        """
        assert self.level.coarser is not None
        coarse = self.level.coarser[0]
        ascent, own = (
            Ascent(coarse),
            SelfTransport.of(
                coarse.optimised, coarse.optimised_gaussian, coarse.room, COARSE_MISFIT
            ),
        )
        for count, last in enumerate(ascent.iterates(ascent.at(ascent.start(own)))):
            if last.misfit < COARSE_MISFIT or count == MOST_COARSE_STEPS:
                break
        return last, own

    def start(self, self_transport: SelfTransport) -> Floats:
        """Return a starting potential f from the solution on the coarser grid.

        Once the self-transport's potential is subtracted, ε·f is about the same on both grids.
        """
        if self.level.coarser is None:
            return self_transport.first
        (coarse, _), fine, room = self.level.coarser, self.level.optimised.support, self.level.room
        last, own = self.coarse_solution
        start = Transform(coarse.eliminated, fine, coarse.gaussian, room)(last.eliminated)
        start -= Transform(coarse.optimised, fine, own.gaussian, room)(own.second)
        return 4 * start + self_transport.first

    def iterates(self, now: Iterate) -> Iterator[Iterate]:
        """Yield `now`, and then the L-BFGS iterates that follow it, without end."""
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
        """Return the next iterate along `direction` and the step length, by backtracking.

        Near the maximum, rounding hides a rise of the value, so the slope may also accept a step.
        """
        slope, length = dot(now.gradient, direction), 1.0
        for trials in range(MOST_TRIALS + 1):
            trial = self.at(now.optimised + np.float32(length) * direction)
            new = dot(trial.gradient, direction)
            if trial.value > now.value or new >= -slope / 2 or trials == MOST_TRIALS:
                break
            length *= min(max(slope / (slope - new), 0.1), 0.5)
        return trial, length

    def _direction(self, now: Iterate, pairs: deque[Pair]) -> Floats:
        """Return the search direction, by the preconditioned two-loop recursion of L-BFGS."""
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


def _add_coarse_steps(level: TransportLevel, misfit: Floats, share: float, total: Floats) -> None:
    if level.coarser is None:
        return
    coarse, (transfer, masses) = level.coarser
    support, grid = coarse.optimised.support, np.zeros(transfer.shape, np.float32)
    misfit = support.pick(transfer.restrict(misfit))
    steps = np.clip(misfit / masses, -MOST_COARSE_CHANGE, MOST_COARSE_CHANGE)
    steps = steps.astype(np.float32)
    _add_coarse_steps(coarse, misfit, 4, steps)
    grid[support.window][support.held] = share * steps
    transfer.add_prolonged(grid, total)
