"""Check the geometry of loaded tables.

Loading checks that a store is as it was written. This checks that it holds orthogonal frames, and
maps between them. Only the offline stage can check that no frame is missing.
"""

import numpy as np

from hessframe.tables.tables import Tables, invalid


def verify_tables(tables: Tables) -> None:
    """Raise a `TableError` at the first rule that `tables` break."""
    widest = tables.max_width
    directions, indices = tables.directions(widest), tables.frame_indices(widest)
    leading = directions[np.arange(len(directions)), (directions != 0).argmax(axis=1)]
    products = tables.frames(widest) @ tables.frames(widest).transpose(0, 2, 1)
    faults = {
        "a direction is not primitive": (np.gcd.reduce(directions, axis=1) != 1).any(),
        "a direction has the wrong sign": (leading < 0).any(),
        "a direction is repeated": len(np.unique(directions, axis=0)) < len(directions),
        "a frame is not orthogonal": np.triu(products, 1).any(),
        "a frame's indices do not ascend": (np.diff(indices, axis=1) <= 0).any(),
        "a frame is repeated": len(np.unique(indices, axis=0)) < len(indices),
    }
    for fault, found in faults.items():
        if found:
            raise invalid(tables.path, fault)
    for k in range(1, widest):
        tables.refinement(k)  # raises unless the maps lead to frames
