"""The method of Hamfeldt and Lesniewski, `method="reference"`. With the paper open, read

    algorithms      Algorithms 1 and 2, with `gauss_seidel` beneath them
    scheme          the discrete problem: `interior` at the nodes, and `boundary`
    candidates      the frames W_k and the directions that each node tries
    differences     u_νν for those: centred, or by `generalised`
    generalised     monotone u_νν from the neighbours of `octants`, weighed by `least_squares`
    outward, rays   monotone first derivatives at the boundary
    cloud           the points

The rest only makes those fast, or judges their result:

    cones           the order in which `octants` searches the lattice
    shortlists      λ₁ from few stencils, by the `contenders` that `low_points` leave in doubt
    multigrid       what `inner="multigrid"` puts in place of the ten sweeps
    stalling        the error that Algorithm 1's frames cause

docs/reference-method.md lists each departure from the paper.
"""

from hessframe.reference.algorithms import Iteration
from hessframe.reference.inner.gauss_seidel import GaussSeidel
from hessframe.reference.inner.multigrid import MultigridSteps
from hessframe.reference.interior import Frames
from hessframe.reference.scheme import ReferenceScheme
from hessframe.reference.stalling import frame_defects

__all__ = [
    "Frames",
    "GaussSeidel",
    "Iteration",
    "MultigridSteps",
    "ReferenceScheme",
    "frame_defects",
]
