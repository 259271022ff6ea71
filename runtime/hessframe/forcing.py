"""The right side of the equation: f itself, or in an eigenvalue problem c·f or f + c."""

from dataclasses import dataclass

import numpy as np

from hessframe.arrays import Floats


@dataclass(frozen=True)
class Forcing:
    eigenvalue: str | None = None  # "scale" for c·f, "shift" for f + c, and None for f

    def at(self, f: Floats, c: float) -> Floats:
        """Return the right side that stands in place of `f`."""
        if self.eigenvalue is None:
            return f
        return c * f if self.eigenvalue == "scale" else f + c

    def by_c(self, f: Floats) -> Floats:
        """Return the derivative of the right side by c, in an eigenvalue problem."""
        return f if self.eigenvalue == "scale" else np.ones_like(f)
