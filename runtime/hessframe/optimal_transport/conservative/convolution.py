"""Σₓ w(x) K₁(x₁, y₁) K₂(x₂, y₂) K₃(x₃, y₃) at each y, for narrow Gaussians K and w of any size.

The weights span thousands of orders of magnitude, so a number is kept as a float32 mantissa and an
int32 exponent of 2. A term then costs a few integer instructions, and no `exp`.

The sum is three passes along the axes, each on `LANES` neighbouring lines at once. In a line only
the terms near the greatest count. Their first and last index grow with y, because log K has the
mixed derivative of x·y, so bisection in y finds them all in n log n steps.
"""

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import inner_kernel, kernel
from hessframe.machine.lanes import (
    LANES,
    Vector,
    any_above,
    filled,
    greater,
    load,
    load_packed,
    multiply_add,
    store,
    store_packed,
    transpose,
)
from hessframe.machine.threads import in_blocks
from hessframe.optimal_transport.conservative.support import Runs

BITS = 24  # a term this many bits below the greatest is lost in rounding
VOID = -(1 << 29)  # the exponent of zero
BLOCK = 1 << 16  # cells

_GROUP = 4
_ROW = 2 * LANES  # words: a vector of mantissas, and one of exponents
_ONE, _SIGNED_FRACTION = 127 << 23, ~(255 << 23)  # the bits of a float32
_LEAST = -64  # smaller terms are raised to this exponent, since subnormal floats are slow


class Wide(NamedTuple):
    """Numbers of extended range, each stored as mantissa · 2^exponent."""

    mantissas: Floats
    exponents: Integers

    def part(self, start: int, stop: int) -> "Wide":
        return Wide(self.mantissas[start:stop], self.exponents[start:stop])


class Factor(NamedTuple):
    """The kernel K along one axis. A cell has a column for itself and one for each image."""

    cells: Integers  # (columns,), in the order of the columns' positions
    mantissas: Floats  # (outputs, columns)
    exponents: Integers


def convolve(
    weights: Wide,
    source: Runs,
    factors: tuple[Factor, ...],
    target: Runs,
    out: Wide,
    room: Integers,
) -> None:
    """Write the sums to `out`. `room` is scratch space, of `room_for` words."""
    x, y, z = factors
    planes, (_, lines, runs) = len(source.masks), target.masks.shape
    between = _aligned(room)[: lines * runs * planes * _ROW]
    wanted = np.bitwise_or.reduce(target.masks, axis=0)
    in_blocks(
        lambda a, b: _along_y_and_z(weights, source, y, z, wanted, between, a, b),
        planes,
        1 + BLOCK // (lines * runs * LANES),
    )
    in_blocks(
        lambda a, b: _along_x(between, planes, x, target, out, a, b),
        lines,
        1 + BLOCK // (planes * runs * LANES),
    )


def room_for(source: Runs, target: Runs) -> int:
    return len(source.masks) * target.masks[0].size * _ROW + LANES


