"""From the user's functions to the data of a grid.

The sampler keeps the points at which it tries the data, since they depend on the geometry alone.
"""

from dataclasses import replace

import numpy as np

from hessframe.boundaries import BoundaryCondition, Mixed, Robin
from hessframe.equations import Equation
from hessframe.fields import Field
from hessframe.grid.grid import Grid
from hessframe.numerics.quadratic import Quadratic
from hessframe.sampling.data import GridData
from hessframe.sampling.flux_data import FluxSampler
from hessframe.sampling.source_data import Averaged, SourceSampler


class Sampler:
    def __init__(
        self, grid: Grid, fixed_rule: bool, conductances: dict[int, float] | None = None
    ) -> None:
        """Read data on `grid`. `conductances` are the `alphas` of `with_conductances`.

        The `fixed_rule` takes means everywhere, and so is positive and linear in the data.
        """
        self.grid, self.fixed_rule, self._conductances = grid, fixed_rule, conductances or {}
        self._sources, self._fluxes = SourceSampler(grid, fixed_rule), FluxSampler(grid)

    def sample(
        self, equation: Equation, boundary: BoundaryCondition, background: Quadratic | None
    ) -> GridData:
        boundary = with_conductances(boundary, self._conductances)
        fluxes = self._fluxes.sample(boundary, rough=bool(self._conductances))
        equation = self._sources.averaged(equation, background).resolved_by(self.grid.lattice)
        return GridData(equation, boundary, background, fluxes, self.fixed_rule)

    def resample(self, equation: Equation, data: GridData, coarser: bool) -> GridData:
        """Return the `data` that another grid has read from `equation`, as this one reads them.

        Sources that the other grid found smooth are not searched again for jumps.
        """
        if self.grid.reduce.any(any(isinstance(each, Averaged) for each in data.equation.fields())):
            equation = self._sources.averaged(
                equation, data.background, data.equation if coarser else None
            )
        return replace(data, equation=equation.resolved_by(self.grid.lattice))


def with_conductances(boundary: BoundaryCondition, alphas: dict[int, float]) -> BoundaryCondition:
    """Return `boundary` with ∂u/∂n + α (u − g) = 0 in place of u = g on the parts in `alphas`."""
    if not alphas:
        return boundary
    assert isinstance(boundary, Mixed)
    conditions = boundary.conditions
    for index, alpha in alphas.items():
        conditions[index] = _conducting(alpha, *conditions[index].fields())
    parts = [(where, new) for (where, _), new in zip(boundary.parts, conditions, strict=False)]
    return Mixed(parts, conditions[-1])


def _conducting(alpha: float, value: Field) -> Robin:
    return Robin(alpha, lambda *x: alpha * value(np.column_stack(x)))
