"""Enumerate the directions and the frames.

    E_k = {ν ∈ ℤ³ : |ν|∞ ≤ k}, primitive, with the first non-zero component positive
    V_k = {(ν₁, ν₂, ν₃) ∈ E_k³ : νᵢ ⊥ νⱼ}, as ascending indices into E_k

Directions are sorted by width, so the last index of a frame decides its width.
"""

import numpy as np

from hessframe.arrays import Integers

BLOCK = 256  # directions whose dot products are held at once


def enumerate_directions(max_width: int) -> Integers:
    """Return E_K, shape (m, 3), sorted by width, then by length, then by (x, y, z) descending."""
    side = 2 * max_width + 1
    cube = np.indices((side, side, side)).reshape(3, -1).T - max_width
    half = cube[: len(cube) // 2 : -1]  # lexicographically after the origin, descending
    vectors = half[np.gcd.reduce(half, axis=1) == 1]
    return vectors[np.lexsort(((vectors**2).sum(axis=1), widths(vectors)))].astype(np.int32)


def widths(vectors: Integers) -> Integers:
    return np.abs(vectors).max(axis=1)


def frames_of_width(directions: Integers, k: int) -> Integers:
    """Return V_k without V_{k−1}, shape (m, 3), sorted by last index and then by middle index."""
    begin, end = np.searchsorted(widths(directions), [k, k + 1])
    index_of = np.full((2 * k + 1,) * 3, -1)  # negative components count from the end
    for sign in (1, -1):
        index_of[*(sign * directions[:end].T)] = np.arange(end)
    vectors = directions.astype(np.float32)  # exact for integers this small, and served by BLAS

    found = []
    for start in range(begin, end, BLOCK):
        stop = min(start + BLOCK, end)
        last, middle = np.nonzero(vectors[start:stop] @ vectors[:stop].T == 0)
        last += start
        normal = np.cross(directions[last], directions[middle])
        normal //= np.gcd.reduce(normal, axis=1, keepdims=True)
        fits = widths(normal) <= k
        frames = np.column_stack([index_of[*normal[fits].T], middle[fits], last[fits]])
        found.append(frames[(np.diff(frames, axis=1) > 0).all(axis=1)])
    return np.concatenate(found).astype(np.int32)
