"""Accurate rows for a nearly singular A, whose own Selling vectors would be far too long.

In a basis p₀, p₁, p₂ of the lattice, A = Σ aᵢⱼ pᵢpⱼᵀ. The *skewed row* is the centred one in that
basis, with five-point differences along pᵢ and pᵢ ± pⱼ. It is not monotone. The basis leans along
the strong directions of A, so a u that varies much across those leaves little error.
"""

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.grid.narrow import NARROW
from hessframe.numerics.eigen import determinants
from hessframe.stencils.arms import Arms
from hessframe.stencils.cut_rows import CutRows
from hessframe.stencils.hessian import centred_stencil
from hessframe.stencils.selling import SYMMETRIC, make_obtuse, packed
from hessframe.stencils.stencil import BLOCKED, Stencil, negated_rows
from hessframe.stencils.superbases import standard_bases

# The basis is among Selling's vectors for A plus this share of its trace. With less they are
# longer, which suits a u that varies little along A, and harms one that varies much.
LEANING = 0.06
# Of the trace. With a smaller eigenvalue, Selling's arms reach five cells and more.
NEARLY_SINGULAR = 0.01
SLOTS = 36  # both arms of nine vectors, and of their doubles


def is_nearly_singular(matrices: Floats) -> Mask:
    """Return whether 1/tr A⁻¹, which is about the least eigenvalue, is under `NEARLY_SINGULAR`."""
    xx, yy, zz, xy, xz, yz = matrices.T
    trace, minors = xx + yy + zz, xx * yy + yy * zz + zz * xx - xy * xy - xz * xz - yz * yz
    return determinants(matrices) < trace * (NEARLY_SINGULAR * minors + 1e-12 * trace * trace)


def skewed_rows(
    arms: Arms, nodes: Integers, matrices: Floats, drift: Floats, lean: bool
) -> CutRows:
    """Return the rows of −tr(A D²u) − b·∇u, with lengths in cells.

    The basis leans only if `lean`, and if there are no ghosts, which only narrow arms reach.
    """
    if arms.metric.planar:  # so that z is one of the basis, and the other two lie in the plane
        matrices = matrices * (1, 1, 0, 1, 1, 1)
    bases = _leaning(matrices) if lean and not arms.grid.has_ghosts else standard_bases(len(nodes))
    gram = bases @ matrices[:, SYMMETRIC] @ bases.transpose(0, 2, 1)
    duals = np.cross(bases[:, [1, 2, 0]], bases[:, [2, 0, 1]])
    duals *= np.einsum("mi,mi->m", duals[:, 0], bases[:, 0])[:, None, None]
    _, second, first = centred_stencil(packed(gram), np.einsum("mij,mj->mi", bases, drift))
    vectors = np.vstack([NARROW, 2 * NARROW]) @ duals
    ends = arms.ends(nodes, vectors)
    lost = np.flatnonzero((ends.columns[:, :18] == BLOCKED).any(axis=1))
    fits = (ends.columns[:, 18::2] >= 0) & (ends.columns[:, 19::2] >= 0)
    second = np.hstack([second * (1 + fits / 3), second * fits / -12])
    first = np.hstack([first * (1 + fits / 3), first * fits / -6])
    rows = negated_rows(Stencil(vectors, second, first), ends, upwind=False)
    if not len(lost):
        return rows
    upright = skewed_rows(arms, nodes[lost], matrices[lost], drift[lost], lean=False)
    return rows.replaced(lost, upright)  # the leaning arms pass the halo of a slab


def _leaning(matrices: Floats) -> Integers:
    """Return the dual of the basis: the three vectors of a superbase that are shortest for A."""
    bases, raised = standard_bases(len(matrices)), matrices.copy()
    raised[:, :3] += LEANING * matrices[:, :3].sum(axis=1, keepdims=True)
    make_obtuse(bases, raised)
    bases = np.concatenate([bases, -bases.sum(axis=1, keepdims=True, dtype=np.int32)], axis=1)
    squares = np.einsum("mij,mij->mi", bases @ matrices[:, SYMMETRIC], bases)
    return np.take_along_axis(bases, np.argsort(squares, axis=1)[:, :3, None], axis=1)