def _aligned(words: Integers) -> Integers:
    """Return `words` from its first cache-line boundary: unaligned loads take twice as long."""
    return words[-words.ctypes.data // 4 % LANES :]


@kernel
def _rows(count: int) -> Integers:
    """Return aligned storage for `count` rows, each of which represents zero."""
    words = np.empty(count * _ROW + LANES, np.int32)
    words = words[(LANES - np.int64(words.ctypes.data) // 4 % LANES) % LANES :]
    for row in range(count):
        _clear(words, row)
    return words


@inner_kernel
def _clear(rows: Integers, row: int) -> None:
    store(rows, row * _ROW, _ONE)
    store(rows, row * _ROW + LANES, VOID)


@inner_kernel
def _copy(source: Integers, row: int, target: Integers, target_row: int) -> None:
    store(target, target_row * _ROW, load(source, row * _ROW))
    store(target, target_row * _ROW + LANES, load(source, row * _ROW + LANES))


@kernel
def _along_y_and_z(
    weights: Wide,
    source: Runs,
    y: Factor,
    z: Factor,
    wanted: Integers,
    between: Integers,
    start: int,
    stop: int,
) -> None:
    """Convolve along y and then z in each plane of constant x, while it is in the cache."""
    planes, _, runs = source.masks.shape
    lines, new_runs = wanted.shape
    padded = -(-lines // LANES) * LANES
    plane, turned = _rows(runs * padded), _rows(max(runs, new_runs) * LANES)
    line, square = _rows(max(len(y.cells), len(z.cells))), _rows(LANES)
    bounds = np.empty((max(lines, new_runs * LANES), 2), np.int64)
    for i in range(start, stop):
        for run in range(runs):
            for column, j in enumerate(y.cells):
                at, mask = source.starts[i, j, run], source.masks[i, j, run]
                store(line, column * _ROW, load_packed(weights.mantissas, at, mask, _ONE))
                store(line, column * _ROW + LANES, load_packed(weights.exponents, at, mask, VOID))
            _sum_line(line, y, 0, lines, plane[run * padded * _ROW :], bounds)

        for j in range(0, lines, LANES):
            for run in range(runs):
                _turn(plane, run * padded + j, turned, run * LANES)
            for column, k in enumerate(z.cells):
                _copy(turned, k, line, column)
            first, last = _span(wanted[j : j + LANES])
            _sum_line(line, z, first, last, turned, bounds)
            for run in range(new_runs):
                _turn(turned, run * LANES, square, 0)
                for lane in range(min(LANES, lines - j)):
                    if wanted[j + lane, run]:
                        _copy(square, lane, between, ((j + lane) * new_runs + run) * planes + i)


@kernel
def _along_x(
    between: Integers, planes: int, x: Factor, target: Runs, out: Wide, start: int, stop: int
) -> None:
    count, _, runs = target.masks.shape
    line, sums, bounds = _rows(len(x.cells)), _rows(count), np.empty((count, 2), np.int64)
    for j in range(start, stop):
        for run in range(runs):
            first, last = 0, count
            while first < last and not target.masks[first, j, run]:
                first += 1
            while first < last and not target.masks[last - 1, j, run]:
                last -= 1
            if first == last:
                continue
            for column, i in enumerate(x.cells):
                _copy(between, (j * runs + run) * planes + i, line, column)
            _sum_line(line, x, first, last, sums, bounds)
            for i in range(first, last):
                at, mask = target.starts[i, j, run], target.masks[i, j, run]
                store_packed(out.mantissas, at, mask, load(sums, i * _ROW))
                store_packed(out.exponents, at, mask, load(sums, i * _ROW + LANES))


@inner_kernel
def _turn(source: Integers, row: int, target: Integers, target_row: int) -> None:
    for half in (0, LANES):
        transpose(source[row * _ROW + half :], _ROW, target[target_row * _ROW + half :], _ROW)


@inner_kernel
def _span(masks: Integers) -> tuple[int, int]:
    """Return the half-open range of z in which any of these lines has a cell."""
    first, last = masks.shape[1] * LANES, 0
    for run in range(masks.shape[1]):
        union = 0
        for line in range(len(masks)):
            union |= masks[line, run]
        for lane in range(LANES if union else 0):
            if union >> lane & 1:
                first, last = min(first, run * LANES + lane), run * LANES + lane + 1
    return min(first, last), last


@inner_kernel
def _sum_line(
    line: Integers, factor: Factor, first: int, last: int, out: Integers, bounds: Integers
) -> None:
    """Convolve one line into `out[first:last]`, and set the other outputs to zero.

    `bounds` is scratch space.
    """
    outputs, columns = factor.exponents.shape
    begin, end = 0, columns - 1
    while begin <= end and not any_above(load(line, begin * _ROW + LANES), VOID // 2):
        begin += 1
    while begin <= end and not any_above(load(line, end * _ROW + LANES), VOID // 2):
        end -= 1
    if begin > end:
        first = last = 0
    for j in range(first):
        _clear(out, j)
    for j in range(last, outputs):
        _clear(out, j)

    groups, stride = -((first - last) // _GROUP), 1
    while 2 * stride <= groups:
        stride *= 2
    while stride:
        for group in range(stride - 1, groups, 2 * stride):
            low = bounds[group - stride, 0] if group >= stride else begin
            high = bounds[group + stride, 1] if group + stride < groups else end
            found = _sum_group(line, factor, first + _GROUP * group, last - 1, low, high, out)
            bounds[group, 0], bounds[group, 1] = found
        stride //= 2


@inner_kernel
def _sum_group(
    line: Integers, factor: Factor, a: int, last: int, low: int, high: int, out: Integers
) -> tuple[int, int]:
    """Sum the four outputs from `a` on, which share the cost of the loops.

    The significant terms lie in the columns `low` to `high`. Return tighter such bounds.
    """
    b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
    top_a = top_b = top_c = top_d = filled(VOID)
    for i in range(low, high + 1):
        top_a = greater(top_a, _exponent(line, factor, a, i))
        top_d = greater(top_d, _exponent(line, factor, d, i))
    least = greater(top_a - BITS, VOID // 2)
    while low < high and not any_above(_exponent(line, factor, a, low), least):
        low += 1
    least = greater(top_d - BITS, VOID // 2)
    while low < high and not any_above(_exponent(line, factor, d, high), least):
        high -= 1
    for i in range(low, high + 1):
        top_b = greater(top_b, _exponent(line, factor, b, i))
        top_c = greater(top_c, _exponent(line, factor, c, i))

    sum_a = sum_b = sum_c = sum_d = filled(0)
    for i in range(low, high + 1):
        sum_a = _plus_term(sum_a, top_a, line, factor, a, i)
        sum_b = _plus_term(sum_b, top_b, line, factor, b, i)
        sum_c = _plus_term(sum_c, top_c, line, factor, c, i)
        sum_d = _plus_term(sum_d, top_d, line, factor, d, i)
    _store_sum(out, a, sum_a, top_a)
    _store_sum(out, b, sum_b, top_b)
    _store_sum(out, c, sum_c, top_c)
    _store_sum(out, d, sum_d, top_d)
    return low, high


@inner_kernel
def _exponent(line: Integers, factor: Factor, j: int, i: int) -> Vector:
    return load(line, i * _ROW + LANES) + factor.exponents[np.uint64(j), np.uint64(i)]


@inner_kernel
def _plus_term(
    total: Vector, top: Vector, line: Integers, factor: Factor, j: int, i: int
) -> Vector:
    """Return `total` plus the term of column i in output j, both in units of 2^top."""
    term = load(line, i * _ROW) + (greater(_exponent(line, factor, j, i) - top, _LEAST) << 23)
    return multiply_add(term, factor.mantissas[np.uint64(j), np.uint64(i)], total)


@inner_kernel
def _store_sum(out: Integers, j: int, total: Vector, top: Vector) -> None:
    store(out, j * _ROW, total & _SIGNED_FRACTION | _ONE)
    store(out, j * _ROW + LANES, top + (total >> 23 & 255) - 127)
