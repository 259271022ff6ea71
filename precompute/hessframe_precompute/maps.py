"""The maps that lead from a frame (ν₁, ν₂, ν₃) of V_k to the nearby frames of V_{k+1}.

    T⁽¹⁾(ν₁)    = the five μ nearest to ν₁ among the directions of the frames of V_{k+1}
    T⁽²⁾(μ, ν₂) = the five ρ nearest to ν₂ among those that share a frame of V_{k+1} with μ

μ is nearer to ν than ξ if (ν·μ)² |ξ|² > (ν·ξ)² |μ|². That is decided in integers, and a tie goes to
the lower index, so every machine builds the same maps. Directions are passed as indices throughout.
"""

import numpy as np

from hessframe.arrays import Integers
from hessframe.machine.compiler import kernel
from hessframe.machine.threads import in_blocks
from hessframe.tables.schema import ABSENT, NEAREST, ordered_frames

BLOCK = 1024


def first_map(directions: Integers, count: int, narrow: Integers, wide: Integers) -> Integers:
    """Return T⁽¹⁾ from the frames `narrow` to the frames `wide`, with shape (count, 5)."""
    sources, candidates = np.unique(narrow), np.unique(wide)
    everything = np.tile([0, len(candidates)], (len(sources), 1))
    table = np.full((count, NEAREST), ABSENT, np.int32)
    table[sources] = nearest(directions, sources, candidates, everything)
    return table


def second_map(directions: Integers, first: Integers, narrow: Integers, wide: Integers) -> Integers:
    """Return T⁽²⁾(μ, ν₂), shape (6 m, 5, 5), for each ordered `narrow` frame and μ in T⁽¹⁾(ν₁)."""
    owners, partners = np.unique(ordered_frames(wide)[:, :2], axis=0).T
    ordered = ordered_frames(narrow)
    leaders = first[ordered[:, 0]].reshape(-1, 1)
    spans = np.searchsorted(owners, leaders + np.array([0, 1]))
    table = nearest(directions, np.repeat(ordered[:, 1], NEAREST), partners, spans)
    return table.reshape(-1, NEAREST, NEAREST)


def nearest(
    directions: Integers, sources: Integers, candidates: Integers, spans: Integers
) -> Integers:
    """Return the five of `candidates[slice(*spans[i])]` nearest to each `sources[i]`.

    The candidates of a span must be in ascending order.
    """
    origins, vectors = (directions[which].astype(np.int64) for which in (sources, candidates))
    spans = spans.astype(np.int64)
    places = np.full((len(sources), NEAREST), -1, np.int64)

    def rank_block(start: int, stop: int) -> None:
        _rank(origins[start:stop], vectors, spans[start:stop], places[start:stop])

    in_blocks(rank_block, len(sources), BLOCK)
    return np.where(places < 0, ABSENT, candidates[places]).astype(np.int32)


@kernel
def _rank(origins: Integers, vectors: Integers, spans: Integers, places: Integers) -> None:
    """Write to `places` the nearest of each origin's span of `vectors`, by insertion sort."""
    kept = places.shape[1]
    dots, lengths = np.empty(kept, np.int64), np.empty(kept, np.int64)  # both squared
    for i in range(len(origins)):
        for slot in range(kept):
            dots[slot], lengths[slot] = -1, 1  # further than any vector
        for j in range(spans[i, 0], spans[i, 1]):
            x, y, z = vectors[j, 0], vectors[j, 1], vectors[j, 2]
            dot = (origins[i, 0] * x + origins[i, 1] * y + origins[i, 2] * z) ** 2
            length = x * x + y * y + z * z
            slot = kept
            while slot > 0 and dot * lengths[slot - 1] > dots[slot - 1] * length:
                slot -= 1
                if slot + 1 < kept:
                    dots[slot + 1], lengths[slot + 1] = dots[slot], lengths[slot]
                    places[i, slot + 1] = places[i, slot]
            if slot < kept:
                dots[slot], lengths[slot], places[i, slot] = dot, length, j
