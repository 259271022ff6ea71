"""The lattice row: Selling's stencil for the equation's tangent at the discrete Hessian.

It is monotone, narrow and second order. The tangent is a maximum, so a Hessian that has moved by a
share δ changes the residual by only about δ². Until that could matter, a node is spared a new row.
"""

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.equations.forms import SpectralEquation, Tangent
from hessframe.stencils.arms import Arms
from hessframe.stencils.eigen import compose, eigen
from hessframe.stencils.hessian import hessians, largest_differences
from hessframe.stencils.operator import operator_rows
from hessframe.stencils.stencil import Affine


class Candidates(NamedTuple):
    rows: Affine
    tangent: Tangent
    matrices: Floats  # (m, 6)


class LatticeRows:
    def __init__(self, arms: Arms, equation: SpectralEquation) -> None:
        self.arms, self.equation, count = arms, equation, len(arms.nodes)
        self.floor = 1 / (8 * arms.nodes.lattice.n)  # the least weight that a row can follow
        # Of each node's last tangent: its residual, its least weight, and the size of the Hessian.
        # Last, how far the Hessian has moved since. All four are views of `state`.
        self.state = np.full((4, count), np.nan)
        self.residual, self.least_weight, self.size, self._moved = self.state

    def due(self, part: slice, change: Floats, tol: float) -> Integers:
        """The nodes of `part` that need a new row, now that u has moved by `change`."""
        moved = self._moved[part]
        if self.equation.linear:
            return part.start + np.flatnonzero(np.isnan(moved))
        if change[part].any():
            moved /= 2  # or a last tiny step would tip a node that was just spared
            moved += (
                largest_differences(self.arms.neighbours, part, change)
                / self.arms.nodes.lattice.h**2
            )
        allowed = min(tol, 1e-4) ** 0.5 * self.least_weight[part] * self.size[part]
        return part.start + np.flatnonzero(~(moved < allowed))

    def make(self, nodes: Integers, values: Floats, level: Floats) -> Candidates:
        """`level` is that at `nodes`."""
        tangent, matrices = self._tangent(nodes, values, level)
        self._moved[nodes] = 0
        rows = operator_rows(self.arms, nodes, matrices, np.zeros(len(nodes)), monotone=False)
        return Candidates(rows, tangent, matrices)

    def _tangent(self, nodes: Integers, values: Floats, level: Floats) -> tuple[Tangent, Floats]:
        eigenvalues, eigenvectors = eigen(hessians(self.arms.neighbours, nodes, values))
        eigenvalues /= self.arms.nodes.lattice.h**2
        tangent = self.equation.tangent(eigenvalues, level)
        self.residual[nodes] = tangent.at(eigenvalues, level)
        self.size[nodes] = np.abs(eigenvalues).max(axis=0)
        self.least_weight[nodes] = least = tangent.weights.min(axis=0)

        # A floor under the weights bounds the width of Selling's stencil. A blend of two tangents
        # is as valid a candidate as either, so blend in the isotropic one.
        low = np.flatnonzero(least < self.floor)
        if len(low):
            share = (self.floor - least[low]) / (1 / 3 - least[low])
            mean = np.tile(eigenvalues[:, low].mean(axis=0), (3, 1))
            _, offset, gain = self.equation.tangent(mean, level[low])
            for own, isotropic in zip(
                tangent, (np.full(len(low), 1 / 3), offset, gain), strict=True
            ):
                own[..., low] += share * (isotropic - own[..., low])
        return tangent, compose(tangent.weights, eigenvectors)
