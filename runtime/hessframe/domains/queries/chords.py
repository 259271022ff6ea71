"""Where the lines origin + t·vector enter and leave convex sets: arrays (m, 2), inf for a miss.

The sets are closed: a line that runs within `rounding` of a face or a wall counts as inside it.
"""

import numpy as np

from hessframe.arrays import Floats
from hessframe.machine.compiler import kernel


@kernel
def quadric_chords(
    origins: Floats, vectors: Floats, center: tuple[float, ...], matrix: Floats, rounding: float
) -> Floats:
    """Return the chords of |matrix (x − center)| ≤ 1. `rounding` is in that inequality's units."""
    chords, size = np.empty(2 * len(origins)), len(center)
    starts, steps, matrix = origins.ravel(), vectors.ravel(), matrix.copy()
    for i in range(len(origins)):  # it has no branch, and so takes vector instructions
        a, b, c = 0.0, 0.0, -1.0  # of a t² + 2 b t + c
        for row in range(size):
            start, slope = 0.0, 0.0
            for axis in range(size):
                start += matrix[row, axis] * (starts[size * i + axis] - center[axis])
                slope += matrix[row, axis] * steps[size * i + axis]
            a += slope * slope
            b += slope * start
            c += start * start
        discriminant = b * b - a * c
        # Each root in the form that does not cancel.
        root = np.sqrt(max(discriminant, 0.0))
        q = -b - root if b > 0 else root - b
        one = q / a if discriminant >= -2 * rounding * a else np.inf
        other = c / q if discriminant > 0 else one
        still = a <= rounding * rounding
        chords[2 * i] = (-np.inf if c <= 2 * rounding else np.inf) if still else min(one, other)
        chords[2 * i + 1] = np.inf if still else max(one, other)
    return chords.reshape(-1, 2)


@kernel
def plane_chords(
    origins: Floats, vectors: Floats, center: Floats, planes: Floats, rounding: float
) -> Floats:
    """Return the chords of {normal·(x − center) ≤ offset for all rows (normal, offset)}."""
    chords, last = np.empty((len(origins), 2)), len(center)
    for i in range(len(origins)):
        x, y, u, v = (
            origins[i, 0] - center[0],
            origins[i, 1] - center[1],
            vectors[i, 0],
            vectors[i, 1],
        )
        z, w = (origins[i, 2] - center[2], vectors[i, 2]) if last == 3 else (0.0, 0.0)
        enter, leave = -np.inf, np.inf
        for j in range(len(planes)):
            room = planes[j, last] - (planes[j, 0] * x + planes[j, 1] * y + planes[j, 2] * z)
            slope = planes[j, 0] * u + planes[j, 1] * v + planes[j, 2] * w
            if slope > rounding:
                leave = min(leave, room / slope)
            elif slope < -rounding:
                enter = max(enter, room / slope)
            elif room < -rounding:
                enter, leave = np.inf, -np.inf
        if enter > leave and (enter - leave) * np.sqrt(u * u + v * v + w * w) > rounding:
            enter, leave = np.inf, np.inf
        chords[i, 0], chords[i, 1] = enter, leave
    return chords


@kernel
def on_segment(t: Floats, vectors: Floats, rounding: float) -> Floats:
    """Return `t` (m, k), snapped to 1 within `rounding`, and with inf where not in (0, 1]."""
    kept = np.empty(t.shape, np.float64)
    for i in range(len(t)):
        square = vectors[i, 0] ** 2 + vectors[i, 1] ** 2
        square += vectors[i, 2] ** 2 if vectors.shape[1] == 3 else 0.0
        for j in range(t.shape[1]):
            at_end = (t[i, j] - 1) ** 2 * square <= rounding**2
            kept[i, j] = 1.0 if at_end else t[i, j] if 0 < t[i, j] < 1 else np.inf
    return kept
