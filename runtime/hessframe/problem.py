"""A problem as the user has stated it."""

from dataclasses import dataclass

from hessframe.boundaries.condition import BoundaryCondition
from hessframe.domains.domain import Domain
from hessframe.equations.forms import Equation


@dataclass(frozen=True)
class Problem:
    equation: Equation
    domain: Domain
    boundary: BoundaryCondition
