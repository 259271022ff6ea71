"""Equations: a few lines of mathematics each, in one of the forms of `forms.py`."""

from hessframe.equations.convex_envelope import ConvexEnvelope
from hessframe.equations.directional import Directional
from hessframe.equations.directional_function import DirectionalFunction
from hessframe.equations.forms import Equation, SpectralEquation
from hessframe.equations.gauss_curvature import GaussCurvature
from hessframe.equations.lagrangian import Lagrangian
from hessframe.equations.linear import Bellman, Linear
from hessframe.equations.monge_ampere import MongeAmpere
from hessframe.equations.obstacle import Obstacle
from hessframe.equations.poisson import Poisson
from hessframe.equations.pucci import Pucci
from hessframe.equations.spectral import Spectral

__all__ = [
    "Bellman",
    "ConvexEnvelope",
    "Directional",
    "DirectionalFunction",
    "Equation",
    "GaussCurvature",
    "Lagrangian",
    "Linear",
    "MongeAmpere",
    "Obstacle",
    "Poisson",
    "Pucci",
    "Spectral",
    "SpectralEquation",
]
