"""The coefficients of linear operators at the nodes. A constant one takes no memory."""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.equations.forms import BellmanEquation, Coefficients
from hessframe.machine.threads import in_blocks


def sampled_operators(equation: BellmanEquation, points: Floats, block: int) -> list[Coefficients]:
    """Return each operator of `equation` at `points`, which are read in blocks on all threads."""
    blocks = in_blocks(lambda a, b: equation.coefficients(points[a:b]), len(points), block)
    return [
        Coefficients(*map(_joined, zip(*parts, strict=True))) for parts in zip(*blocks, strict=True)
    ]


def changed_nodes(old: list[Coefficients], new: list[Coefficients]) -> Integers:
    """Return the nodes at which A, b or c of any operator differs."""
    changed = np.zeros(len(new[0].f), bool)
    for before, after in zip(old, new, strict=True):
        for first, second in zip(before[:3], after[:3], strict=True):
            if _is_constant(first) and _is_constant(second):
                first, second = first[:1], second[:1]
            if not np.array_equal(first, second):
                changed |= (first != second).reshape(len(first), -1).any(axis=1)
    return np.flatnonzero(changed)


def distinct(values: Floats, nodes: slice | Integers) -> Floats:
    """Return `values` at `nodes`, or only the first of them if all are the same."""
    return values[:1] if _is_constant(values) else values[nodes]


def _joined(parts: tuple[Floats, ...]) -> Floats:
    if len(parts) == 1:
        return parts[0]
    if _is_constant(parts[0]):
        return np.broadcast_to(parts[0][0], (sum(map(len, parts)), *parts[0].shape[1:]))
    return np.concatenate(parts)


def _is_constant(values: Floats) -> bool:
    """Return whether `values` is a view that repeats one entry."""
    return values.strides[0] == 0
