"""Each family at n=64 against Monge–Ampère, and `Spectral` against the equations built in."""

from dataclasses import replace

import numpy as np

import hessframe as hf
from benchmarks.timing import fastest
from hessframe.gallery import BOUNDARIES, FAMILIES, Example

N = 64


def timed(example: Example) -> tuple[float, hf.Solution]:
    example.solve(16)
    return fastest(lambda: example.solve(N), 4)


def run() -> None:
    times = {}
    for name, example in (BOUNDARIES | FAMILIES).items():
        times[name] = seconds, solution = timed(example)
        baseline = timed(BOUNDARIES["smooth"])[0]  # beside each, since the machine's speed drifts
        order = np.log2(example.error(example.solve(N // 2)) / example.error(solution))
        print(
            f"{name:17}{seconds:6.2f} s, {seconds / baseline:4.1f} times Monge–Ampère, "
            f"error {example.error(solution):.1e}, order {order:.1f} from n={N // 2}"
        )
    for name, phi, G in (
        ("poisson", lambda t: t, np.negative),
        ("arctan", lambda t: np.arctan(np.maximum(t, 0)) + np.minimum(t, 0), np.positive),
    ):
        example = FAMILIES[name]
        seconds, solution = timed(
            replace(example, equation=hf.Spectral(phi, G, example.equation.f.data))
        )
        difference = np.abs(solution.values - times[name][1].values).max()
        print(
            f"Spectral as {name}: {seconds / times[name][0]:.1f} times the built-in, "
            f"answers {difference:.0e} apart"
        )
