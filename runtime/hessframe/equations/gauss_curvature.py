"""The convex graph of prescribed Gauss curvature: Monge–Ampère with a factor in ∇u."""

from hessframe.arrays import Floats
from hessframe.equations.monge_ampere import MongeAmpere
from hessframe.fields import Data, Field


class GaussCurvature(MongeAmpere):
    """det D²u = κ (1 + |∇u|²)^(5/2), u convex.

    It needs κ ≥ 0, and has no solution unless ∫κ ≤ 4π/3, the volume of the unit ball.
    """

    eigenvalue = "shift"

    def __init__(self, kappa: Data) -> None:
        self.f = Field(kappa, "kappa")

    @property
    def needs_gradient(self) -> bool:  # type: ignore[override]
        return True

    def factor(self, gradient: Floats | None) -> Floats:
        assert gradient is not None
        return (1 + gradient[0] ** 2 + gradient[1] ** 2 + gradient[2] ** 2) ** 2.5
