"""From the user's functions to the data of a grid.

The sampler keeps the points at which it tries the data, since they depend on the geometry alone.
"""

from dataclasses import replace
from functools import partial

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
    def __init__(self, grid: Grid, conductances: dict[int, float] | None = None) -> None:
        """Read data on `grid`. `conductances` are the `alphas` of `with_conductances`."""
        self.grid, self._conductances = grid, conductances or {}
        self._sources, self._fluxes = SourceSampler(grid), FluxSampler(grid)

    def sample(
        self, equation: Equation, boundary: BoundaryCondition, background: Quadratic | None
    ) -> GridData:
        boundary = with_conductances(boundary, self._conductances)
        fluxes = self._fluxes.sample(boundary, rough=bool(self._conductances))
        equation = self._averaged(equation, background).resolved_by(self.grid.lattice)
        return GridData(equation, boundary, background, fluxes)

    def resample(self, data: GridData) -> GridData:
        """Return the `data` of another grid as this one reads them.

        Sources that the other grid found smooth are not searched again for jumps.
        """
        equation = data.equation
        if self.grid.reduce.any(any(isinstance(each, Averaged) for each in equation.fields())):
            equation = self._averaged(equation, data.background)
        return replace(data, equation=equation.resolved_by(self.grid.lattice))

    def _averaged(self, equation: Equation, background: Quadratic | None) -> Equation:
        return equation.with_sources(partial(self._sources.averaged, equation, background))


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
