"""The best frame at each node, from one term for each direction."""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import kernel


@kernel
def best_frames(terms: Floats, frames: Integers, product: bool) -> tuple[Integers, Floats]:
    """Return the first of `frames` (f, 3 or 2) with the least score at each node, and that score.

    `terms` is (directions, nodes). The score is the sum of a frame's terms, or if `product`,
    Π terms⁺ + Σ terms⁻. A frame with a NaN term is passed over. The inner loops vectorise.
    """
    nodes = terms.shape[1]
    best = np.zeros(nodes, np.int64)
    least = np.full(nodes, np.inf)
    planar, neutral = frames.shape[1] == 2, 1.0 if product else 0.0
    for frame in range(len(frames)):
        first, second, third = frames[frame, 0], frames[frame, 1], frames[frame, -1]
        for i in range(nodes):
            a, b, c = terms[first, i], terms[second, i], terms[third, i]
            c = neutral if planar else c
            score = a + b + c
            if product:
                below = (a if a < 0 else 0.0) + (b if b < 0 else 0.0) + (c if c < 0 else 0.0)
                score = below + (0.0 if below < 0 else 1.0) * a * b * c
            better = score < least[i]
            best[i] = frame if better else best[i]
            least[i] = score if better else least[i]
    return best, least
