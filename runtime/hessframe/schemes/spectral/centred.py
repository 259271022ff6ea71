"""The centred equation, where the tangent is ill-conditioned but long arms would do harm.

There the monotone row has added diffusion, to keep it narrow. The correction turns it into the
equation at the centred Hessian, which Newton's method solves with those rows as preconditioner. In
space a line has five points where they are nodes. In the plane those would double the time.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from hessframe.arrays import Floats, Integers
from hessframe.equations.forms import SpectralEquation
from hessframe.grid.narrow import NARROW
from hessframe.machine.threads import in_blocks
from hessframe.numerics.eigen import compose
from hessframe.schemes.filter import Filter, narrow_diffusion
from hessframe.schemes.spectral.kept import KeptRows
from hessframe.stencils.arms import Arms
from hessframe.stencils.hessian import hessian_from, narrow_weights
from hessframe.stencils.stencil import Stencil, negated_rows, second_differences
from hessframe.system import Affine, System

BLOCK = 8000
IN_PLANE = np.flatnonzero(NARROW[:, 2] == 0)
PLANAR = NARROW[IN_PLANE]
NEEDED = (
    0.025  # a tangent with a smaller weight takes all of the correction, and with twice it none
)


class CentredCorrection:
    def __init__(self, arms: Arms, kept: KeptRows, equation: SpectralEquation) -> None:
        self.arms, self.kept, self.equation = arms, kept, equation
        self.filter = Filter(arms, adaptive=True, may_jump=False)
        self.floor = narrow_diffusion(arms.nodes.lattice.n)
        self._owned = arms.reduce.only(np.ones(len(kept.gain), bool))
        self.needs = np.zeros(len(kept.gain))  # from 0 to 1, as the tangent grows ill-conditioned
        self.changes = np.zeros(len(kept.gain))  # to the residuals, before any weight

    @property
    def weights(self) -> Floats:
        return self.needs * self.filter.weights

    def expect(self, least_weights: Floats | float) -> None:
        """Note the least eigenvalue of each node's tangent, which has the trace 1."""
        least = self.equation._least_weight
        needs = (
            2 - np.nan_to_num(least_weights, nan=1) / NEEDED
            if least is None
            else least < self.floor
        )
        self.needs[:] = self._owned * np.clip(needs, 0, 1)

    def review(self, values: Floats) -> bool:
        """Let the filter judge the solution `values`. Return whether the equations have changed."""
        used = self.arms.reduce.anywhere(self.weights > 0)
        return used and self.filter.review(self.needs * self.changes, values)

    def drop(self) -> bool:
        """Stop correcting. Return whether any node was corrected."""
        return self.arms.reduce.anywhere(self.weights > 0) and self.filter.drop()

    def add(self, system: System, values: Floats, level: Floats) -> tuple[System, Floats]:
        """Return the kept rows' `system` with the correction, and its derivative by the level."""
        weights, kept = self.weights, self.kept
        if not len(nodes := np.flatnonzero(weights)):
            return system, kept.gain
        gain, size = kept.gain.copy(), len(values)

        def correct(start: int, stop: int) -> Affine:
            part = nodes[start:stop]
            rows, gains = self._rows(part, values, level[part])
            rows, gains = rows.less(kept.rows.part(part)), gains - kept.gain[part]
            self.changes[part] = rows.at(values[part], values) + gains * level[part]
            gain[part] += weights[part] * gains
            return rows.scaled(weights[part])

        packed = Affine.joined(in_blocks(correct, len(nodes), BLOCK)).matrix(nodes, size)
        starts = packed.indptr[np.searchsorted(nodes, np.arange(size + 1))]
        correction = sparse.csr_array((packed.data, packed.indices, starts), (size, size))
        correction.eliminate_zeros()
        residual = system.residual + weights * self.changes
        return replace(system, residual=residual, correction=correction), gain

    def _rows(self, nodes: Integers, values: Floats, level: Floats) -> tuple[Affine, Floats]:
        """Return the centred rows of the tangent at the centred Hessian, and their gains."""
        metric, square = self.arms.metric, self.kept.square
        vectors = np.tile(
            PLANAR if metric.planar else np.vstack([NARROW, 2 * NARROW]), (len(nodes), 1, 1)
        )
        ends = self.arms.ends(nodes, vectors)
        found = second_differences(ends, nodes, values)
        if metric.planar:
            second = np.zeros((len(NARROW), len(nodes)))
            second[IN_PLANE] = found.T
        else:
            fits = (ends.columns[:, 18::2] >= 0) & (ends.columns[:, 19::2] >= 0)
            second = np.where(
                fits, found[:, :9] * (4 / 3) - found[:, 9:] / 12, found[:, :9]
            ).T.copy()
        eigenvalues, eigenvectors = metric.principal(hessian_from(second))
        tangent = self.equation._best_tangent(eigenvalues, level)
        matrices = compose(tangent.weights, eigenvectors)
        weights = narrow_weights(metric.in_cells(matrices), None)[0]
        if metric.planar:
            weights = weights.take(IN_PLANE, axis=1)
        else:
            weights = np.hstack([weights * (1 + fits / 3), weights * fits / -12])
        rows = negated_rows(Stencil(vectors, weights, 0 * weights), ends, upwind=False).affine
        rows.constant[:] += square * (tangent.offset - metric.trace(matrices))
        return rows, square * tangent.gain
