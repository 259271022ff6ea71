"""Monotone finite differences for fully nonlinear elliptic PDEs in two and three dimensions."""

__version__ = "0.3.0"

from typing import TYPE_CHECKING

from hessframe.boundaries import Dirichlet, Mixed, Neumann, Robin, Transport
from hessframe.domains import (
    Ball,
    Box,
    Cylinder,
    Domain,
    Ellipsoid,
    Implicit,
    Polygon,
    Polytope,
    Torus,
)
from hessframe.driver import Solver, solve
from hessframe.equations import (
    Bellman,
    ConvexEnvelope,
    Directional,
    DirectionalFunction,
    GaussCurvature,
    Lagrangian,
    Linear,
    MongeAmpere,
    Obstacle,
    Poisson,
    Pucci,
    Spectral,
    SpectralEquation,
)
from hessframe.errors import AccuracyWarning, ConvergenceError, InputError, TableError
from hessframe.fields import Sampled
from hessframe.lazy import on_demand
from hessframe.solution import Solution, TransportSolution
from hessframe.tables import Tables, load_tables

if TYPE_CHECKING:
    from hessframe.domains.mesh import Mesh
    from hessframe.io import load
    from hessframe.optimal_transport.transport import transport
    from hessframe.study import convergence_study

__getattr__ = on_demand(
    globals(),
    Mesh="hessframe.domains.mesh",
    load="hessframe.io",
    transport="hessframe.optimal_transport",
    convergence_study="hessframe.study",
)

__all__ = [
    "AccuracyWarning",
    "Ball",
    "Bellman",
    "Box",
    "ConvergenceError",
    "ConvexEnvelope",
    "Cylinder",
    "Directional",
    "DirectionalFunction",
    "Dirichlet",
    "Domain",
    "Ellipsoid",
    "GaussCurvature",
    "Implicit",
    "InputError",
    "Lagrangian",
    "Linear",
    "Mesh",
    "Mixed",
    "MongeAmpere",
    "Neumann",
    "Obstacle",
    "Poisson",
    "Polygon",
    "Polytope",
    "Pucci",
    "Robin",
    "Sampled",
    "Solution",
    "Solver",
    "Spectral",
    "SpectralEquation",
    "TableError",
    "Tables",
    "Torus",
    "Transport",
    "TransportSolution",
    "convergence_study",
    "load",
    "load_tables",
    "solve",
    "transport",
]
