"""The lower convex hull of samples over the plane, by Bowyer and Watson's insertion.

Places and heights are rounded to integers, so every test is exact, and a flat or ruled graph is no
harder than another. Three corners far outside, which are infinitely high, hold the first triangle.
Side k of a triangle lies opposite its corner k, and the corners run anticlockwise.
"""

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import inner_kernel, kernel

PLACE_BITS, HEIGHT_BITS = 27, 46  # of a coordinate and a height: an area then has under 61
FAR = np.array([(-2, -2, 0), (5, -2, 0), (-2, 5, 0)]) << PLACE_BITS
BLOCK = 20_000  # points at most, between which Ctrl-C is heard


class Triangles(NamedTuple):
    samples: Integers  # (m, 3): x, y and the height. The first three are `FAR`
    corners: Integers  # (t, 3)
    beyond: Integers  # (t, 3): the triangle across each side, or −1
    spare: Integers  # the triangles that are not in use, as a stack
    state: Integers  # the height of that stack, and the last triangle that was met


class Waiting(NamedTuple):
    """The samples that are yet to be inserted, in a list for each triangle that they lie under."""

    first: Integers  # of each triangle, or −1
    following: Integers  # of each sample, or −1
    home: Integers  # the triangle of each sample, or −1 if it has come to lie on or over the hull


class PlanarHull:
    def __init__(self, samples: Floats, low: Floats, high: Floats) -> None:
        """Take `samples` (m, 3), and the corners of a box that holds all points to be asked for.

        The places are in cells, and whole numbers of cells are not rounded.
        """
        self._low = np.floor(np.minimum(samples[:, :2].min(axis=0), low))
        reach = (np.maximum(samples[:, :2].max(axis=0), high) - self._low).max()
        self._scale = 2.0 ** (PLACE_BITS - np.ceil(np.log2(reach)))
        samples = np.random.default_rng(0).permutation(samples)  # so an insertion changes little
        heights = samples[:, 2] - samples[:, 2].min()
        heights *= 2.0**HEIGHT_BITS / (heights.max() or 1.0)
        rounded = np.column_stack([self._rounded(samples[:, :2]), np.rint(heights)])
        self._mesh = _triangulated(rounded.astype(np.int64))
        self._heights = np.r_[0, 0, 0, samples[:, 2]]

    def at(self, points: Floats) -> Floats:
        """Return the hull at `points` (k, 2), of which each should be near the last."""
        mesh = self._mesh._replace(state=self._mesh.state.copy())  # threads may walk at once
        return _interpolated(mesh, self._heights, self._rounded(points))

    def _rounded(self, points: Floats) -> Integers:
        return np.rint((points - self._low) * self._scale).astype(np.int64)


def lower_hull(samples: Floats, points: Floats) -> Floats:
    """Return the lower hull of `samples` (m, 3) at `points` (k, 2), both in cells."""
    return PlanarHull(samples, points.min(axis=0), points.max(axis=0)).at(points)


