"""−tr(A D²u) − b·∇u + c u = f, and the greatest or least residual of several such operators."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from hessframe.arrays import Floats, Mask
from hessframe.checks import one_of, require
from hessframe.equations.forms import BellmanEquation, Coefficients, Equation
from hessframe.errors import InputError
from hessframe.fields import Data, Field
from hessframe.machine.compiler import kernel
from hessframe.numerics.eigen import solid_matrices

ROUNDING = 1e-6  # of the trace: a singular matrix given in float32 is still semi-definite


class Linear(BellmanEquation):
    """The linear equation −tr(A D²u) − b·∇u + c u = f.

    Args:
        A: A symmetric, positive semi-definite matrix: an array, a function that returns (m, 3, 3),
            or nested lists with data for entries. In the plane it is 2×2.
        f: Data.
        b: A vector, given in any of the same ways.
        c: Data that is not negative.

    Examples:
        >>> exact = lambda x, y, z: x * x + y * y + z * z
        >>> u = hf.solve(hf.Linear(np.diag([1, 2, 3]), -12), hf.Ball(), hf.Dirichlet(exact), n=8)
        >>> assert np.allclose(u.values, exact(*u.points.T), atol=1e-5)
    """

    def __init__(self, A: Any, f: Data, b: Any = None, c: Data = 0) -> None:
        self.A, self.f = Field(A, "A", (_size(A),) * 2), Field(f, "f")
        self.b = Field(np.zeros(_size(A)) if b is None else b, "b", (_size(A if b is None else b),))
        self.c, self._drifts = Field(c, "c"), b is not None

    def in_dimension(self, dimension: int) -> Equation:
        b = self.b if self._drifts else Field(np.zeros(dimension), "b", (dimension,))
        return self._with({"A": self.A.in_dimension(dimension), "b": b.in_dimension(dimension)})

    def coefficients(self, points: Floats) -> list[Coefficients]:
        matrix, reaction = self.A.broadcast(points), self.c.broadcast(points)
        distinct = self.A(points[:1]) if self.A.is_constant else matrix
        symmetric, definite = _classify(solid_matrices(distinct))
        require(symmetric, points, "A must be symmetric")
        require(definite, points, "A must be positive semi-definite")
        require(reaction >= 0, points, "c must not be negative", reaction)
        return [Coefficients(matrix, self.b.broadcast(points), reaction, self.f(points))]

    def fixes_constant(self, points: Floats) -> bool:
        return bool((self.c(points) > 0).any())


class Bellman(BellmanEquation):
    """The greatest (or with `kind="min"` least) residual of the `Linear` operators is zero.

    The solution's `control` is the index of the operator that attains it at each point.

    Args:
        operators: A list of `Linear`.
        kind: "max" or "min".

    Examples:
        >>> equation = hf.Bellman([hf.Linear(np.eye(3), -6), hf.Linear(np.eye(3), 0)])
        >>> exact = lambda x, y, z: x * x + y * y + z * z
        >>> u = hf.solve(equation, hf.Ball(), hf.Dirichlet(exact), n=8)
        >>> assert np.allclose(u.values, exact(*u.points.T), atol=1e-5)
    """

    def __init__(self, operators: Iterable[Linear], kind: str = "max") -> None:
        self.operators = list(operators) if isinstance(operators, Iterable) else []
        if not self.operators or not all(isinstance(each, Linear) for each in self.operators):
            raise InputError("operators must be a list of one or more hf.Linear")
        self.kind = one_of(kind, "kind", ("max", "min"))
        self.sense = 1 if kind == "max" else -1

    def coefficients(self, points: Floats) -> list[Coefficients]:
        found = []
        for index, operator in enumerate(self.operators):
            try:
                found += operator.coefficients(points)
            except InputError as error:
                raise InputError(f"operators[{index}]: {error}") from error
        return found

    def fixes_constant(self, points: Floats) -> bool:
        return any(operator.fixes_constant(points) for operator in self.operators)

    def in_dimension(self, dimension: int) -> Equation:
        return self._with({"operators": [each.in_dimension(dimension) for each in self.operators]})

    def fields(self) -> list[Field]:
        return [field for operator in self.operators for field in operator.fields()]


def _size(data: Any) -> int:
    """Return the length of a vector or a matrix. That of a function is settled by the domain."""
    return 2 if np.iterable(data) and len(list(data)) == 2 else 3


@kernel
def _classify(matrices: Floats) -> tuple[Mask, Mask]:
    """Return which matrices are symmetric, and which have no negative pivot, up to rounding."""
    symmetric = np.empty(len(matrices), np.bool_)
    definite = np.empty(len(matrices), np.bool_)
    for i in range(len(matrices)):
        a = matrices[i]
        slack = ROUNDING * (abs(a[0, 0]) + abs(a[1, 1]) + abs(a[2, 2])) + 1e-300
        skew = abs(a[0, 1] - a[1, 0]) + abs(a[0, 2] - a[2, 0]) + abs(a[1, 2] - a[2, 1])
        symmetric[i] = skew <= slack
        first = a[0, 0] + slack
        second = a[1, 1] + slack - a[0, 1] * (a[0, 1] / first)
        mixed = a[1, 2] - a[0, 1] * (a[0, 2] / first)
        third = a[2, 2] + slack - a[0, 2] * (a[0, 2] / first) - mixed * (mixed / second)
        definite[i] = first > 0 and second > 0 and third > 0
    return symmetric, definite
