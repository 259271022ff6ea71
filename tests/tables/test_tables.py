"""The shipped tables against brute force, written from the definitions in exact arithmetic."""

import pickle
from fractions import Fraction
from functools import cache
from itertools import combinations, permutations, product
from math import gcd

import numpy as np
import pytest

from hessframe.errors import InputError
from hessframe.tables import ORDERINGS, load_tables


def dot(a, b):
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def rank(vector):
    """The documented order of directions, which also breaks ties."""
    return max(map(abs, vector)), dot(vector, vector), [-x for x in vector]


@cache
def directions(k):
    cube = product(range(-k, k + 1), repeat=3)
    return sorted((v for v in cube if v > (0, 0, 0) and gcd(*v) == 1), key=rank)


@cache
def ordered_frames(k):
    """The triangles of the graph of orthogonality."""
    vectors = np.array(directions(k))
    orthogonal = vectors @ vectors.T == 0
    return {
        (directions(k)[a], directions(k)[b], directions(k)[c])
        for a, b in np.argwhere(orthogonal)
        for c in np.flatnonzero(orthogonal[a] & orthogonal[b])
    }


def five_nearest(vector, candidates):
    def distance(other):
        return -Fraction(dot(vector, other) ** 2, dot(other, other)), rank(other)

    # Floating point only discards those that are plainly too far.
    rough = sorted(candidates, key=lambda other: -(dot(vector, other) ** 2) / dot(other, other))
    return sorted(rough[:30], key=distance)[:5]


def as_tuples(frames):
    return [tuple(map(tuple, frame)) for frame in np.asarray(frames).tolist()]


@pytest.fixture
def tables(monkeypatch):
    monkeypatch.delenv("HESSFRAME_TABLES", raising=False)
    return load_tables()


def test_counts(tables):
    widths = range(1, tables.max_width + 1)
    in_a_frame = [len(np.unique(tables.frame_indices(k))) for k in widths]
    assert [len(tables.directions(k)) for k in widths] == [13, 49, 145, 289, 577, 865, 1441, 2017]
    assert in_a_frame == [9, 49, 97, 205, 421, 625, 925, 1249]
    assert [len(tables.frames(k)) for k in widths] == [4, 26, 50, 110, 266, 382, 574, 778]


@pytest.mark.parametrize("k", range(1, 9))
def test_directions_and_frames_are_those_of_brute_force(tables, k):
    assert list(map(tuple, tables.directions(k).tolist())) == directions(k)
    every_order = [order for frame in as_tuples(tables.frames(k)) for order in permutations(frame)]
    assert sorted(every_order) == sorted(ordered_frames(k))
    np.testing.assert_array_equal(tables.directions(k)[tables.frame_indices(k)], tables.frames(k))


@pytest.mark.parametrize("k", range(1, 8))
def test_both_maps_are_those_of_brute_force(tables, k):
    third_of = {}
    for first, second, third in ordered_frames(k + 1):
        third_of.setdefault(first, {})[second] = third
    first_map = cache(lambda vector: five_nearest(vector, third_of))

    start, successors = tables.refinement(k)
    wide = as_tuples(tables.frames(k + 1)[:, ORDERINGS].reshape(-1, 3, 3))
    narrow = as_tuples(tables.frames(k)[:, ORDERINGS].reshape(-1, 3, 3))
    assert len(start) == len(narrow) + 1
    assert start.dtype == successors.dtype == np.int32
    for row, (first, second, _) in enumerate(narrow):
        assert [wide[i] for i in successors[start[row] : start[row + 1]]] == [
            (mu, rho, third_of[mu][rho])
            for mu in first_map(first)
            for rho in five_nearest(second, third_of[mu])
        ]


def test_refine_takes_any_order_signs_and_lengths(tables):
    random = np.random.default_rng(0)
    for k in range(1, 8):
        frame = tables.frames(k)[random.integers(len(tables.frames(k)))]
        for order, signs in product(ORDERINGS, [(1, -1, 1), (-1, -1, -2)]):
            ordered = frame[list(order)]
            nearby = as_tuples(tables.refine(k, (ordered * np.array(signs)[:, None]).tolist()))
            assert nearby[0] == as_tuples([ordered])[0]  # it is nearest to itself
            assert len(set(nearby)) == len(nearby) <= 25
            assert all(dot(a, b) == 0 for found in nearby for a, b in combinations(found, 2))


@pytest.mark.parametrize(
    "frame",
    [
        [(1, 0, 0), (1, 1, 0), (0, 0, 1)],
        [(1, 2, 0), (2, -1, 0), (0, 0, 1)],
        [(1, 0, 0), (0, 1, 0), (0, 0, 0)],
        [(1, 0, 0), (0, 1, 0)],
        [(1, 0, 0), (0, 1, 0), (0, 0.1, 1)],
        "axes",
    ],
)
def test_refine_refuses_what_is_no_frame_of_that_width(tables, frame):
    with pytest.raises(InputError, match="frame must"):
        tables.refine(1, frame)


@pytest.mark.parametrize(
    ("k", "words"),
    [
        (0, "at least 1"),
        (1.5, "whole number"),
        (11, "hessframe-precompute build --max-width 11"),
        (99, "widest that can be built"),
    ],
)
def test_a_width_that_the_tables_lack_is_refused(tables, k, words):
    for method in (tables.directions, tables.frames, tables.refinement, tables.require_width):
        with pytest.raises(InputError, match=words):
            method(k)


def test_the_widest_frames_cannot_be_refined(tables):
    with pytest.raises(InputError, match="--max-width 9"):
        tables.refine(8, np.eye(3))


def test_shared_arrays_are_read_only_even_after_pickling(tables):
    copy = pickle.loads(pickle.dumps(tables))
    assert (copy.checksum, copy.path) == (tables.checksum, tables.path)
    for each in (tables, copy):
        for array in (each.directions(2), each.frames(2), each.frame_indices(2)):
            assert not array.flags.writeable
        assert not any(array.flags.writeable for array in each.refinement(2))
