"""Begin a linear solve from the solutions of earlier ones (Fischer's projection).

When data change gradually, as in time, each change in u is nearly a combination of the last few.
The combination with the least residual costs one product with the matrix for each of them.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats
from hessframe.machine.reductions import Reductions
from hessframe.system import System

DEPENDENT = 1e-14  # of the Gram matrix's norm: what rounding leaves of a direction that is not new


class Change(NamedTuple):
    values: Floats
    c: float


class Projected(NamedTuple):
    change: Change
    system: System  # with the residual that the change leaves
    left: float  # the norm of that residual, over the norm of the first


def projected(system: System, changes: Sequence[Change], reduce: Reductions) -> Projected:
    """Return the combination of `changes` that leaves `system` the least residual."""
    count, scale = len(system.residual), 1 / system.rows.diagonal
    if not changes:
        return Projected(Change(np.zeros(count), 0.0), system, 1.0)
    images = [system.apply(*change) for change in changes]
    vectors = np.array([reduce.own(each * scale) for each in (*images, system.residual)])
    gram = np.sum(reduce.gather(np.einsum("im,jm->ij", vectors, vectors)), axis=0)
    if not (np.isfinite(gram).all() and gram[-1, -1] > 0):
        return projected(system, (), reduce)
    norms = np.sqrt(np.maximum(gram.diagonal()[:-1], 1e-290))
    unit = gram[:-1, :-1] / norms / norms[:, None]
    shares = np.linalg.lstsq(unit, -gram[-1, :-1] / norms, rcond=DEPENDENT)[0] / norms
    values, c, residual = np.zeros(count), 0.0, system.residual.copy()
    for share, change, image in zip(shares, changes, images, strict=True):
        values += share * change.values
        c += share * change.c
        residual += share * image
    rest = reduce.own(residual * scale)
    left = np.sqrt(reduce.sum(np.einsum("m,m", rest, rest)) / gram[-1, -1])
    return Projected(Change(values, float(c)), replace(system, residual=residual), float(left))
