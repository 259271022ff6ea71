"""The centred equation, where the tangent is ill-conditioned but long arms would do harm.

It corrects the monotone solution once that has converged, by Newton's method with the kept rows as
preconditioner. A node where the correction is too large keeps its monotone row for good.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hessframe.arrays import Floats, Integers
from hessframe.machine.threads import in_blocks
from hessframe.numerics.eigen import compose
from hessframe.schemes.limits import rough_nodes
from hessframe.schemes.spectral.kept import KeptRows
from hessframe.schemes.spectral.lattice_row import ILL_CONDITIONED, LatticeRows
from hessframe.stencils.hessian import hessians
from hessframe.stencils.skewed import skewed_rows
from hessframe.system import Affine, System

BLOCK = 8000
WORTHWHILE = 0.01  # of the nodes must have been given diffusion: the correction triples the time


class CentredCorrection:
    def __init__(self, kept: KeptRows, lattice_rows: LatticeRows) -> None:
        self.kept, self.lattice_rows, self.arms = kept, lattice_rows, lattice_rows.arms
        self.corrected, self.begun = np.zeros(len(kept.gain), bool), np.array(False)
        self._changes = np.zeros(len(kept.gain))  # to the residuals, at the last iterate

    def state(self) -> dict[str, NDArray[Any]]:
        return {"corrected": self.corrected, "correcting": self.begun}

    def review(self, values: Floats) -> bool:
        """Begin to correct the solution `values`, or stop where it is rough. Return whether so."""
        if self.lattice_rows.long_arms:
            return False
        if not self.begun:
            weights = self.lattice_rows.least_weight
            self.begun[...] = self.arms.reduce.mean(weights < self.lattice_rows.floor) > WORTHWHILE
            self.corrected[:] = (weights < ILL_CONDITIONED) & self.begun
            return bool(self.begun)
        return self.drop(rough_nodes(self.arms, self._changes * self.corrected, values))

    def drop(self, rough: Any = True) -> bool:
        """Stop correcting the `rough` nodes. Return whether any of them was corrected."""
        dropped = self.corrected & rough
        self.corrected &= ~dropped
        return self.arms.reduce.anywhere(dropped)

    def add(self, system: System, values: Floats, level: Floats) -> System:
        """Return the `system` of the kept rows with the correction added."""
        nodes = np.flatnonzero(self.corrected)
        if not len(nodes):
            return system
        blocks = in_blocks(lambda a, b: self._rows(nodes[a:b], values, level), len(nodes), BLOCK)
        rows = Affine.joined(blocks).less(self.kept.rows.part(nodes))
        self._changes[nodes] = rows.at(values[nodes], values) - (self.kept.gain * level)[nodes]
        packed, size = rows.matrix(nodes, len(values)), len(values)
        starts = packed.indptr[np.searchsorted(nodes, np.arange(size + 1))]
        return replace(
            system,
            residual=system.residual + self._changes * self.corrected,
            correction=sparse.csr_array((packed.data, packed.indices, starts), (size, size)),
        )

    def _rows(self, nodes: Integers, values: Floats, level: Floats) -> Affine:
        """Return the rows of the tangent at the centred Hessian, with the level in the constant."""
        metric = self.arms.metric
        eigenvalues, eigenvectors = metric.principal(hessians(self.arms.neighbours, nodes, values))
        tangent = self.lattice_rows.equation.tangent(eigenvalues, level[nodes])
        matrices, drift = compose(tangent.weights, eigenvectors), np.zeros((len(nodes), 3))
        rows = skewed_rows(self.arms, nodes, metric.in_cells(matrices), drift, lean=False).affine
        offset = tangent.offset - metric.trace(matrices)
        rows.constant[:] += self.kept.square * (offset + tangent.gain * level[nodes])
        return rows
