"""The monotone scheme for Σ φ(λⱼ) = level: the candidate is the best frame of V_k."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.machine.threads import in_blocks
from hessframe.sampling.data import DiscreteProblem
from hessframe.schemes.spectral.kept import Selection
from hessframe.schemes.spectral.scheme import SpectralScheme
from hessframe.schemes.spectral.search import FrameSearch
from hessframe.stencils.differences import BATCH
from hessframe.system import Progress
from hessframe.tables import Tables

BATCHES = 16  # in a block of work


class MonotoneScheme(SpectralScheme):
    def __init__(self, problem: DiscreteProblem, tables: Tables, width: int) -> None:
        super().__init__(problem, adaptive=False)
        self.search = FrameSearch(self.arms, self.equation, tables, width)
        self.reset()

    def set_data(self, problem: DiscreteProblem) -> None:
        super().set_data(problem)
        self.search.equation = self.equation
        self.search.differences.cuts.reread()

    def offer_rows(self, values: Floats, level: Floats, progress: Progress) -> None:
        spread, starts = self.search.spread(values), np.arange(0, self.nodes, BATCH)

        def offer(first: int, last: int) -> None:
            self.kept.measure(slice(first * BATCH, min(last * BATCH, self.nodes)), values, level)
            nodes, rows, tangent = self.search.best_rows(starts[first:last], values, spread, level)
            self.kept.try_rows(
                nodes, rows, tangent.offset, tangent.gain, Selection(values, level, 0.0)
            )

        in_blocks(offer, len(starts), BATCHES)
