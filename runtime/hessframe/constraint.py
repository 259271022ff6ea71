"""The one equation that fixes the scalar unknown c, if the problem has such an unknown.

Constraint      There is no c.
Anchored        c is an eigenvalue, the rows fix u for each c, and u(anchor) = 0 fixes c.
UpToConstant    c is an eigenvalue, and the rows fix u only up to a constant. No step changes
                the mean of u, and in the end a constant makes u(anchor) = 0.
SplitConstant   α and the reaction barely fix the constant part of u, so that the matrix is
                nearly singular. c then stands for that constant, and the values for the rest.
"""

from dataclasses import dataclass

from hessframe.arrays import Floats
from hessframe.machine.reductions import Reductions

FINEST_TOL = 1e-14


@dataclass(frozen=True, eq=False)
class Constraint:
    anchor: Floats | None = None  # the point at which u = 0

    keeps_mean = False  # whether steps leave the mean of the values as it is
    up_to_constant = False  # whether u + constant solves the problem whenever u does
    splits_constant = False  # whether c is the constant part of u

    def constant(self, c: float) -> float:
        """Return the part of u that the values leave out."""
        return 0.0

    def recombine(self, values: Floats, c: float) -> Floats:
        """Return u itself at the unknowns."""
        return values

    def split(self, u: Floats, c: float, reduce: Reductions) -> tuple[Floats, float]:
        """Return the values and the c of an iterate. This is the inverse of `recombine`."""
        return u, c

    def tighter_tol(self, values: Floats, c: float, tol: float, reduce: Reductions) -> float | None:
        """Return the tolerance to which a converged iterate must still be taken, if any."""
        return None


class Anchored(Constraint):
    pass


class UpToConstant(Constraint):
    keeps_mean = up_to_constant = True


@dataclass(frozen=True, eq=False)
class SplitConstant(Constraint):
    coercivity: float = 0.0  # how firmly the constant is fixed, where Dirichlet data give 1

    keeps_mean = splits_constant = True

    def constant(self, c: float) -> float:
        return c

    def recombine(self, values: Floats, c: float) -> Floats:
        return values + c

    def split(self, u: Floats, c: float, reduce: Reductions) -> tuple[Floats, float]:
        constant = reduce.gather(float(u[0]))[0]
        return u - constant, constant

    def tighter_tol(self, values: Floats, c: float, tol: float, reduce: Reductions) -> float:
        # The constant errs by the residual over the coercivity, which matters unless it is large.
        size = reduce.ptp(values)
        share = self.coercivity * (abs(c) + size) / size if size else 1.0
        return max(tol * min(share, 1), FINEST_TOL)
