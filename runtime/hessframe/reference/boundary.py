"""The condition at the boundary points where u is not given.

    Flux      D_n u + α u − g
    Support   greatest D_ν u − σ(ν) over ν = n and the ν of ±E_k with ν·n > 0

σ is the support function of the target. These points follow the nodes in the cloud.
"""

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.domains.domain import Domain
from hessframe.machine.compiler import kernel
from hessframe.machine.threads import in_blocks
from hessframe.reference.cloud import Cloud
from hessframe.reference.generalised import ARMS, Stencils
from hessframe.reference.outward import NORMAL_REACH, outward_differences
from hessframe.reference.rays import steepest_directions
from hessframe.system import Rows, System

SHORTLIST = 8


class Candidates(NamedTuple):
    """The one-sided differences at each point. Its residual is α u + max(difference − g)."""

    columns: Integers  # (points, places, 4)
    weights: Floats
    g: Floats  # (points, places); inf for an empty place
    alpha: Floats
    written: Integers  # the place whose row the scheme's rows hold, or −1


class Flux:
    places = 1  # the number of candidates at each point; the first is along the normal

    def __init__(self, cloud: Cloud, normal: Stencils, alpha: Floats, g: Floats) -> None:
        self.cloud, self.points = cloud, cloud.nodes + np.arange(len(g))
        self.candidates = Candidates(
            np.repeat(normal.columns[:, None], self.places, axis=1),
            np.repeat(normal.weights[:, None], self.places, axis=1),
            np.repeat(g[:, None], self.places, axis=1),
            alpha,
            np.full(len(g), -1, np.int8),
        )

    def write(self, values: Floats, system: System) -> None:
        """Write these points' part of `system`, at the `values` of the whole cloud."""
        scale, rows, residual = 1 / self.cloud.lattice.h, system.rows, system.residual

        def write_block(start: int, stop: int) -> None:
            _write_greatest(self.candidates, values, scale, start, stop, rows, residual)

        if len(self.points):
            in_blocks(write_block, len(self.points), 16384)

    def review(self, values: Floats, share: float) -> None:
        """Search all directions for better candidates, if there is a choice."""
        return

    def state(self) -> dict[str, Integers]:
        return {}

    def load_state(self, state: dict[str, Integers]) -> None:
        return


class Support(Flux):
    """The transport condition, as a maximum over the normal and a shortlist of directions.

    A stencil for every direction at every point would cost too much memory and time, so `review`
    draws the shortlist anew from all directions.
    """

    places = 1 + SHORTLIST

    def __init__(self, cloud: Cloud, normal: Stencils, target: Domain, vectors: Integers) -> None:
        count = len(normal.weights)
        super().__init__(cloud, normal, np.zeros(count), target.support(cloud.normals[:count]))
        self.reach = max(float(np.abs(vectors).max()), NORMAL_REACH)
        units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        self.vectors = np.concatenate([units, -units])
        self.support = target.support(self.vectors)
        self.shortlist: Integers = np.full((count, SHORTLIST), -1, np.int32)

    def review(self, values: Floats, share: float) -> None:
        cloud, support = self.cloud, self.cloud.lattice.h * self.support
        shortlist = np.empty_like(self.shortlist)

        def search(start: int, stop: int) -> None:
            points = self.points[start:stop]
            steepest_directions(
                cloud.index, cloud.coordinates[points], cloud.normals[start:stop], values[points],
                values, self.vectors, support, self.reach, shortlist[start:stop], share,
            )  # fmt: skip

        in_blocks(search, len(self.points), 512)
        self.load_state({"shortlist": shortlist})

    def state(self) -> dict[str, Integers]:
        return {"shortlist": self.shortlist}

    def load_state(self, state: dict[str, Integers]) -> None:
        shortlist = state["shortlist"]
        point, place = np.nonzero(shortlist != self.shortlist)
        chosen = shortlist[point, place]
        vectors = self.vectors[chosen]
        found = outward_differences(self.cloud, self.points[point], vectors, self.reach)
        usable = (chosen >= 0) & found.weights.any(axis=1)
        columns, weights, g, _, written = self.candidates
        written[point] = -1
        columns[point, 1 + place], weights[point, 1 + place] = found
        g[point, 1 + place] = np.where(usable, self.support[chosen], np.inf)
        self.shortlist = shortlist


@kernel
def _write_greatest(
    candidates: Candidates,
    values: Floats,
    scale: float,
    start: int,
    stop: int,
    rows: Rows,
    residual: Floats,
) -> None:
    columns, weights, g, alpha, written = candidates
    row_columns, row_weights, diagonal = rows
    nodes = len(diagonal) - len(g)
    for p in range(np.uint64(start), np.uint64(stop)):
        i, greatest, best = np.uint64(nodes) + p, -np.inf, 0
        for place in range(g.shape[1]):
            slope = 0.0
            for arm in range(ARMS):
                other = values[np.uint32(columns[p, place, arm])]
                slope += weights[p, place, arm] * (values[i] - other)
            if scale * slope - g[p, place] > greatest:
                greatest, best = scale * slope - g[p, place], place
        residual[i] = greatest + alpha[p] * values[i]
        if best == written[p]:
            continue
        diagonal[i], written[p] = alpha[p], best
        for arm in range(ARMS):
            column, share = columns[p, best, arm], scale * weights[p, best, arm]
            unknown = column < len(diagonal)  # a Dirichlet point has no column
            row_columns[i, arm], row_weights[i, arm] = column * unknown, share * unknown
            diagonal[i] += share
