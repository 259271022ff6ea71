"""The fields of a solution that other programs see: regular arrays indexed [x, y, z] or [x, y]."""

import numpy as np

from hessframe.solution import Solution, TransportSolution
from hessframe.solution.interpolation.interpolant import on_lattice


def gridded_fields(solution: Solution) -> dict[str, np.ndarray]:
    """Return `u` on the grid, and whichever of `control`, `contact` and `map` the solution has."""
    lattice, nodes = solution.lattice, slice(solution.nodes)
    fields: dict[str, np.ndarray] = {"u": solution.to_grid().values}

    def gridded(values: np.ndarray, blank: int) -> np.ndarray:
        grid = on_lattice(lattice, solution.points[nodes], values, blank)
        for axis in lattice.periodic:
            planes = np.moveaxis(grid, axis, 0)
            planes[-1] = planes[0]
        return grid.reshape(fields["u"].shape)

    if solution.control is not None:
        control = solution.control[nodes].astype(np.int32)
        fields["control"] = gridded(control, -1)
    if solution.contact is not None:
        contact = solution.contact[nodes].astype(np.uint8)
        fields["contact"] = gridded(contact, 0)
    if isinstance(solution, TransportSolution):
        inside = ~np.isnan(fields["u"])
        fields["map"] = np.full((*inside.shape, lattice.dimension), np.nan)
        fields["map"][inside] = solution.map(lattice.points(np.argwhere(inside)))
    return fields
