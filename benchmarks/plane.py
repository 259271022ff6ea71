"""The plane and periodic boxes: against agd, against space, at n=4096, and on two photographs."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context

import numpy as np

import hessframe as hf
from benchmarks import agd_peer, sinkhorn_peer
from benchmarks.high_order import first, ours
from benchmarks.timing import fastest, in_turns, peak_memory
from hessframe.arrays import Floats
from hessframe.gallery import EXAMPLES, Example
from hessframe.gallery.waves import Waves, families


def square(x: Floats, y: Floats) -> Floats:
    """xᵀMx, where M has the eigenvalues 1 and 4, and is turned off the grid."""
    return (0.8 * x + 0.6 * y) ** 2 + 4 * (0.8 * y - 0.6 * x) ** 2


def exact(x: Floats, y: Floats) -> Floats:
    return np.exp(square(x, y) / 2)


def determinant(x: Floats, y: Floats) -> Floats:
    return 4 * np.exp(form := square(x, y)) * (1 + form)


DISC = Example("", hf.MongeAmpere(determinant), hf.Ball((0, 0), 0.5), hf.Dirichlet(exact), exact)


def largest(n: int) -> str:
    DISC.solve(64)
    before = peak_memory()
    seconds, u = fastest(partial(DISC.solve, n), 1)
    memory = (peak_memory() - before) / u.nodes
    return f"n={n}: {seconds:.0f} s, error {DISC.error(u):.1e}, {memory:.0f} bytes a node"


def against_agd() -> None:
    goal = min(agd_peer.solve(DISC, 512, direct)[1] for direct in (False, True))
    n = first(partial(ours, DISC), range(16, 512, 2), goal)
    works = [partial(agd_peer.solve, DISC, 512, direct) for direct in (False, True)]
    *peers, second, fourth = in_turns([*works, partial(DISC.solve, 512), partial(ours, DISC, n)], 3)
    print(f"agd, n=512: error {goal:.1e}, {peers[0]:.2f} s by AMG, {peers[1]:.2f} s by SuperLU")
    print(f"order 2: error {ours(DISC, 512, 2):.1e}, {second:.3f} s, {min(peers) / second:.0f}×")
    print(f"order 4, n={n}: {fourth:.4f} s, {min(peers) / fourth:.0f}×", flush=True)


def against_space_and_walls() -> None:
    works = [partial(DISC.solve, 1184), partial(EXAMPLES["smooth"].solve, 128)]
    flat, solid = (t / work().nodes for t, work in zip(in_turns(works, 3), works, strict=True))
    print(f"a planar node costs {flat / solid:.2f} of one in space")
    for d, n in ((2, 512), (3, 64)):
        u = Waves(np.eye(d), 2 * np.pi * np.array([[1, 1, 0], [1, -2, 1]])[:, :d])
        box = hf.Box([0] * d, [1] * d)
        walls = Example("", families(u)["monge-ampere"], box, hf.Dirichlet(u), u)
        torus = replace(walls, domain=hf.Box(*box.bounds, "xyz"[:d]), boundary=hf.Neumann(0))
        wrapped, walled = in_turns([partial(torus.solve, n), partial(walls.solve, n)], 5)
        print(f"{d}D, n={n}: a periodic solve takes {wrapped / walled:.2f} of a Dirichlet one")


def photographs() -> None:
    """The peer's scalings overflow beyond about 64², so it gets the means of 8×8 pixels."""
    from skimage import data

    pair = data.camera(), data.astronaut().mean(axis=2)
    seconds, plan = fastest(partial(hf.transport, *pair))
    small = [each.reshape(64, 8, 64, 8).mean(axis=(1, 3)) for each in pair]
    squares = (sinkhorn_peer.solve(*small, 1e-4, 1.8) ** 2).sum(axis=0)
    cost = 64 * np.average(squares, weights=small[0])
    print(f"two photographs of 512²: {seconds:.2f} s, cost {plan.cost:.1f}; Sinkhorn {cost:.1f}")


def run() -> None:
    against_agd()
    against_space_and_walls()
    photographs()
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        print(pool.submit(largest, 4096).result())
