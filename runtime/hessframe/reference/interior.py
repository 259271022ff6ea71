"""The equation at the nodes: one class for each way in which the paper discretises one.

    Frames            level − least Σ φ(D_νν u) over the node's frames W_k        (PDE2)
    SingleDirections  level − least D_νν u over E_k                               λ₁ alone
    FixedDirections   F(x, u, D_νν u along the equation's own directions) − f     (PDE1)

"Least" reads "greatest" for an equation of the other sense. Each writes the tangent of its residual
at the best candidate, which is a monotone row.
"""

from abc import ABC, abstractmethod

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.equations.convex_envelope import LeastEigenvalue
from hessframe.equations.forms import DirectionalEquation, SpectralEquation
from hessframe.machine.threads import in_blocks
from hessframe.reference.candidates import (
    common_candidates,
    frame_candidates,
    least_frames,
)
from hessframe.reference.cloud import Cloud
from hessframe.reference.differences import Differences
from hessframe.reference.extreme.shortlists import Shortlists
from hessframe.reference.generalised import StencilBuilder
from hessframe.sampling.data import DiscreteProblem
from hessframe.schemes.source import RightSide, Source
from hessframe.system import System
from hessframe.tables import Tables


class Interior(ABC):
    stage = stages = 1  # Algorithm 1's k and k*
    directions_per_row = 3
    has_shortlists = False
    control: Integers | None = None

    @abstractmethod
    def write(self, values: Floats, c: float, system: System) -> None:
        """Write the nodes' part of `system`, at the `values` of the whole cloud."""

    def next_c(self, c: float, change: float) -> float:
        """Return the next c, where the linear system asks for c + `change`."""
        return c + change

    def review(self, values: Floats, c: float, share: float) -> None:
        """Draw up the nodes' shortlists anew, if they have any. See `ReferenceScheme.review`."""
        return

    def refine(self) -> None:
        """Go on to the next stage."""
        raise NotImplementedError

    def state(self) -> dict[str, Integers]:
        return {}

    def load_state(self, state: dict[str, Integers]) -> None:
        return


class Eigenvalues(Interior):
    """What the two searches for the eigenvalues share."""

    def __init__(self, problem: DiscreteProblem, cloud: Cloud) -> None:
        self.source = Source(problem, cloud.points[: cloud.nodes])
        self.equation: SpectralEquation = self.source.equation
        self.cloud = cloud

    def next_c(self, c: float, change: float) -> float:
        return c + change if self.equation.linear else self.source.next_c(c, change)

    def _tangent(self, best: Floats, level: RightSide, nodes: slice, system: System) -> Floats:
        """Write the residuals of `nodes`, given their `best` differences. Return the weights."""
        weights, offset, gain = self.equation.tangent(best, level.value[nodes])
        system.residual[nodes] = offset + gain * level.value[nodes] - (weights * best).sum(axis=0)
        if system.d_residual_dc is not None and level.by_c is not None:
            system.d_residual_dc[nodes] = gain * level.by_c[nodes]
        return weights


class Frames(Eigenvalues):
    def __init__(self, problem: DiscreteProblem, cloud: Cloud, tables: Tables, width: int) -> None:
        super().__init__(problem, cloud)
        self.tables, self.stages = tables, width
        self.best = np.zeros(cloud.nodes, np.int32)  # at the last `write`
        self._enter(1, np.zeros(cloud.nodes, np.int32))
        builder = StencilBuilder(cloud, tables.directions(width), width)
        self.differences = Differences(builder, self.candidates.directions)

    def write(self, values: Floats, c: float, system: System) -> None:
        differences = self.differences
        differences.load(values)
        level = self.source.level(values[: self.cloud.nodes], c)

        def write_block(start: int, stop: int) -> None:
            d = differences(start, stop)
            slots = self._choose(d, start, stop)
            best = d.take(slots + (differences.start[start:stop] - differences.start[start]))
            weights = self._tangent(best, level, slice(start, stop), system)
            differences.write_rows(start, slots, weights, system.rows)

        in_blocks(write_block, self.cloud.nodes, differences.block)

    def _choose(self, d: Floats, start: int, stop: int) -> Integers:
        """Return the slots (3, m) of these nodes' best directions, from all their differences."""
        equation = self.equation
        terms = equation.phi(d) if equation.sense > 0 else -equation.phi(d)
        slots = np.empty((3, stop - start), np.int32)
        terms = np.require(terms, float, ["C", "W"])
        least_frames(self.candidates, terms, equation.product, start, self.best[start:stop], slots)
        return slots

    def refine(self) -> None:
        assert self.stage < self.stages
        self._enter(self.stage + 1, self.best.copy())
        self.differences.offer(self.candidates.directions)

    def state(self) -> dict[str, Integers]:
        return {"stage": np.array([self.stage]), "parents": self.parents}

    def load_state(self, state: dict[str, Integers]) -> None:
        self._enter(int(state["stage"][0]), state["parents"])
        self.differences.offer(self.candidates.directions)

    def _enter(self, stage: int, parents: Integers) -> None:
        self.stage, self.parents = stage, parents
        self.candidates = frame_candidates(self.tables, stage, parents)


