"""What a scheme is given: a grid, the data as that grid reads them, and the part that c plays."""

from dataclasses import dataclass, field

from hessframe.arrays import Floats
from hessframe.boundaries.condition import BoundaryCondition
from hessframe.constraint import Constraint
from hessframe.equations.forms import Equation
from hessframe.forcing import Forcing
from hessframe.grid.grid import Grid
from hessframe.numerics.quadratic import Quadratic
from hessframe.problem import Problem
from hessframe.sampling.flux_data import FluxSamples


@dataclass(frozen=True)
class GridData:
    equation: Equation  # with its sources averaged where they are rough
    boundary: BoundaryCondition  # that the unknown obeys
    background: Quadratic | None = None  # on a periodic box, the unknown is u less this
    flux_samples: FluxSamples | None = None  # if α or g varies within a cell
    fixed_rule: bool = False  # whether the means are taken everywhere, rough or not

    def unknown(self, points: Floats, u: Floats) -> Floats:
        """Return the unknown at `points`, from u there."""
        return u if self.background is None else u - self.background(points)

    def solution(self, points: Floats, unknown: Floats) -> Floats:
        """Return u at `points`, from the unknown there."""
        return unknown if self.background is None else unknown + self.background(points)


@dataclass(frozen=True)
class DiscreteProblem:
    grid: Grid
    data: GridData
    forcing: Forcing = field(default_factory=Forcing)
    constraint: Constraint = field(default_factory=Constraint)

    @classmethod
    def of(cls, problem: Problem, n: int, width: int = 1) -> "DiscreteProblem":
        """Return `problem` on a grid of its own, with its data read at points and with no c."""
        equation, domain = problem.equation, problem.domain
        grid = Grid(domain, problem.boundary, domain._lattice(n), width)
        return cls(grid, GridData(equation.in_dimension(domain._dimension), problem.boundary))
