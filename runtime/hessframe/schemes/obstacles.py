"""median(u − upper, residual, u − lower) = 0, row by row. Each of the three is monotone."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from hessframe.arrays import Floats
from hessframe.system import Rows, System


def hold_between(system: System, values: Floats, obstacles: tuple[Floats, Floats] | None) -> System:
    """Pin each node that its own row would move past an obstacle. Obstacles are given at nodes."""
    if obstacles is None:
        return system
    lower, upper = obstacles
    nodes, rows = len(lower), system.rows
    relaxed = values[:nodes] - system.residual[:nodes] / rows.diagonal[:nodes]
    held = np.clip(relaxed, lower, upper)
    free = np.ones(len(values), bool)
    free[:nodes] = (lower < relaxed) & (relaxed < upper)
    residual = system.residual.copy()
    np.copyto(
        residual[:nodes], (values[:nodes] - held) * rows.diagonal[:nodes], where=~free[:nodes]
    )
    keep = sparse.diags_array(free.astype(float))
    return replace(
        system,
        rows=Rows(rows.columns, rows.weights * free[:, None], rows.diagonal),
        residual=residual,
        version=None,
        d_residual_dc=None if system.d_residual_dc is None else system.d_residual_dc * free,
        correction=None if system.correction is None else keep @ system.correction,
    )
