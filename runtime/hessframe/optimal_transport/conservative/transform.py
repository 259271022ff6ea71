"""The soft Legendre transform from a marginal ρ to a support, in boxes that are the unit cube:

    f ↦ −log Σₓ ρ(x) exp(f(x)) K(x, y),    K = exp(−Σᵢ cᵢ (xᵢ − yᵢ)² / 2).

It is monotone, and commutes with constants. At a face that is a wall, K includes its mirror image.
Along a periodic axis it includes the images that are a period apart.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.machine.compiler import kernel, summing_kernel
from hessframe.machine.threads import in_blocks
from hessframe.optimal_transport.conservative.convolution import (
    BITS,
    BLOCK,
    Factor,
    Wide,
    convolve,
    room_for,
)
from hessframe.optimal_transport.conservative.support import Marginal, Support

_LOG2 = float(np.log(2))
_ACROSS_PLANE = Factor(np.zeros(1, int), np.ones((1, 1), np.float32), np.zeros((1, 1), np.int32))


@dataclass(frozen=True, eq=False)
class Gaussian:
    stiffness: Floats  # c
    walls: Mask  # (axes, 2): whether the lower and the upper face reflect
    wraps: Mask  # (axes,): whether each axis is periodic


class Room:
    """Scratch space that transforms share, since fresh pages cost as much as a pass."""

    def __init__(self) -> None:
        self._parts: dict[str, Integers] = {}

    def words(self, name: str, count: int) -> Integers:
        if len(self._parts.get(name, ())) < count:
            self._parts.pop(name, None)
            self._parts[name] = np.empty(count, np.int32)
        return self._parts[name][:count]

    def wide(self, name: str, count: int) -> Wide:
        words = self.words(name, 2 * count)
        return Wide(words[:count].view(np.float32), words[count:])


class Transform:
    def __init__(self, source: Marginal, target: Support, gaussian: Gaussian, room: Room) -> None:
        self.source, self.target, self._room = source, target, room
        parts = zip(
            source.support.axes,
            target.axes,
            gaussian.stiffness,
            gaussian.walls,
            gaussian.wraps,
            strict=True,
        )
        self._factors, self._places = zip(*(_factor(*part) for part in parts), strict=True)

    def __call__(self, potential: Floats) -> Floats:
        return _minus_log(self._sums(self._weights(potential), self._factors, "sums"))

    def with_shifts(self, potential: Floats) -> tuple[Floats, Floats]:
        """Return the transform, and the mean of x − y weighted by its terms, as (axes, cells)."""
        weights = self._weights(potential)
        sums = self._sums(weights, self._factors, "sums")
        shifts = np.empty((len(self._factors), self.target.count), np.float32)
        for axis, factor in enumerate(self._factors):
            arms = self._places[axis] - self.target.axes[axis][:, None]
            factors = list(self._factors)
            factors[axis] = factor._replace(mantissas=factor.mantissas * arms.astype(np.float32))
            _divide(self._sums(weights, tuple(factors), "moments"), sums, shifts[axis])
        return _minus_log(sums), shifts

    def _weights(self, potential: Floats) -> Wide:
        logs, out = self.source.logs, self._room.wide("weights", len(potential))
        in_blocks(lambda a, b: _exp(logs[a:b], potential[a:b], out.part(a, b)), len(logs), BLOCK)
        return out

    def _sums(self, weights: Wide, factors: tuple[Factor, ...], name: str) -> Wide:
        source, target = self.source.support.runs, self.target.runs
        out = self._room.wide(name, self.target.count)
        between = self._room.words("between", room_for(source, target))
        convolve(weights, source, (_ACROSS_PLANE, *factors)[-3:], target, out, between)
        return out


def _factor(
    x: Floats, y: Floats, stiffness: float, walls: Mask, wraps: bool
) -> tuple[Factor, Floats]:
    """Return the kernel K along one axis, and the position of each of its columns."""
    # An image weighs exp(−2c·s·t) of its original, for s and t the distances from the wall.
    reach = BITS * _LOG2 / (2 * stiffness)
    below = np.flatnonzero(walls[0] & (x * y[0] < reach))[::-1]
    above = np.flatnonzero(walls[1] & ((1 - x) * (1 - y[-1]) < reach))[::-1]
    places = np.concatenate([-x[below], x, 2 - x[above]])
    cells = np.concatenate([below, np.arange(len(x)), above])
    if wraps:  # no point is farther than half a period from the nearest image of a cell
        far = np.sqrt(0.25 + 4 * reach)
        turns = np.arange(-np.ceil(far) - 1, np.ceil(far) + 2)
        places, cells = (x + turns[:, None]).ravel(), np.tile(cells, len(turns))
        near = (places >= y[0] - far) & (places <= y[-1] + far)
        places, cells = places[near], cells[near]
    logs = (-stiffness / 2 * (places - y[:, None]) ** 2).ravel()
    table = Wide(np.empty(len(logs), np.float32), np.empty(len(logs), np.int32))
    _exp(logs, np.zeros(len(logs)), table)
    shape = len(y), len(places)
    return Factor(cells, table.mantissas.reshape(shape), table.exponents.reshape(shape)), places


@summing_kernel
def _exp(logs: Floats, more: Floats, out: Wide) -> None:
    """Write exp(logs + more) to `out`, by a polynomial, which unlike `exp` is vectorised."""
    for at in range(len(logs)):
        bits = (logs[at] + more[at]) * (1 / _LOG2)
        whole = np.rint(bits)
        x, series = np.float32((bits - whole) * _LOG2), np.float32(1)
        for order in range(7, 0, -1):
            series = np.float32(1) + series * x * np.float32(1 / order)
        out.mantissas[at], out.exponents[at] = series, np.int32(whole)


def _minus_log(sums: Wide) -> Floats:
    out = np.empty(len(sums.exponents))
    in_blocks(lambda a, b: _log_series(sums.part(a, b), out[a:b]), len(out), BLOCK)
    return out


@summing_kernel
def _log_series(sums: Wide, out: Floats) -> None:
    """Write −log(sums) to `out`.

    For a mantissa 1 ≤ m < 2, log m = log √2 + 2 artanh((m − √2)/(m + √2)).
    """
    root = np.float32(np.sqrt(2))
    for at in range(len(out)):
        x, series = (sums.mantissas[at] - root) / (sums.mantissas[at] + root), np.float32(0)
        for order in range(9, 0, -2):
            series = np.float32(2 / order) + series * x * x
        out[at] = -(sums.exponents[at] + 0.5) * _LOG2 - series * x


def _divide(top: Wide, bottom: Wide, out: Floats) -> None:
    in_blocks(lambda a, b: _quotients(top.part(a, b), bottom.part(a, b), out[a:b]), len(out), BLOCK)


@kernel
def _quotients(top: Wide, bottom: Wide, out: Floats) -> None:
    for at in range(len(out)):
        exponent = max(top.exponents[at] - bottom.exponents[at], -100)
        power = np.int32(exponent + 127 << 23).view(np.float32)
        out[at] = top.mantissas[at] / bottom.mantissas[at] * power
