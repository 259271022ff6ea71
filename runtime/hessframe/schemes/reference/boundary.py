"""The condition at the boundary points where u is not given.

    Flux      D_n u + α u − g
    Support   greatest D_ν u − σ(ν) over ν = n and the ν of ±E_k with ν·n > 0

σ is the support function of the target. These points follow the nodes in the cloud.
"""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.compiler import kernel
from hessframe.domains.domain import Domain
from hessframe.grid.cloud import Cloud
from hessframe.schemes.scheme import System
from hessframe.stencils.generalised import ARMS, Stencils
from hessframe.stencils.outward import NORMAL_REACH, outward_differences
from hessframe.stencils.rays import steepest_directions
from hessframe.threads import in_blocks

SHORTLIST = 8


class Flux:
    """Each point has a list of candidates D u − g, here of one, and takes the greatest."""

    def __init__(self, cloud: Cloud, normal: Stencils, alpha: Floats, g: Floats) -> None:
        self.cloud, self.alpha = cloud, alpha
        self.points = cloud.nodes + np.arange(len(g))
        self.columns, self.weights = normal.columns[:, None].copy(), normal.weights[:, None].copy()
        self.g = g[:, None].copy()

    def write(self, values: Floats, system: System) -> None:
        """Write these points' part of `system`, at the `values` of the whole cloud."""

        def write_block(start: int, stop: int) -> None:
            mine, rows = (
                slice(start, stop),
                slice(self.cloud.nodes + start, self.cloud.nodes + stop),
            )
            _write_greatest(
                self.columns[mine], self.weights[mine], self.g[mine], self.alpha[mine],
                1 / self.cloud.lattice.h, values[rows], values,
                system.rows.columns[rows], system.rows.weights[rows],
                system.rows.diagonal[rows], system.residual[rows],
            )  # fmt: skip

        if len(self.points):
            in_blocks(write_block, len(self.points), 16384)

    def review(self, values: Floats) -> bool:
        """Look beyond the lists, and say whether any point found a better candidate there."""
        return False

    def memory(self) -> dict[str, Integers]:
        return {}

    def recall(self, memory: dict[str, Integers]) -> None:
        return


class Support(Flux):
    """A stencil for every direction at every point would not fit in memory, nor in the time.

    So a point keeps its normal and a shortlist, which `review` draws anew from all directions.
    """

    def __init__(self, cloud: Cloud, normal: Stencils, target: Domain, vectors: Integers) -> None:
        count = len(normal.weights)
        super().__init__(cloud, normal, np.zeros(count), target.support(cloud.normals[:count]))
        self.reach = max(float(np.abs(vectors).max()), NORMAL_REACH)
        units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        self.vectors = np.concatenate([units, -units])
        self.support = target.support(self.vectors)
        self.shortlist = np.full((count, SHORTLIST), -1, np.int32)
        self.columns = np.repeat(self.columns, 1 + SHORTLIST, axis=1)
        self.weights = np.repeat(self.weights, 1 + SHORTLIST, axis=1)
        self.g = np.repeat(self.g, 1 + SHORTLIST, axis=1)

    def review(self, values: Floats) -> bool:
        cloud, support = self.cloud, self.cloud.lattice.h * self.support
        shortlist = np.empty_like(self.shortlist)

        def search(start: int, stop: int) -> None:
            points = self.points[start:stop]
            steepest_directions(
                cloud.index, cloud.coordinates[points], cloud.normals[start:stop], values[points],
                values, self.vectors, support, self.reach, shortlist[start:stop],
            )  # fmt: skip

        in_blocks(search, len(self.points), 512)
        news = bool((shortlist[:, :1] != self.shortlist).all(axis=1).any())
        self.recall({"shortlist": shortlist})
        return news

    def memory(self) -> dict[str, Integers]:
        return {"shortlist": self.shortlist}

    def recall(self, memory: dict[str, Integers]) -> None:
        shortlist = memory["shortlist"]
        point, place = np.nonzero(shortlist != self.shortlist)
        chosen = shortlist[point, place]
        found = outward_differences(
            self.cloud, self.points[point], self.vectors[chosen], self.reach
        )
        usable = (chosen >= 0) & found.weights.any(axis=1)
        self.columns[point, 1 + place], self.weights[point, 1 + place] = found
        self.g[point, 1 + place] = np.where(usable, self.support[chosen], np.inf)
        self.shortlist = shortlist


@kernel
def _write_greatest(
    columns: Integers,
    weights: Floats,
    g: Floats,
    alpha: Floats,
    scale: float,
    own: Floats,
    values: Floats,
    row_columns: Integers,
    row_weights: Floats,
    diagonal: Floats,
    residual: Floats,
) -> None:
    for i in range(len(g)):
        greatest, best = -np.inf, 0
        for candidate in range(g.shape[1]):
            slope = 0.0
            for arm in range(ARMS):
                other = values[np.uint32(columns[i, candidate, arm])]
                slope += weights[i, candidate, arm] * (own[i] - other)
            if scale * slope - g[i, candidate] > greatest:
                greatest, best = scale * slope - g[i, candidate], candidate
        residual[i], diagonal[i] = greatest + alpha[i] * own[i], alpha[i]
        for arm in range(ARMS):
            row_columns[i, arm] = columns[i, best, arm]
            row_weights[i, arm] = scale * weights[i, best, arm]
            diagonal[i] += row_weights[i, arm]
