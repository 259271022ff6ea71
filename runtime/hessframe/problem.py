"""An equation, its domain and its boundary condition, with the part played by the unknown c."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hessframe.arrays import Floats
from hessframe.boundaries.condition import BoundaryCondition
from hessframe.domains.domain import Domain
from hessframe.equations.forms import Equation
from hessframe.machine.team import ALONE, Team
from hessframe.numerics.quadratic import Quadratic

if TYPE_CHECKING:
    from hessframe.grid.flux_data import FluxSamples


@dataclass(frozen=True)
class Problem:
    equation: Equation
    domain: Domain
    boundary: BoundaryCondition
    eigenvalue: str | None = None  # "scale", "shift", or None if there is no c
    up_to_constant: bool = False  # u + constant solves it whenever u does
    anchor: Floats | None = None  # where u = 0, if there is a c
    # The problem holds the constant part of u so weakly that c stands for it, and u for the rest.
    floating: bool = False
    flux_samples: "FluxSamples | None" = None  # if the data vary within a cell
    background: Quadratic | None = None  # the unknown is u less this, and `boundary` is for that
    team: Team = ALONE
    stated: "Problem | None" = None  # with the user's own data

    def unknown(self, points: Floats, u: Floats) -> Floats:
        return u if self.background is None else u - self.background(points)

    def solution(self, points: Floats, unknown: Floats) -> Floats:
        return unknown if self.background is None else unknown + self.background(points)

    def right_side(self, f: Floats, c: float) -> Floats:
        """What stands in place of `f`."""
        if self.eigenvalue is None:
            return f
        return c * f if self.eigenvalue == "scale" else f + c

    def right_side_slope(self, f: Floats) -> Floats:
        """The derivative of `right_side` by c."""
        return f if self.eigenvalue == "scale" else np.ones_like(f)
