"""What unions, intersections and differences have in common.

The least or greatest of the parts' distances has the right sign, and never overstates the distance.
But it also vanishes on phantom faces: where united parts touch, or a subtracted part is flush. So a
point on the surfaces of two parts counts as boundary only if probes about it fall on both sides.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from hessframe.arrays import Floats, Mask
from hessframe.domains.domain import Domain
from hessframe.domains.queries.patches import Patch
from hessframe.domains.queries.sampling import BoundarySamples
from hessframe.domains.queries.vectors import length, spread_directions, unit
from hessframe.errors import InputError
from hessframe.lattice import Lattice

Measure = Callable[[Domain], Floats]  # gives a leaf's distances at some points

_PROBES = 24  # in space some 40° apart: a narrower wedge is found by its bisector
MAX_CHAIN_LENGTH = 16  # leaves: a longer chain of one operation is rebalanced

# In cells. With many leaves the true distance is expensive, so a survey computes it only this near
# to a seam, where it decides which points are nodes. Elsewhere a lower bound on the depth suffices.
ON_SEAM = 1e-4


class Combination(Domain):
    """Two domains combined as sets. Its leaves are the parts that are no combinations."""

    _second_sign: ClassVar[int] = 1  # −1 if the second part is subtracted
    _choose: ClassVar[np.ufunc]  # between the distances of the two parts

    def __init__(self, first: Domain, second: Domain) -> None:
        self.first, self.second = first, second
        self._dimension, self._periodic = first._dimension, first._periodic
        if second._dimension != self._dimension:
            raise InputError(
                f"{first!r} has {self._dimension} dimensions, but {second!r} has "
                f"{second._dimension}, so they do not combine"
            )
        if second._periodic or (first._periodic and self._second_sign > 0):
            raise InputError("a periodic box combines in one way: subtract other shapes from it")
        self._leaves: list[tuple[Domain, int]] = [
            *_leaves_of(first, 1),
            *_leaves_of(second, self._second_sign),
        ]
        self._exact = all(leaf._exact for leaf, _ in self._leaves)
        self._require_not_empty()

    @classmethod
    def of(cls, first: Domain, second: Domain) -> Domain:
        """Return the combination, rebalancing a long chain to limit the recursion of queries."""
        if type(first) is cls and (size := len(first._leaves)) > MAX_CHAIN_LENGTH:
            if _count(first.second) + _count(second) <= size // 2 + 1:
                return cls(first.first, cls._join(first.second, second))
        elif (
            type(second) is cls and cls._second_sign > 0 and len(second._leaves) > MAX_CHAIN_LENGTH
        ):
            return cls.of(second, first)
        return cls(first, second)

    @classmethod
    def _join(cls, second: Domain, third: Domain) -> Domain:
        """Return one operand that has the effect of applying `second` and then `third`."""
        return cls.of(second, third)

    def _require_not_empty(self) -> None:
        lower, upper = self._enclosure
        if (upper - lower <= self.rounding).any():
            raise InputError(f"the domain is empty, since its parts do not overlap: {self!r}")
        probes = np.random.default_rng(0).uniform(lower, upper, (_PROBES, self._dimension))
        if not (self._exact and (self._level(probes) < -self._probe_length).any()):
            BoundarySamples.of(self, lower, upper, lines=12)

    @property
    @abstractmethod
    def _enclosure(self) -> tuple[Floats, Floats]: ...

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        lower, upper = self._tight_box
        return lower.copy(), upper.copy()

    @cached_property
    def rounding(self) -> float:
        return max(leaf.rounding for leaf, _ in self._leaves)

    def distance(self, points: Floats) -> Floats:
        points = self._rows(points)
        distances, crowded = self._estimate(lambda leaf: leaf.distance(points), self._size / 20)
        distances[crowded] = self._true_distance(points[crowded])
        return distances

    def contains(self, points: Floats) -> Mask:
        return self._touches(self._rows(points), self.rounding)[0]

    def survey(self, lattice: Lattice, reach: float) -> Floats:
        band = min(lattice.h, reach) * (1 if len(self._leaves) <= MAX_CHAIN_LENGTH else ON_SEAM)
        result, crowded = self._estimate(lambda leaf: leaf.survey(lattice, reach), band)
        seams = np.argwhere(crowded & (result <= self.rounding))
        result[tuple(seams.T)] = np.clip(self._true_distance(lattice.points(seams)), -band, band)
        # The bounds come from a search, so the domain may reach slightly beyond them.
        for axis, (along, low, high) in enumerate(zip(lattice.axes, *self.bounds, strict=True)):
            slabs, beyond = np.moveaxis(result, axis, 0), (along <= low) | (along >= high)
            beyond &= axis not in self._periodic
            slabs[beyond] = np.maximum(slabs[beyond], 0)
        return result

    def require_resolved(self, lattice: Lattice) -> None:
        for leaf, sign in self._leaves:
            if sign > 0:
                leaf.require_resolved(lattice)

    def _level(self, points: Floats) -> Floats:
        return self._fold(lambda leaf: leaf._level(points))

    def _rough_distance(self, points: Floats) -> Floats:
        return self._fold(lambda leaf: leaf.distance(points))

    def _linearize(self, points: Floats) -> tuple[Floats, Floats]:
        each = {id(leaf): leaf._linearize(points) for leaf, _ in self._leaves}
        distances, crowded = self._estimate(lambda leaf: each[id(leaf)][0], 4 * self.rounding)
        normals = np.zeros_like(points)
        for leaf, sign in self._leaves:
            deciding = sign * each[id(leaf)][0] == distances
            normals[deciding] = sign * each[id(leaf)][1][deciding]
        if crowded.any():
            normals[crowded] = self._seam_normals(points[crowded], normals[crowded])
        return distances, normals

    def _patches(self) -> list[Patch]:
        return [
            partial(_oriented, patch, sign)
            for leaf, sign in self._leaves
            for patch in leaf._patches()
        ]

    def _on_boundary(self, points: Floats) -> Mask:
        inside, outside = self._touches(points, 4 * self.rounding)
        return inside & outside

    def _crossings(self, origins: Floats, vectors: Floats) -> Floats:
        tables = [leaf._crossings(origins, vectors) for leaf, _ in self._leaves]
        t = np.hstack(tables)
        segment, column = np.nonzero(np.isfinite(t))
        points = origins[segment] + t[segment, column, None] * vectors[segment]
        owners = np.repeat(
            [id(leaf) for leaf, _ in self._leaves], [each.shape[1] for each in tables]
        )

        def distance_of(leaf: Domain) -> Floats:
            distances, others = np.zeros(len(points)), owners[column] != id(leaf)
            distances[others] = leaf.distance(points[others])
            return distances

        phantom = ~np.logical_and(*self._touches(points, 4 * self.rounding, distance_of))
        t[segment[phantom], column[phantom]] = np.inf
        return t

    def _fold(self, distance_of: Measure) -> Floats:
        """Return the leaves' distances, combined by the minima and maxima of the set operations."""
        first, second = (
            part._fold(distance_of) if isinstance(part, Combination) else distance_of(part)
            for part in (self.first, self.second)
        )
        return self._choose(first, second if self._second_sign > 0 else -second)

    def _estimate(self, distance_of: Measure, band: float) -> tuple[Floats, Mask]:
        """Return `_fold`, and a mask of where it and two or more leaves are within `band` of 0."""
        once, twice = np.array(False), np.array(False)

        def counted(leaf: Domain) -> Floats:
            nonlocal once, twice
            distances = distance_of(leaf)
            near = (distances >= -band) & (distances <= band)
            once, twice = once | near, twice | (once & near)
            return distances

        distances = self._fold(counted)
        return distances, twice & (distances >= -band) & (distances <= band)

    def _true_distance(self, points: Floats) -> Floats:
        gaps = length(points - self.nearest(points)[0])
        return np.where(self.contains(points), -gaps, gaps)

    @property
    def _probe_length(self) -> float:
        return 1e-7 * self._size + 200 * self.rounding

    def _touches(
        self, points: Floats, slack: float, distance_of: Measure | None = None
    ) -> tuple[Mask, Mask]:
        """Return whether each point is within `slack` of the domain, and of its complement."""
        distances, crowded = self._estimate(
            distance_of or (lambda leaf: leaf.distance(points)), slack
        )
        inside, outside = distances <= slack, distances >= -slack
        if crowded.any():
            seams = points[crowded]
            probes = seams[:, None] + self._probe_length * self._probe_directions(seams)
            levels = self._rough_distance(probes.reshape(-1, self._dimension)).reshape(
                len(seams), -1
            )
            inside[crowded] = (levels < -2 * slack).any(axis=1)
            outside[crowded] = (levels > 2 * slack).any(axis=1)
        return inside, outside

    def _probe_directions(self, seams: Floats) -> Floats:
        """Return evenly spread directions, and the bisectors of the two nearest leaves' normals."""
        distances, normals = map(
            np.array, zip(*(leaf._linearize(seams) for leaf, _ in self._leaves), strict=True)
        )
        first, second = normals[np.argsort(np.abs(distances), axis=0)[:2], np.arange(len(seams))]
        around = spread_directions(_PROBES, self._dimension)
        bisectors = unit(np.stack([first + second, first - second], axis=1))
        return np.hstack([np.tile(around, (len(seams), 1, 1)), bisectors, -bisectors])

    def _seam_normals(self, seams: Floats, normals: Floats) -> Floats:
        """Return at each point the normal of the patch that best separates inside from outside."""
        best = np.zeros(len(seams))
        for patch in self._patches():
            distances, trial = patch(seams)
            which = np.flatnonzero(np.abs(distances) <= 8 * self.rounding)
            step = self._probe_length * trial[which]
            rise = self._rough_distance(seams[which] + step) - self._rough_distance(
                seams[which] - step
            )
            which, rise = which[rise > best[which]], rise[rise > best[which]]
            best[which], normals[which] = rise, trial[which]
        return normals

    @cached_property
    def _tight_box(self) -> tuple[Floats, Floats]:
        lower, upper = self._enclosure
        if self._periodic:
            return lower, upper
        samples, axes = BoundarySamples.of(self, lower, upper), np.eye(self._dimension)
        # How far the domain reaches along −x, −y, −z, x, y, z: no further than its enclosure.
        directions, reaches = np.vstack([-axes, axes]), np.r_[-lower, upper]
        slack = 1e-7 * self._size + 16 * self.rounding
        short = np.flatnonzero((samples.points @ directions.T).max(axis=0) < reaches - slack)
        if len(short):
            found = (samples.extremes(directions[short]) * directions[short]).sum(axis=1)
            reaches[short] = np.where(found < reaches[short] - slack, found, reaches[short])
        return -reaches[: len(axes)], reaches[len(axes) :]


def _count(domain: Domain) -> int:
    return len(domain._leaves) if isinstance(domain, Combination) else 1


def _leaves_of(domain: Domain, sign: int) -> list[tuple[Domain, int]]:
    if isinstance(domain, Combination):
        return [(leaf, sign * inner) for leaf, inner in domain._leaves]
    return [(domain, sign)]


def _oriented(patch: Patch, sign: int, points: Floats) -> tuple[Floats, Floats]:
    distances, normals = patch(points)
    return sign * distances, sign * normals
