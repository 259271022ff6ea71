"""The time to a given error with `order=4`: against order 2, agd, and Chebyshev collocation."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

import hessframe as hf
from benchmarks import agd_peer, chebyshev_peer
from benchmarks.timing import fastest, in_turns, least_time
from hessframe.gallery import EXAMPLES, SMOOTH, Example

BALL, HALF = EXAMPLES["smooth"], 0.35
BOX = replace(BALL, domain=hf.Box([-HALF] * 3, [HALF] * 3))


def ours(example: Example, n: int, order: int = 4) -> float:
    return example.error(example.solve(n, order=order))


def collocation(tol: float, degree: int) -> float:
    x, u = chebyshev_peer.solve(SMOOTH.determinant, SMOOTH, HALF, degree, tol)
    return float(
        np.abs(u.ravel() - SMOOTH(*np.reshape(np.meshgrid(x, x, x, indexing="ij"), (3, -1)))).max()
    )


def first(error_at: Callable[[int], float], sizes: Iterable[int], goal: float) -> int:
    return next(size for size in sizes if error_at(size) <= goal)


def run() -> None:
    goal = agd_peer.solve(BALL, 64)[1]
    n = first(partial(ours, BALL), range(8, 64), goal)
    rounds = [
        (least_time(partial(ours, BALL, n), 10), least_time(partial(agd_peer.solve, BALL, 64), 1))
        for _ in range(2)
    ]
    own, peer = np.min(rounds, axis=0)
    print(f"error {goal:.1e}: n={n} in {own:.4f} s; agd at n=64 in {peer:.2f} s, {peer / own:.0f}×")

    n = first(partial(ours, BALL), range(24, 64), 1e-6)
    own = least_time(partial(ours, BALL, n), 5)
    seconds, error = fastest(partial(ours, BALL, 224, 2), 1)
    print(
        f"error 1e-6: n={n} in {own:.3f} s; order 2 has {error:.1e} at n=224, "
        f"in {seconds:.1f} s, {seconds / own:.0f}×"
    )

    for goal in (1e-4, 1e-6, 1e-8):
        n = first(partial(ours, BOX), (round(6 * 1.1**k) for k in range(35)), goal)
        degree = first(partial(collocation, goal), range(4, 40), goal)
        own, peer = in_turns([partial(ours, BOX, n), partial(collocation, goal, degree)], 3)
        print(
            f"a box, error {goal:.0e}: n={n} in {own:.3f} s; "
            f"degree {degree} in {peer:.4f} s, {peer / own:.3f}×",
            flush=True,
        )

    for name in ("smooth", "linear", "smooth-neumann"):
        shares = [
            (t := EXAMPLES[name].solve(48).timings)["estimate"] / (sum(t.values()) - t["estimate"])
            for _ in range(5)
        ]
        print(f"the estimate adds {np.median(shares):.0%} to {name} at n=48")
