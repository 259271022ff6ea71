"""The mean of a linear equation about a node, as an equation at that node.

Means of f alone would spoil a scheme that is exact for quadratics. So the operator is averaged as f
is. At an offset δ from the node, a quadratic u makes the left side

    −tr((A + b δᵀ − c δδᵀ/2) D²u) − (b − c δ)·∇u + c u,

with u and its derivatives taken at the node. The means of those three factors are the new A, b, c.
"""

import numpy as np

from hessframe.arrays import Floats
from hessframe.equations import Linear
from hessframe.sampling.tents import Tents


def operator_means(operator: Linear, tents: Tents) -> dict[str, Floats]:
    """Return the new A, b, c and f at the nodes that `tents` reach."""
    d = tents.nodes.lattice.dimension

    def split(columns: Floats) -> tuple[Floats, ...]:
        """Return A, what the offsets add to it, b, c and f."""
        matrix, added, b, c, f = np.split(columns, np.cumsum([d * d, d * d, d, 1]), axis=1)
        return matrix, added.reshape(-1, d, d), b, c, f

    def moved(columns: Floats, offsets: Floats) -> Floats:
        matrix, added, b, c, f = split(columns)
        added = added + (b - c * offsets / 2)[:, :, None] * offsets[..., None, :]
        return np.hstack([matrix, added.reshape(-1, d * d), b - c * offsets, c, f])

    def integrand(points: Floats, offsets: Floats) -> Floats:
        matrix = operator.A.unchecked(points).reshape(-1, d * d)
        rest = (each.unchecked(points) for each in (operator.b, operator.c, operator.f))
        return moved(np.column_stack([matrix, np.zeros_like(matrix), *rest]), offsets)

    matrix, added, b, c, f = split(tents.means(integrand, lambda sums, step: moved(sums, -step)))
    matrix, added = matrix.reshape(-1, d, d), (added + added.transpose(0, 2, 1)) / 2
    # Where A is all but singular, only a part of the addition leaves it positive.
    room = np.maximum(np.linalg.eigvalsh(np.nan_to_num(matrix))[:, 0], 0) / 2
    share = room / np.maximum(np.linalg.norm(added, axis=(1, 2)), np.maximum(room, 1e-300))
    return {"A": matrix + share[:, None, None] * added, "b": b, "c": c[:, 0], "f": f[:, 0]}
