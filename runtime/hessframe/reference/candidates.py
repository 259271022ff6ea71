"""What each node may choose from: its own list of directions, and of frames made of them.

Many nodes share a list, so a node holds only a range of one common array.
"""

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import kernel
from hessframe.tables import ORDERINGS, Tables


class Lists(NamedTuple):
    """The list of node i is `items[first[i] : first[i] + length[i]]`. All are int32."""

    items: Integers
    first: Integers
    length: Integers

    @staticmethod
    def of(items: Integers, first: Integers, length: Integers) -> "Lists":
        return Lists(*(np.array(part, np.int32) for part in (items, first, length)))


class FrameMenu(NamedTuple):
    directions: Lists  # of indices into E_k
    frames: Lists  # of ids of ordered frames
    slots: Integers  # (frames, 3): where a frame's directions stand in its node's list


def frame_candidates(tables: Tables, k: int, parents: Integers) -> FrameMenu:
    """Return W_k at nodes whose best frames in W_{k−1} were `parents`. W_1 is all of V_1."""
    frames = tables.frame_indices(k)
    if k > 1:
        start, successors = tables.refinement(k - 1)
    else:
        start, successors = np.array([0, len(frames)]), 6 * np.arange(len(frames))
    ordered = frames[:, np.array(ORDERINGS)].reshape(-1, 3)
    # Frames of one list share directions, and each is differenced once.
    size = len(tables.directions(k))
    owners = np.repeat(np.arange(len(start) - 1), np.diff(start))
    keys, places = np.unique(owners[:, None] * size + ordered[successors], return_inverse=True)
    first = np.searchsorted(keys, size * np.arange(len(start)))
    return FrameMenu(
        Lists.of(keys % size, first[parents], np.diff(first)[parents]),
        Lists.of(successors, start[parents], np.diff(start)[parents]),
        (places.reshape(-1, 3) - first[owners, None]).astype(np.int32),
    )


def common_candidates(directions: int, nodes: int) -> Lists:
    return Lists.of(np.arange(directions), np.zeros(nodes, int), np.full(nodes, directions))


@kernel
def least_frames(
    candidates: FrameMenu, terms: Floats, product: bool, start: int, best: Integers, slots: Integers
) -> None:
    """Write the id and the `slots` (3, m) of the least frame of each node from `start` on.

    `terms` has a value for each direction of each node. A frame's score is the sum of its three,
    or with `product` the paper's Π t⁺ + Σ t⁻. Of equal frames the first wins.
    """
    base = 0
    for i in range(len(best)):
        first = candidates.frames.first[start + i]
        least, winner = np.inf, first
        for frame in range(first, first + candidates.frames.length[start + i]):
            at = np.uint32(frame)
            a = terms[np.uint64(base + candidates.slots[at, 0])]
            b = terms[np.uint64(base + candidates.slots[at, 1])]
            c = terms[np.uint64(base + candidates.slots[at, 2])]
            score = a + b + c
            if product:
                negative = min(a, 0.0) + min(b, 0.0) + min(c, 0.0)
                score = max(a, 0.0) * max(b, 0.0) * max(c, 0.0) + negative
            winner = frame if score < least else winner
            least = score if score < least else least
        best[i] = candidates.frames.items[winner]
        for j in range(3):
            slots[j, i] = candidates.slots[winner, j]
        base += candidates.directions.length[start + i]
