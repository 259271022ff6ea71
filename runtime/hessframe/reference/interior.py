"""The equation at the nodes: one class for each way in which the paper discretises one.

    Frames            level − least Σ φ(D_νν u) over the node's frames W_k        (PDE2)
    SingleDirections  level − least D_νν u over E_k                               λ₁ alone
    FixedDirections   F(x, u, D_νν u along the equation's own directions) − f     (PDE1)

"Least" reads "greatest" for an equation of the other sense. Each writes the tangent of its residual
at the best candidate, which is a monotone row.
"""

from abc import ABC, abstractmethod
from contextlib import suppress

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.equations.forms import DirectionalEquation, SpectralEquation
from hessframe.machine.threads import in_blocks
from hessframe.reference.candidates import (
    common_candidates,
    direction_candidates,
    frame_candidates,
    least_frames,
    least_slots,
)
from hessframe.reference.cloud import Cloud
from hessframe.reference.differences import Differences
from hessframe.sampling.data import DiscreteProblem
from hessframe.schemes.source import Source
from hessframe.system import System
from hessframe.tables import Tables


class Interior(ABC):
    stage = stages = 1  # Algorithm 1's k and k*
    directions_per_row = 3
    control: Integers | None = None

    @abstractmethod
    def write(self, values: Floats, c: float, system: System) -> None:
        """Write the nodes' part of `system`, at the `values` of the whole cloud."""

    def next_c(self, c: float, change: float) -> float:
        """Return the next c, where the linear system asks for c + `change`."""
        return c + change

    def refine(self) -> None:
        """Go on to the next stage."""
        raise NotImplementedError

    def state(self) -> dict[str, Integers]:
        return {}

    def load_state(self, state: dict[str, Integers]) -> None:
        return


class Eigenvalues(Interior):
    """What the two searches for the eigenvalues share."""

    differences: Differences

    def __init__(self, problem: DiscreteProblem, cloud: Cloud) -> None:
        self.source = Source(problem, cloud.points[: cloud.nodes])
        self.equation: SpectralEquation = self.source.equation
        self.cloud = cloud

    @abstractmethod
    def choose(self, d: Floats, start: int, stop: int) -> Integers:
        """Return the slots (3, m) of these nodes' best directions, from all their differences."""

    def write(self, values: Floats, c: float, system: System) -> None:
        differences = self.differences
        differences.load(values)
        level = self.source.level(values[: self.cloud.nodes], c)

        def write_block(start: int, stop: int) -> None:
            d = differences(start, stop)
            slots = self.choose(d, start, stop)
            best = d.take(slots + (differences.start[start:stop] - differences.start[start]))
            weights, offset, gain = self.equation.tangent(best, level.value[start:stop])
            differences.write_rows(start, slots, weights, system.rows)
            wanted = offset + gain * level.value[start:stop]
            system.residual[start:stop] = wanted - (weights * best).sum(axis=0)
            if system.d_residual_dc is not None and level.by_c is not None:
                system.d_residual_dc[start:stop] = gain * level.by_c[start:stop]

        in_blocks(write_block, self.cloud.nodes, differences.block)

    def next_c(self, c: float, change: float) -> float:
        return self.source.next_c(c, change)


class Frames(Eigenvalues):
    def __init__(self, problem: DiscreteProblem, cloud: Cloud, tables: Tables, width: int) -> None:
        super().__init__(problem, cloud)
        self.tables, self.stages = tables, width
        self.best = np.zeros(cloud.nodes, np.int32)  # at the last `write`
        self._enter(1, np.zeros(cloud.nodes, np.int32))

    def choose(self, d: Floats, start: int, stop: int) -> Integers:
        equation = self.equation
        terms = equation.phi(d) if equation.sense > 0 else -equation.phi(d)
        slots = np.empty((3, stop - start), np.int32)
        terms = np.require(terms, float, ["C", "W"])
        least_frames(self.candidates, terms, equation.product, start, self.best[start:stop], slots)
        return slots

    def refine(self) -> None:
        self._enter(self.stage + 1, self.best.copy())

    def state(self) -> dict[str, Integers]:
        return {"stage": np.array([self.stage]), "parents": self.parents}

    def load_state(self, state: dict[str, Integers]) -> None:
        self._enter(int(state["stage"][0]), state["parents"])

    def _enter(self, stage: int, parents: Integers) -> None:
        self.stage, self.parents = stage, parents
        self.candidates = frame_candidates(self.tables, stage, parents)
        with suppress(AttributeError):
            del self.differences  # free the old stencils before the new are built
        vectors = self.tables.directions(stage)
        self.differences = Differences(self.cloud, self.candidates.directions, vectors, self.stages)


class SingleDirections(Eigenvalues):
    def __init__(self, problem: DiscreteProblem, cloud: Cloud, tables: Tables, width: int) -> None:
        super().__init__(problem, cloud)
        vectors = tables.directions(width)
        candidates = direction_candidates(vectors, cloud.depth[: cloud.nodes])
        self.differences = Differences(cloud, candidates, vectors, width)

    def choose(self, d: Floats, start: int, stop: int) -> Integers:
        count = self.differences.candidates.length[start:stop]
        return np.tile(least_slots(count, d if self.equation.sense > 0 else -d), (3, 1))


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
        self.differences = Differences(cloud, candidates, equation.directions, width)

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