class SingleDirections(Eigenvalues):
    """Each node iterates on a shortlist of directions, which `review` draws from all of E_k."""

    directions_per_row = 1
    has_shortlists = True

    def __init__(self, problem: DiscreteProblem, cloud: Cloud, tables: Tables, width: int) -> None:
        super().__init__(problem, cloud)
        self.shortlists = Shortlists(StencilBuilder(cloud, tables.directions(width), width))

    def write(self, values: Floats, c: float, system: System) -> None:
        if self.shortlists.empty:
            self.review(values, c, 1)
        level, sense = self.source.level(values[: self.cloud.nodes], c), self.equation.sense
        signed, rows = sense * values, system.rows

        def write_block(start: int, stop: int) -> None:
            best = sense * self.shortlists.write_least(signed, start, stop, rows)
            thrice = self._tangent(np.tile(best, (3, 1)), level, slice(start, stop), system)
            weights = thrice.sum(axis=0)
            rows.weights[start:stop] *= weights[:, None]
            rows.diagonal[start:stop] *= weights

        in_blocks(write_block, self.cloud.nodes, 8192)

    def review(self, values: Floats, c: float, share: float) -> None:
        """Look for lesser differences. In λ₁ = level, only those under the level must be found."""
        levels = np.full(self.cloud.nodes, np.inf)
        if isinstance(self.equation, LeastEigenvalue):
            levels = self.source.level(values[: self.cloud.nodes], c).value
        self.shortlists.review(self.equation.sense * values, levels, share)


class FixedDirections(Interior):
    def __init__(self, problem: DiscreteProblem, cloud: Cloud, width: int) -> None:
        equation = problem.data.equation.operator
        assert isinstance(equation, DirectionalEquation)
        self.forcing, self.equation = problem.forcing, equation
        self.points = cloud.points[: cloud.nodes]
        self.f = equation.right_side(self.points)
        self.directions_per_row = len(equation.directions)
        self.control: Integers = np.zeros(cloud.nodes, np.int32)
        candidates = common_candidates(len(equation.directions), cloud.nodes)
        self.differences = Differences(
            StencilBuilder(cloud, equation.directions, width), candidates
        )

    def write(self, values: Floats, c: float, system: System) -> None:
        self.differences.load(values)

        def write_block(start: int, stop: int) -> None:
            nodes = slice(start, stop)
            d = np.ascontiguousarray(self.differences(start, stop).reshape(stop - start, -1).T)
            residual, weights, reaction = self.equation.linearise(
                self.points[nodes], values[nodes], d
            )
            # Where F is flat, any monotone row serves to move u off the plateau.
            weights = weights + ((weights.sum(axis=0) == 0) & (reaction == 0))
            slots = np.indices(d.shape, np.int32)[0]
            self.differences.write_rows(start, slots, weights, system.rows)
            system.rows.diagonal[nodes] += reaction
            system.residual[nodes] = residual - self.forcing.at(self.f[nodes], c)
            if system.d_residual_dc is not None:
                system.d_residual_dc[nodes] = -self.forcing.by_c(self.f[nodes])
            self.control[nodes] = weights.argmax(axis=0)

        in_blocks(write_block, len(self.points), min(self.differences.block, 8192))


def interior_for(problem: DiscreteProblem, cloud: Cloud, tables: Tables, width: int) -> Interior:
    equation = problem.data.equation.operator
    if isinstance(equation, SpectralEquation):
        return (SingleDirections if equation.single else Frames)(problem, cloud, tables, width)
    return FixedDirections(problem, cloud, width)
