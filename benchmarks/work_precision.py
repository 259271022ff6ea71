"""`python -m benchmarks.work_precision`: error against time for each method and order, and agd."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

from benchmarks import agd_peer
from benchmarks.timing import fastest
from hessframe.gallery import EXAMPLES

PICTURE = Path(__file__).parents[1] / "docs/images/work-precision.png"
GRIDS = (16, 24, 32, 48, 64, 96, 128, 192)
STYLES = ("o-C0", "s-C2", "^-C3", "D-C1", "o-C4")
SMOOTH = EXAMPLES["smooth"]
LONGEST = 3  # seconds: no finer grid is tried after a run this long


def ours(n: int, **options: Any) -> float:
    return SMOOTH.error(SMOOTH.solve(n, **options))


SOLVERS: dict[str, Callable[[int], float]] = {
    "hessframe, order=4": partial(ours, order=4),
    "hessframe": ours,
    "hessframe, monotone": partial(ours, method="monotone"),
    "agd": lambda n: agd_peer.solve(SMOOTH, n, strict=False)[1],
    "the paper's method": partial(ours, method="reference"),
}


def run() -> None:
    figure, ax = plt.subplots(figsize=(6.5, 4.2), layout="constrained")
    for (label, solver), style in zip(SOLVERS.items(), STYLES, strict=True):
        solver(GRIDS[0])
        times, errors = [], []
        for n in (14, *GRIDS) if "order=4" in label else GRIDS:
            seconds, error = fastest(partial(solver, n), 1)
            if seconds < 0.5:  # short runs suffer most from noise
                seconds = min(seconds, fastest(partial(solver, n), 4)[0])
            print(f"{label}, n={n}: {seconds:.3f} s, error {error:.1e}", flush=True)
            times.append(seconds)
            errors.append(error)
            if seconds > LONGEST:
                break
        ax.loglog(times, errors, style, markersize=5, label=label)
        ax.annotate(
            f"n={n}", (times[-1], errors[-1]), (6, -3), textcoords="offset points", fontsize=8
        )
    ax.set(title="Monge–Ampère on a ball", xlabel="seconds", ylabel="maximum error")
    ax.margins(x=0.1)
    ax.grid(alpha=0.3)
    ax.legend(loc="lower left", fontsize=8)
    figure.savefig(PICTURE, dpi=110)


if __name__ == "__main__":
    run()
