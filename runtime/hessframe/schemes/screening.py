"""Where can a frame beat the lattice row? Mostly nowhere, and that is quick to prove.

Let e be the least excess of a handicapped second difference over νᵀHν, with H the discrete Hessian.
By the paper's lemma, every frame's residual is at most that of the matrix H + e·I.
"""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.compiler import summing_kernel


@summing_kernel
def least_excess(
    spread: Floats,
    places: Integers,
    clearance: Floats,
    vectors: Integers,
    offsets: Integers,
    slack: Floats,
    hessian: Floats,
    scale: Floats,
    sense: float,
) -> Floats:
    """The least of sense·(d − νᵀHν) + slack·scale over the directions that fit within `clearance`.

    `vectors` are sorted by length, and `slack` has one factor for each. Lengths count in cells.
    The inner loop runs along a line of the lattice, and vectorises.
    """
    count = len(places)
    least = np.full(count, np.inf)
    start = 0
    while start < count:
        stop = start + 1
        while stop < count and places[stop] == places[stop - 1] + 1:
            stop += 1
        first, last, shift = start, stop, places[start] - start
        for direction in range(len(vectors)):
            x, y, z = vectors[direction, 0], vectors[direction, 1], vectors[direction, 2]
            square = np.float64(x * x + y * y + z * z)
            length = np.sqrt(square)
            while first < last and clearance[first] < length:
                first += 1
            while first < last and clearance[last - 1] < length:
                last -= 1
            if first == last:
                break
            ahead, behind = (
                np.uint64(shift + offsets[direction]),
                np.uint64(shift - offsets[direction]),
            )
            xx, yy, zz, xy, xz, yz = (
                x * x * 1.0,
                y * y * 1.0,
                z * z * 1.0,
                x * y * 2.0,
                x * z * 2.0,
                y * z * 2.0,
            )
            factor, handicap = sense / square, slack[direction]
            for i in range(np.uint64(first), np.uint64(last)):
                d = spread[i + ahead] + spread[i + behind] - 2 * spread[i + np.uint64(shift)]
                d -= xx * hessian[0, i] + yy * hessian[1, i] + zz * hessian[2, i]
                d -= xy * hessian[3, i] + xz * hessian[4, i] + yz * hessian[5, i]
                excess = factor * d + handicap * scale[i]
                least[i] = excess if (excess < least[i]) & (clearance[i] >= length) else least[i]
        start = stop
    return least
