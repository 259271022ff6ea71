"""median(u − upper, F, u − lower) = 0: the equation F = 0 wherever u touches neither obstacle."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.checks import require
from hessframe.equations.forms import Equation
from hessframe.errors import InputError
from hessframe.fields import Data, Field


class Obstacle(Equation):
    """median(u − upper, F, u − lower) = 0: the equation F = 0, with u held between obstacles.

    The solution reports its `contact`.

    Args:
        equation: Any equation.
        lower: Data, which is −inf wherever u is free to fall.
        upper: Data, which is +inf wherever u is free to rise.

    Examples:
        >>> equation = hf.Obstacle(hf.Poisson(6), upper=0.5)
        >>> u = hf.solve(equation, hf.Ball(), hf.Dirichlet(0), n=8)
        >>> float(u.values.max()), bool(u.contact.any())
        (0.5, True)
    """

    def __init__(
        self, equation: Equation, lower: Data | None = None, upper: Data | None = None
    ) -> None:
        if not isinstance(equation, Equation):
            raise InputError(f"equation must be an equation such as hf.Poisson, not {equation!r}")
        if lower is None and upper is None:
            raise InputError("Obstacle needs lower, upper or both")
        self.equation = equation
        self.lower = None if lower is None else Field(lower, "lower", infinity=-np.inf)
        self.upper = None if upper is None else Field(upper, "upper", infinity=np.inf)

    @property
    def operator(self) -> Equation:
        return self.equation.operator

    def in_dimension(self, dimension: int) -> Equation:
        return self._with({"equation": self.equation.in_dimension(dimension)})

    def obstacles(self, points: Floats) -> tuple[Floats, Floats]:
        free = np.full(len(points), np.inf)
        lower, upper = self.equation.obstacles(points) or (-free, free)
        if self.lower is not None:
            lower = np.maximum(lower, self.lower(points))
        if self.upper is not None:
            upper = np.minimum(upper, self.upper(points))
        require(lower <= upper, points, "lower must not exceed upper")
        return lower, upper

    def fixes_constant(self, points: Floats) -> bool:
        return bool(np.isfinite(self.obstacles(points)).any()) or self.operator.fixes_constant(
            points
        )

    def fields(self) -> list[Field]:
        return super().fields() + self.equation.fields()
