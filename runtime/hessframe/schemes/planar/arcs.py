"""The best of Selling's rows for Pucci's equation in the plane.

The equation is the extreme of tr(A D²u) over low·I, high·I, and the matrices A(θ) that have both
eigenvalues and are turned by θ. Selling's superbase for A(θ) changes at finitely many angles.
Between two of them lies an *arc*, on which the row is α + β cos 2θ + γ sin 2θ, and so has an
extreme in closed form.
"""

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import kernel


class Arcs(NamedTuple):
    """The arcs of matrices of trace 1, in the coordinates (1, cos 2θ, sin 2θ)."""

    vectors: Integers  # (k, 3): all that any superbase has. The first two are the axes
    members: Integers  # (arcs, 3): which of them make up the superbase of each
    weights: Floats  # (arcs, 3, 3): Selling's weights are this times the coordinates
    ends: Floats  # (arcs, 2, 2): cos 2θ and sin 2θ where it begins, and where it ends
    isotropic: Floats  # the weights of I/2 on the axes

    @classmethod
    def of(cls, ratio: float, scales: Floats) -> "Arcs":
        """Return the arcs for this `ratio` of eigenvalues, and steps of `scales` on the axes."""
        radius, turns = (
            (ratio - 1) / (ratio + 1),
            np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]]]),
        )
        matrices = (
            turns * np.array([1, radius, radius])[:, None, None] / 2 / np.outer(scales, scales)
        )
        numbers, found = {(1, 0): 0, (0, 1): 1}, []
        pending = [((1, 0), (0, 1)), ((1, 0), (0, -1))]
        while pending:
            e, f = pending.pop()
            mediant = e[0] + f[0], e[1] + f[1]
            x, y = np.transpose([e, f, mediant])
            weights = np.linalg.solve([x * x, y * y, x * y], matrices[:, (0, 1, 0), (0, 1, 1)].T)
            if spans := _spans(weights):
                names = e, (0, 1) if f == (0, -1) else f, mediant
                members = [numbers.setdefault(name, len(numbers)) for name in names]
                found += [(members, weights, span) for span in spans]
            # The circle passes a side if the weight of the opposite vector can be negative.
            for opposite, side in ((0, (mediant, f)), (1, (e, mediant))):
                if weights[opposite, 0] < np.hypot(*weights[opposite, 1:]):
                    pending.append(side)
        arcs, tables, angles = map(np.array, zip(*found, strict=True))
        vectors = np.array([(*name, 0) for name in numbers], np.int32)
        ends = np.stack([np.cos(angles), np.sin(angles)], axis=2)
        return cls(vectors, arcs, tables, ends, 0.5 / scales**2)


def _spans(weights: Floats) -> list[tuple[float, float]]:
    """Return the intervals of 2θ, each of at most π/2, on which no weight is negative."""
    cuts = list(np.arange(4) * np.pi / 2)
    for mean, cosine, sine in weights:
        if abs(mean) < (size := np.hypot(cosine, sine)):
            cuts += [np.arctan2(sine, cosine) + side * np.arccos(-mean / size) for side in (-1, 1)]
    starts = np.sort(np.mod(cuts, 2 * np.pi))
    stops = np.append(starts[1:], 2 * np.pi)
    middles = (starts + stops) / 2
    least = (weights @ [np.ones(len(middles)), np.cos(middles), np.sin(middles)]).min(axis=0)
    kept = (least >= 0) & (stops - starts > 1e-9)
    return list(zip(starts[kept], stops[kept], strict=True))


@kernel
def least_rows(arcs: Arcs, second: Floats) -> tuple[Floats, Integers, Floats]:
    """Return the least row's value on the differences `second` (m, k), its arc, and its weights.

    An arc with a difference that is NaN is passed over.
    """
    least, best = np.full(len(second), np.inf), np.zeros(len(second), np.int64)
    weights = np.zeros((len(second), 3))
    for i in range(len(second)):
        x = y = 0.0
        for arc in range(len(arcs.members)):
            mean = cosine = sine = 0.0
            for k in range(3):
                d = second[i, arcs.members[arc, k]]
                mean, cosine = (
                    mean + d * arcs.weights[arc, k, 0],
                    cosine + d * arcs.weights[arc, k, 1],
                )
                sine += d * arcs.weights[arc, k, 2]
            a, b, p, q = (
                arcs.ends[arc, 0, 0],
                arcs.ends[arc, 0, 1],
                arcs.ends[arc, 1, 0],
                arcs.ends[arc, 1, 1],
            )
            if b * cosine > a * sine and p * sine > q * cosine:  # the least lies within the arc
                size = np.sqrt(cosine * cosine + sine * sine)
                a, b = -cosine / size, -sine / size
            elif p * cosine + q * sine < a * cosine + b * sine:
                a, b = p, q
            if mean + a * cosine + b * sine < least[i]:
                least[i], best[i], x, y = mean + a * cosine + b * sine, arc, a, b
        table = arcs.weights[best[i]]
        for k in range(3):
            weight = table[k, 0] + x * table[k, 1] + y * table[k, 2]
            weights[i, k] = weight if weight > 1e-13 else 0.0
    return least, best, weights
