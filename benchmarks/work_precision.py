"""`python -m benchmarks.work_precision`: error against time for the three methods and agd."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt

from benchmarks import agd_peer
from benchmarks.timing import fastest
from hessframe.gallery import EXAMPLES, Example

PICTURE = Path(__file__).parents[1] / "docs/images/work-precision.png"
PROBLEMS = {"smooth": "smooth: exp(xᵀMx/2), rotated", "kink": "singular: |x + y/√10 + z/√3|, f = 0"}
GRIDS = (12, 16, 24, 32, 48, 64, 96, 128, 192)
STYLES = ("o-C0", "s-C2", "^-C3", "D-C1")
LONGEST = 6  # seconds: no finer grid is tried after a run this long


def ours(method: str, example: Example, n: int) -> float:
    return example.error(example.solve(n, method=method))


SOLVERS: dict[str, Callable[[Example, int], float]] = {
    **{method: partial(ours, method) for method in ("adaptive", "monotone", "reference")},
    "agd": lambda example, n: agd_peer.solve(example, n, strict=False)[1],
}


def run() -> None:
    figure, panels = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for panel, (name, title) in zip(panels, PROBLEMS.items(), strict=True):
        for (label, solver), style in zip(SOLVERS.items(), STYLES, strict=True):
            solver(EXAMPLES[name], GRIDS[1])
            times, errors = [], []
            for n in GRIDS:
                seconds, error = fastest(partial(solver, EXAMPLES[name], n), 1)
                if seconds < 1:  # short runs suffer most from noise
                    seconds = min(seconds, fastest(partial(solver, EXAMPLES[name], n), 2)[0])
                print(f"{name}, {label}, n={n}: {seconds:.3f} s, error {error:.1e}", flush=True)
                times.append(seconds)
                errors.append(error)
                if seconds > LONGEST:
                    break
            panel.loglog(times, errors, style, markersize=5, label=label)
            panel.annotate(
                f"n={n}",
                (times[-1], errors[-1]),
                (-14, 8) if label == "adaptive" else (6, -9),
                textcoords="offset points",
                fontsize=8,
            )
        panel.set(title=title, xlabel="seconds", ylabel="maximum error")
        panel.margins(x=0.12)
        panel.grid(alpha=0.3)
    panels[0].legend()
    figure.savefig(PICTURE, dpi=110)


if __name__ == "__main__":
    run()
