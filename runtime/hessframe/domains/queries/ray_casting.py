"""Where segments cross the zero set of a level function f that is known only by its values.

A segment is cut into short pieces. A piece of length ℓ whose ends have the same sign hides no
crossing if |f(a)| + |f(b)| > L ℓ, where L bounds the slope of f nearby. Any other piece is halved,
down to `_FINEST` of the domain's size. So a slit far thinner than a step is still found, by the
way in which f rises towards it. Each change of sign is then solved to rounding.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.domains.queries.vectors import length, padded_rows
from hessframe.machine.threads import in_blocks
from hessframe.numerics.roots import find_roots

if TYPE_CHECKING:
    from hessframe.domains.domain import Domain

_FINEST = 1 / 2048
_SLOPE_MARGIN = 1.25
_BLOCK = 1 << 13


class _Pieces(NamedTuple):
    segment: Integers
    start: Floats
    stop: Floats
    f_start: Floats
    f_stop: Floats
    slope: Floats  # a bound on |df/dt|

    def where(self, chosen: Mask) -> _Pieces:
        indices = np.flatnonzero(chosen)
        return _Pieces._make(column[indices] for column in self)


def march(domain: Domain, origins: Floats, vectors: Floats, *, only_first: bool) -> Floats:
    """Return the crossings' t in (0, 1], as (m, k) padded with inf.

    With `only_first`, those after the first on a segment may be omitted.
    """
    _ = domain._slopes  # once, before the threads start

    def block(start: int, stop: int) -> tuple[Integers, Floats]:
        segments, t = _march(domain, origins[start:stop], vectors[start:stop], only_first)
        return segments + start, t

    segments, t = map(np.concatenate, zip(*in_blocks(block, len(origins), _BLOCK), strict=True))
    return domain._on_segment(padded_rows(segments, t, len(origins)), vectors)


def _march(
    domain: Domain, origins: Floats, vectors: Floats, only_first: bool
) -> tuple[Integers, Floats]:
    def level(t: Floats, segments: Integers) -> Floats:
        return domain._level(origins[segments] + t[:, None] * vectors[segments])

    spans = length(vectors) / domain._size
    pieces = _cut(domain, origins, vectors)
    reached = pieces.where(pieces.stop == 1)
    near = reached.segment[np.abs(reached.f_stop) <= 1e-6 * reached.slope]
    ending = near[domain._on_boundary(origins[near] + vectors[near])]

    found, earliest = [], np.ones(len(origins))
    while True:
        changes = (pieces.f_start < 0) != (pieces.f_stop < 0)
        if only_first:
            np.minimum.at(earliest, pieces.segment[changes], pieces.stop[changes])
        width = pieces.stop - pieces.start
        doubtful = np.abs(pieces.f_start) + np.abs(pieces.f_stop) <= pieces.slope * width
        wanted = (changes | doubtful) & (pieces.start < earliest[pieces.segment])
        short = width * spans[pieces.segment] <= _FINEST * np.where(changes, 4, 1)
        found.append(pieces.where(wanted & changes & short))
        pieces = pieces.where(wanted & ~short)
        if not len(pieces.segment):
            break
        middle = (pieces.start + pieces.stop) / 2
        f_middle = level(middle, pieces.segment)
        halves = (
            pieces._replace(stop=middle, f_stop=f_middle),
            pieces._replace(start=middle, f_start=f_middle),
        )
        pieces = _Pieces._make(map(np.concatenate, zip(*halves, strict=True)))

    segments, start, stop, f_start, f_stop, _ = map(np.concatenate, zip(*found, strict=True))
    roots = find_roots(lambda t, which: level(t, segments[which]), start, stop, f_start, f_stop)
    return np.r_[segments, ending], np.r_[roots, np.ones(len(ending))]


def _cut(domain: Domain, origins: Floats, vectors: Floats) -> _Pieces:
    """Return each segment cut into equal pieces, no longer than the domain's step."""
    lengths = length(vectors)
    counts = np.clip(np.ceil(lengths / domain._size * domain._march_steps), 1, 4096).astype(int)
    segment = np.repeat(np.arange(len(origins)), counts)
    first = np.cumsum(counts) - counts
    stop = (np.arange(len(segment)) - first[segment] + 1) / counts[segment]
    ends = origins[segment] + stop[:, None] * vectors[segment]
    f_stop = domain._level(ends)
    start, f_start = np.roll(stop, 1), np.roll(f_stop, 1)
    start[first], f_start[first] = 0, domain._level(origins)

    lattice, slopes = domain._slopes
    cells = np.rint(lattice.coordinates(ends)).astype(int)
    nearby = slopes.ravel()[np.ravel_multi_index(tuple(cells.T), slopes.shape, mode="clip")]
    return _Pieces(segment, start, stop, f_start, f_stop, _SLOPE_MARGIN * nearby * lengths[segment])
