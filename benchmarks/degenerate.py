"""Degenerate problems on a disc, and Pucci's equation at a large ratio, against smooth ones."""

import warnings
from functools import partial

import numpy as np

import hessframe as hf
from benchmarks.timing import fastest, in_turns
from hessframe.arrays import Floats
from hessframe.gallery import Example

DISC = hf.Ball((0, 0), 1)
IMPLICIT = hf.Implicit(lambda x, y: x * x + y * y - 1, (-1, -1), (1, 1))


def radius(x: Floats, y: Floats) -> Floats:
    return np.hypot(x - 0.13, y - 0.07)


def bowl(x: Floats, y: Floats) -> Floats:
    return (0.8 * x + 0.6 * y) ** 2 / 4 + (0.8 * y - 0.6 * x) ** 2


PROBLEMS = {
    "smooth": (
        hf.MongeAmpere(lambda *x: np.exp(bowl(*x)) * (1 + bowl(*x)) / 4),
        lambda *x: np.exp(bowl(*x) / 2),
    ),
    "flat region": (
        hf.MongeAmpere(lambda *x: np.maximum(1 - 0.4 / radius(*x), 0)),
        lambda *x: np.maximum(radius(*x) - 0.4, 0) ** 2 / 2,
    ),
    "trough": (hf.MongeAmpere(0), lambda x, y: np.hypot(0.2, 0.765 * x + 0.644 * y - 0.1)),
    "kink": (hf.MongeAmpere(0), lambda x, y: abs(0.8 * x + 0.53 * y - 0.05)),
    "cone": (hf.ConvexEnvelope(radius), radius),
}


def example(name: str, domain: hf.Domain) -> Example:
    equation, exact = PROBLEMS[name]
    return Example(name, equation, domain, hf.Dirichlet(exact), exact)


def pucci() -> None:
    data = hf.Dirichlet(lambda x, y: np.sin(2 * x + y) * y)
    equations = [hf.Pucci(1, ratio, lambda x, y: np.sin(3 * y)) for ratio in (3, 1000)]
    for n in (64, 256):
        low, high = in_turns([partial(hf.solve, each, DISC, data, n=n) for each in equations], 3)
        print(f"Pucci, n={n}: the ratio 1000 takes {high / low:.1f} times as long as 3", flush=True)


def run() -> None:
    warnings.simplefilter("ignore", hf.AccuracyWarning)
    pucci()
    for name in PROBLEMS:
        on_disc = example(name, DISC)
        line = f"{name:12}error {on_disc.error(on_disc.solve(256)):.1e} at n=256"
        for domain in (IMPLICIT, DISC):
            seconds, u = fastest(partial(example(name, domain).solve, 1024), 1)
            smooth = fastest(partial(example("smooth", domain).solve, 1024), 1)[0]
            line += f", {seconds / smooth:.1f} times smooth on {type(domain).__name__}"
        print(f"{line}, error {on_disc.error(u):.1e} at n=1024", flush=True)
