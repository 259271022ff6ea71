"""Grey onto white matter in the MNI152 templates, against Sinkhorn's iteration.

Every map is scored at the centres of the source's voxels, by its mean distance over the mass from
hessframe's converged map on the grid twice as fine. Each solver stops as early as it can while its
error is within 5% of what that grid allows.
"""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np

import hessframe as hf
from benchmarks import sinkhorn_peer
from benchmarks.timing import fastest, in_turns, peak_memory
from hessframe.arrays import Floats

MISFITS = (1e-2, 3e-3, 1e-3)  # Σ |ρ − marginal| at which to stop


@cache
def brains(n: int) -> tuple[Floats, ...]:
    """Padded to a cube, and summed over n³ cells."""
    from nilearn.datasets import load_mni152_gm_template, load_mni152_wm_template

    def cube(values: Floats) -> Floats:
        side = max(values.shape)
        values = np.pad(values, [((side - k) // 2, (side + 1 - k) // 2) for k in values.shape])
        edges, starts = np.linspace(0, side, n + 1)[:, None], np.arange(side)
        overlaps = np.maximum(np.minimum(edges[1:], starts + 1) - np.maximum(edges[:-1], starts), 0)
        return sinkhorn_peer.convolved(values, [overlaps] * 3)

    return tuple(
        cube(load().get_fdata()) for load in (load_mni152_gm_template, load_mni152_wm_template)
    )


def on_cube(volumes: tuple[Floats, ...]) -> list[hf.Sampled]:
    return [hf.Sampled(each, (0, 0, 0), (1, 1, 1), cell_centered=True) for each in volumes]


def compare(
    n: int, peers: dict[str, Callable[..., Floats]], relaxations: tuple[float, ...]
) -> None:
    grey, white = brains(n)
    held, volumes = grey > 0, on_cube(brains(n))
    points = (np.argwhere(held) + 0.5) / n
    truth = hf.transport(*on_cube(brains(2 * n)), tol=1e-7).map(points)

    def error(found: hf.TransportSolution | Floats) -> float:
        plan = isinstance(found, hf.TransportSolution)
        images = found.map(points) if plan else points + found[:, held].T / n
        return n * np.average(np.linalg.norm(images - truth, axis=1), weights=grey[held])

    allowed = 1.05 * error(hf.transport(*volumes, tol=1e-9))
    trials = {"hessframe": [[partial(hf.transport, *volumes, tol=m * m)] for m in MISFITS]}
    for name, peer in peers.items():
        trials[name] = [[partial(peer, grey, white, m, r) for r in relaxations] for m in MISFITS]
    chosen = {"hessframe, default tol": partial(hf.transport, *volumes)}
    for name, rounds in trials.items():
        for works in rounds:
            timed = [(*fastest(work, 1), work) for work in works]
            if good := [
                (seconds, work) for seconds, found, work in timed if error(found) <= allowed
            ]:
                chosen[name] = min(good, key=lambda pair: pair[0])[1]
                break
        else:
            print(f"{n}³ {name}: does not reach the error {allowed:.3f}")
    times = dict(zip(chosen, in_turns(list(chosen.values()), 3), strict=True))
    for name, work in chosen.items():
        ratio = times[name] / times["hessframe"]
        print(
            f"{n}³ {name}: {times[name]:.3f} s, {ratio:.1f}×, error {error(work()):.3f} cells",
            flush=True,
        )


def memory(file: str) -> None:
    """Run in a process of its own. The two `Sampled` count too."""
    volumes = np.load(file)
    hf.transport(*np.ones((2, 32, 32, 32)))  # so that loading the kernels does not count
    before = peak_memory()
    hf.transport(*on_cube(volumes))
    print(f"{len(volumes[0])}³: {(peak_memory() - before) / volumes[0].size:.0f} bytes a voxel")


def run() -> None:
    from benchmarks import ott_peer

    with np.errstate(all="ignore"):
        compare(64, {"NumPy": sinkhorn_peer.solve, "ott-jax": ott_peer.solve}, (1.8, 1.9))
        compare(128, {"NumPy": sinkhorn_peer.solve}, (1.88, 1.92))
    small, large = in_turns([partial(hf.transport, *on_cube(brains(n))) for n in (128, 256)], 3)
    print(f"256³: {large:.2f} s, {large / small:.1f} times 128³", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder) / "brains.npy", brains(256))
        program = f"from benchmarks.transport import memory; memory({str(file)!r})"
        subprocess.run([sys.executable, "-c", program], check=True)
