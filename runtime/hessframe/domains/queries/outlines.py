"""Queries of closed chains of segments in the plane.

Neighbouring edges lie close together, so they are taken in runs of about √k, each with its box.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.machine.compiler import inner_kernel, kernel


class Outline(NamedTuple):
    corners: Floats  # of one ring after another, each with its first again at its end
    runs: Integers  # (runs, 2): the range of the corners at which a run's edges begin
    boxes: Floats  # (runs, 4): the least x and y, and the greatest

    @classmethod
    def of(cls, *rings: Floats) -> Outline:
        corners = np.vstack([np.vstack([ring, ring[:1]]) for ring in rings])
        size, first = max(4, int(len(corners) ** 0.5)), 0
        runs: list[tuple[int, int]] = []
        for ring in rings:
            runs += pairwise(first + np.r_[0 : len(ring) : size, len(ring)])
            first += len(ring) + 1
        boxes = [(*corners[a : b + 1].min(0), *corners[a : b + 1].max(0)) for a, b in runs]
        return cls(corners, np.array(runs), np.array(boxes))

    @property
    def edges(self) -> Integers:
        """The corners at which an edge begins."""
        return np.concatenate([np.arange(*run) for run in self.runs])


@kernel
def nearest_edges(outline: Outline, points: Floats) -> tuple[Integers, Floats, Mask]:
    """Return each point's nearest edge, its nearest point on that, and whether it lies inside."""
    corners, runs, boxes = outline
    edges, feet = np.zeros(len(points), np.int64), np.full((len(points), 2), np.nan)
    inside, edge = np.zeros(len(points), np.bool_), 0
    for i in range(len(points)):
        x, y = points[i, 0], points[i, 1]
        least, feet[i, 0], feet[i, 1] = _foot(corners, edge, x, y)  # start from the last edge found
        for run in range(len(boxes)):
            a = max(boxes[run, 0] - x, x - boxes[run, 2], 0.0)
            b = max(boxes[run, 1] - y, y - boxes[run, 3], 0.0)
            if a * a + b * b < least:
                for other in range(runs[run, 0], runs[run, 1]):
                    square, p, q = _foot(corners, other, x, y)
                    if square < least:
                        least, edge, feet[i, 0], feet[i, 1] = square, other, p, q
            if b == 0 and x <= boxes[run, 2]:
                for other in range(runs[run, 0], runs[run, 1]):
                    p, q = corners[other, 0] - x, corners[other, 1] - y
                    r, s = corners[other + 1, 0] - x, corners[other + 1, 1] - y
                    inside[i] ^= (q > 0) != (s > 0) and (p * s - q * r > 0) == (s > 0)
        edges[i] = edge
    return edges, feet, inside


@inner_kernel
def _foot(corners: Floats, edge: int, x: float, y: float) -> tuple[float, float, float]:
    """Return the squared distance to an edge, and the x and y of its nearest point."""
    p, q = corners[edge, 0], corners[edge, 1]
    u, v = corners[edge + 1, 0] - p, corners[edge + 1, 1] - q
    t = min(max(((x - p) * u + (y - q) * v) / (u * u + v * v), 0.0), 1.0)
    return (p + t * u - x) ** 2 + (q + t * v - y) ** 2, p + t * u, q + t * v


@kernel
def meetings(
    outline: Outline, origins: Floats, vectors: Floats, rounding: float
) -> tuple[Integers, Floats]:
    """Return the segment's index and t wherever a segment meets an edge, to within `rounding`."""
    corners, runs, boxes = outline
    segments, times = [0][:0], [0.0][:0]
    for i in range(len(origins)):
        x, y, u, v = origins[i, 0], origins[i, 1], vectors[i, 0], vectors[i, 1]
        slack = rounding * np.hypot(u, v)
        for run in range(len(boxes)):
            apart = max(boxes[run, 0] - max(x, x + u), min(x, x + u) - boxes[run, 2])
            if max(apart, boxes[run, 1] - max(y, y + v), min(y, y + v) - boxes[run, 3]) > rounding:
                continue
            for edge in range(runs[run, 0], runs[run, 1]):
                p, q = corners[edge, 0] - x, corners[edge, 1] - y
                r, s = corners[edge + 1, 0] - x, corners[edge + 1, 1] - y
                left, right = u * q - v * p, u * s - v * r
                share = np.nan
                if abs(left) <= slack:  # a vertex belongs to the edge that begins at it
                    share = 0.0
                elif abs(right) > slack and (left > 0) != (right > 0):
                    share = left / (left - right)
                if share >= 0:
                    segments.append(i)
                    along = (p + share * (r - p)) * u + (q + share * (s - q)) * v
                    times.append(along / (u * u + v * v))
    return np.array(segments), np.array(times)
