"""Convert between the derivatives that an equation speaks of and differences in the lattice.

In space, on a lattice of cubes, and with no background, the two differ only by powers of h.
"""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.lattice import Lattice
from hessframe.numerics.eigen import eigen
from hessframe.numerics.quadratic import Quadratic
from hessframe.stencils.selling import ENTRIES, TWICE_MIXED, packed, squares_of


class Metric:
    def __init__(self, lattice: Lattice, background: Quadratic | None) -> None:
        self.lattice, self.dimension, self.square = lattice, lattice.dimension, lattice.h**2
        self.planar = self.dimension == 2
        self.scales = np.array(lattice.stretch) * (1, 1, not self.planar)  # of each axis, over h
        inverse = np.divide(1, self.scales, out=np.zeros(3), where=self.scales > 0)
        self._weights = inverse[ENTRIES[0]] * inverse[ENTRIES[1]]
        self._plain = not (self.planar or lattice.stretched)
        self.background_hessian = None if background is None else packed(background.matrix[None])[0]
        # About how far the background departs from a plane, over the box.
        self.background_range = (
            0.0
            if self.background_hessian is None
            else abs(self.background_hessian).max() * self.square * lattice.n**2 / 8
        )

    def hessians(self, differences: Floats) -> Floats:
        """Return h²·D²u (6, m), from the Hessian of its periodic part in cells."""
        hessians = differences if self._plain else differences * self._weights[:, None]
        return (
            hessians
            if self.background_hessian is None
            else hessians + self.square * self.background_hessian[:, None]
        )

    def principal(self, differences: Floats) -> tuple[Floats, Floats]:
        """Return the two or three eigenvalues of D²u, and their vectors as `eigen` gives them."""
        values, vectors = eigen(self.hessians(differences), self.planar)
        values = values[: self.dimension]
        values /= self.square
        return values, vectors

    def gradients(self, differences: Floats) -> Floats:
        """Return ∇u, with a row for each coordinate, from first differences (3, m)."""
        return differences[: self.dimension] / self.lattice.spacing[:, None]

    def in_cells(self, matrices: Floats) -> Floats:
        """Return the matrices A (m, 6) of tr(A D²u) as they act on differences in the lattice.

        Across a plane it gets a diffusion like its own. That does nothing, but keeps A definite.
        """
        if self._plain:
            return matrices
        matrices = matrices * self._weights
        if self.planar:
            matrices[:, 2] = (matrices[:, 0] + matrices[:, 1]) / 2
        return matrices

    def directions(self, vectors: Integers) -> tuple[Floats, Floats]:
        """Return ννᵀ (m, 6) for the direction ν of each lattice vector e, and |e|² over h²."""
        return squares_of(vectors if self._plain else vectors * self.scales)

    def within(self, vectors: Integers) -> Integers:
        """Return those of `vectors` that lie in the plane, or in space all of them."""
        return vectors[vectors[:, 2] == 0] if self.planar else vectors

    def trace(self, matrices: Floats) -> Floats | float:
        """Return tr(A M), which is what the background adds to tr(A D²u)."""
        if self.background_hessian is None:
            return 0.0
        return np.einsum("me,e->m", matrices, TWICE_MIXED * self.background_hessian)

    def with_background(self, second: Floats, vectors: Integers) -> Floats:
        """Return u's second differences along `vectors` (..., 3), from its periodic part's."""
        if self.background_hessian is None:
            return second
        steps = self.lattice.h * self.scales * vectors
        return second + (steps[..., ENTRIES[0]] * steps[..., ENTRIES[1]]) @ (
            TWICE_MIXED * self.background_hessian
        )
