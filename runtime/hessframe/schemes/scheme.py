"""What passes from a scheme to a solver.

Row i of the matrix is  diagonal[i]·u[i] − Σⱼ weights[i, j]·u[columns[i, j]].  It is monotone if
the weights are non-negative and sum to no more than the diagonal. An unused slot has weight 0.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray
from scipy import sparse

from hessframe.arrays import Floats, Integers
from hessframe.grid.lattice import Lattice
from hessframe.problem import Problem


class Rows(NamedTuple):
    columns: Integers  # (m, slots), int32
    weights: Floats  # (m, slots)
    diagonal: Floats  # (m,), positive


@dataclass(frozen=True)
class System:
    """The chosen rows at an iterate: the next one has  rows·δu + response·δc = −residual."""

    rows: Rows
    residual: Floats
    response: Floats | None = None  # ∂residual/∂c, in an eigenvalue problem
    correction: sparse.csr_array | None = None  # added to the rows; it need not be monotone
    singular: bool = False  # constants solve the rows, although they do not solve the problem


class Outcome(NamedTuple):
    """An iterate as the user sees it: the nodes of the lattice first, then boundary points."""

    points: Floats
    values: Floats
    nodes: int
    control: Integers | None = None  # at each node, the best operator or direction


class Scheme(Protocol):
    problem: Problem
    lattice: Lattice
    points: Floats  # of the unknowns, the nodes of the lattice first
    nodes: int  # how many of them obey the equation; the rest obey the boundary condition

    def improve(self, values: Floats, c: float) -> System:
        """Choose the best row for each unknown."""

    def outcome(self, values: Floats) -> Outcome: ...

    def memory(self) -> dict[str, NDArray[Any]]:
        """What the next `improve` depends on besides its arguments, for a checkpoint."""

    def recall(self, memory: dict[str, NDArray[Any]]) -> None: ...
