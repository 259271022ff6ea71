"""u on a flat array with a margin, where an arm is one offset and NaN marks what is no node."""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.grid.nodes import Nodes


class Padding:
    """The layout of that array, for arms of at most `width` cells along each axis."""

    def __init__(self, nodes: Nodes, width: int) -> None:
        lattice = nodes.lattice
        # The margin after one line, or plane, is the margin before the next, unless it has images.
        before = width * np.isin(range(3), lattice.periodic)
        shape = np.add(lattice.thin.shape, (2 * width + 2, width, width)) + before
        self._strides = np.array([shape[1] * shape[2], shape[2], 1])
        if lattice.dimension == 2:
            self._strides = np.array([shape[1], 1, 0])
        self._size = int(shape[0] * self._strides[0])
        first = (width + 1) * self._strides[0] + before[1:] @ self._strides[1:]
        self.places = self.offsets(nodes.cells) + first
        self._owners, self._images = np.empty((2, 0), int)
        if lattice.periodic:
            near = np.flatnonzero(nodes.room <= width)
            owners, images = lattice.images(nodes.cells[near].astype(float), width)
            within = (images < np.add(lattice.shape, width - 1)).all(axis=1)
            self._owners = near[owners[within]]
            self._images = self.offsets(images[within].astype(int)) + first

    def offsets(self, vectors: Integers) -> Integers:
        return np.einsum("...i,i->...", vectors, self._strides)

    def spread(self, values: Floats) -> Floats:
        padded = np.full(self._size, np.nan)
        padded[self.places] = values[: len(self.places)]
        padded[self._images] = values[self._owners]
        return padded
