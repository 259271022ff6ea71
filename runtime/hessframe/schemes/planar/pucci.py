"""The adaptive scheme for Pucci's equation in the plane: the best of all Selling's rows.

It is monotone, and second order on a smooth u. Beyond a ratio of about 80 the rows are those for
that ratio, which keeps them narrow, and the centred correction does the rest.
"""

from functools import partial

import numpy as np

from hessframe.arrays import Floats
from hessframe.equations.pucci import Pucci
from hessframe.machine.threads import in_blocks
from hessframe.sampling.data import DiscreteProblem
from hessframe.schemes.filter import narrow_diffusion
from hessframe.schemes.planar.arcs import Arcs, least_rows
from hessframe.schemes.spectral.kept import Selection
from hessframe.schemes.spectral.scheme import SpectralScheme
from hessframe.stencils.differences import DirectionalDifferences
from hessframe.stencils.stencil import Stencil
from hessframe.system import Progress

BLOCK = 6000


class PlanarPucciScheme(SpectralScheme):
    equation: Pucci

    def __init__(self, problem: DiscreteProblem) -> None:
        super().__init__(problem, adaptive=True, slots=6)
        floor = narrow_diffusion(self.lattice.n)
        self.low = max(self.equation.low, self.equation.high * floor / (1 - floor))
        self.arcs = Arcs.of(self.equation.high / self.low, self.metric.scales[:2])
        self.differences = DirectionalDifferences(self.arms, self.arcs.vectors)
        self._known = self.metric.with_background(
            np.zeros(len(self.arcs.vectors)), self.arcs.vectors
        )
        self.reset()

    @staticmethod
    def serves(problem: DiscreteProblem) -> bool:
        grid, equation = problem.grid, problem.data.equation.operator
        nonlinear = isinstance(equation, Pucci) and not equation.linear
        return nonlinear and grid.lattice.dimension == 2 and not grid.has_ghosts

    def set_data(self, problem: DiscreteProblem) -> None:
        super().set_data(problem)
        self.differences.cuts.reread()

    def offer_rows(self, values: Floats, level: Floats, progress: Progress) -> None:
        selection = Selection(values, level, self.negligible(values, progress.tol))
        offer = partial(self._offer, selection, self.differences.spread(values))
        in_blocks(offer, self.nodes, BLOCK)

    def _offer(self, selection: Selection, spread: Floats, start: int, stop: int) -> None:
        values, level, margin = selection
        nodes, arcs, kept = np.arange(start, stop), self.arcs, self.kept
        kept.measure(slice(start, stop), values, level)
        second = self.differences.of(nodes, values, spread)
        second = np.ascontiguousarray(kept.sense * (second.T + self._known))
        source, high = kept.sense * kept.square * level[nodes], self.equation.high
        least, best, weights = least_rows(arcs, second)
        members, gain = arcs.members[best], np.full(len(nodes), 1 / (self.low + high))
        residual = gain * source - least
        even_gain = 0.5 / np.where(source > 0, self.equation.low, high)
        even_residual = even_gain * source - second[:, :2] @ arcs.isotropic
        even = np.flatnonzero(even_residual > residual)
        members[even], weights[even] = (0, 1, 0), (*arcs.isotropic, 0)
        residual[even], gain[even] = even_residual[even], even_gain[even]

        won = np.flatnonzero(residual > kept.sense * kept.residual[nodes] + margin)
        members, weights = members[won], weights[won]
        vectors = arcs.vectors[members] * (weights > 0)[:, :, None]
        rows = self.arms.rows(nodes[won], Stencil(vectors, weights, np.zeros(weights.shape)))
        offset = -np.einsum("ma,ma->m", weights, self._known[members]) / kept.square
        kept.try_rows(nodes[won], rows, offset, gain[won], selection._replace(margin=-np.inf))