def _triangulated(samples: Integers) -> Triangles:
    size, count = len(samples) + 3, 2 * len(samples) + 1
    corners, beyond = np.empty((2, count, 3), np.int32)
    corners[0], beyond[0], spare = (0, 1, 2), -1, np.arange(count, dtype=np.int32)[::-1].copy()
    mesh = Triangles(np.vstack([FAR, samples]), corners, beyond, spare, np.array([count - 1, 0]))
    following = np.r_[1:size, -1].astype(np.int32)
    waiting = Waiting(np.r_[3, np.full(count - 1, -1)].astype(np.int32), following, 0 * following)
    marks, leaving, start = np.zeros(count, np.int32), np.empty(size, np.int32), 3
    while start < size:  # the first insertions move most of the waiting samples
        stop = min(start + 1 + min(start // 8, BLOCK), size)
        _insert(mesh, waiting, start, stop, marks, leaving)
        start = stop
    return mesh


def _interpolated(mesh: Triangles, heights: Floats, places: Integers) -> Floats:
    """Return the hull at `places`. A walk can cross many slivers, so a corner is spared one."""
    used = np.delete(np.arange(len(mesh.corners)), mesh.spare[: mesh.state[0]])
    about = np.full(len(heights), -1)  # a triangle at each sample
    about[mesh.corners[used]] = used[:, None]
    kept = 3 + np.flatnonzero(about[3:] >= 0)
    keys, wanted = (each[:, 0] << 32 | each[:, 1] for each in (mesh.samples[kept], places))
    order = np.argsort(keys)
    nearest = order[np.searchsorted(keys[order], wanted).clip(0, len(keys) - 1)]
    values, is_corner = heights[kept[nearest]], keys[nearest] == wanted
    starts = np.roll(np.where(is_corner, about[kept[nearest]], -1), 1)
    others = np.flatnonzero(~is_corner)
    for block in np.array_split(others, len(others) // BLOCK + 1):
        values[block] = _evaluate(mesh, heights, places[block], starts[block])
    return values


@kernel
def _insert(
    mesh: Triangles, waiting: Waiting, start: int, stop: int, marks: Integers, leaving: Integers
) -> None:
    """Insert some samples. Each replaces the triangles that it lies under by a fan about itself."""
    samples, corners, beyond, spare, state = mesh
    cavity, rim = np.empty(len(corners), np.int32), np.empty((len(corners) + 2, 4), np.int32)
    homeless = np.empty(len(samples), np.int32)
    for new in range(start, stop):
        if waiting.home[new] < 0:
            continue
        cavity[0], marks[waiting.home[new]] = waiting.home[new], new
        found, done, sides, moving = 1, 0, 0, 0
        while done < found:
            triangle, done = cavity[done], done + 1
            spare[state[0]] = triangle
            state[0] += 1
            sample, waiting.first[triangle] = waiting.first[triangle], -1
            while sample >= 0:
                homeless[moving], moving, sample = sample, moving + 1, waiting.following[sample]
            for k in range(3):
                other = beyond[triangle, k]
                if other >= 0 and marks[other] == new:
                    continue
                if other >= 0 and _is_under(samples, corners, other, new):
                    cavity[found], marks[other], found = other, new, found + 1
                    continue
                rim[sides, 0] = corners[triangle, (k + 1) % 3]
                rim[sides, 1], rim[sides, 2] = corners[triangle, (k + 2) % 3], other
                sides += 1
        for side in range(sides):
            state[0] -= 1
            first, second, other = rim[side, 0], rim[side, 1], rim[side, 2]
            rim[side, 3] = leaving[first] = state[1] = made = spare[state[0]]
            corners[made, 0], corners[made, 1], corners[made, 2] = new, first, second
            beyond[made, 0] = other
            for k in range(3 if other >= 0 else 0):
                if corners[other, k] != first and corners[other, k] != second:
                    beyond[other, k] = made
        for side in range(sides):
            made, following = rim[side, 3], leaving[rim[side, 1]]
            beyond[made, 1], beyond[following, 2] = following, made
        for sample in homeless[:moving]:
            state[1] = home = _locate(mesh, state[1], samples[sample, 0], samples[sample, 1], 1)
            waiting.home[sample] = home if _is_under(samples, corners, home, sample) else -1
            if waiting.home[sample] >= 0:
                waiting.following[sample], waiting.first[home] = waiting.first[home], sample


@kernel
def _evaluate(mesh: Triangles, heights: Floats, places: Integers, starts: Integers) -> Floats:
    """Return the hull at `places`, by walks from the triangles `starts`, or from the last if −1.

    A place that rounding has left outside the hull takes the value on its nearest side.
    """
    values, samples, corners = np.empty(len(places)), mesh.samples, mesh.corners
    for i in range(len(places)):
        x, y = places[i, 0], places[i, 1]
        mesh.state[1] = triangle = _locate(
            mesh, starts[i] if starts[i] >= 0 else mesh.state[1], x, y, 0
        )
        total = weighted = 0.0
        for k in range(3):
            if corners[triangle, k] >= 3:
                first, second = corners[triangle, (k + 1) % 3], corners[triangle, (k + 2) % 3]
                area = float(_area(samples, first, second, x, y))
                total, weighted = total + area, weighted + area * heights[corners[triangle, k]]
        values[i] = weighted / total
    return values


@inner_kernel
def _locate(mesh: Triangles, triangle: int, x: int, y: int, side: int) -> int:
    """Return a triangle that holds (x, y), by a walk, which on a convex graph cannot cycle.

    It crosses only the sides from `side` on. With 1 it turns about the corner 0 of a fan.
    """
    k = side
    while k < 3:
        first, second = mesh.corners[triangle, (k + 1) % 3], mesh.corners[triangle, (k + 2) % 3]
        if _area(mesh.samples, first, second, x, y) < 0:
            triangle, k = int(mesh.beyond[triangle, k]), side
        else:
            k += 1
    return triangle


@inner_kernel
def _is_under(samples: Integers, corners: Integers, triangle: int, new: int) -> bool:
    """Return whether the sample `new` lies strictly under the plane of `triangle`."""
    x, y, infinite, rough = samples[new, 0], samples[new, 1], 0, 0.0
    wrapped = np.uint64(0)
    for k in range(3):
        area = _area(samples, corners[triangle, (k + 1) % 3], corners[triangle, (k + 2) % 3], x, y)
        rise = samples[corners[triangle, k], 2] - samples[new, 2]
        infinite += area if corners[triangle, k] < 3 else 0
        wrapped += np.uint64(area) * np.uint64(rise)
        rough += float(area) * float(rise)
    if infinite:
        return infinite > 0
    # The sum in floats is off by under 2⁶⁰. So if it is small, the one modulo 2⁶⁴ is the true one.
    return rough > 0 if abs(rough) > 2.0**62 else bool(np.int64(wrapped) > 0)


@inner_kernel
def _area(samples: Integers, first: int, second: int, x: int, y: int) -> int:
    """Return twice the signed area of the triangle of two samples and (x, y)."""
    a, b = samples[first, 0] - x, samples[first, 1] - y
    return int(a * (samples[second, 1] - y) - b * (samples[second, 0] - x))
