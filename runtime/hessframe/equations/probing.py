"""How a user's function of x, u and more responds as each argument grows, judged from samples.

The arguments are rows of one array, with u last. They span many magnitudes, since units are
unknown.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hessframe.arrays import Floats, Mask
from hessframe.errors import InputError

Function = Callable[[Floats, Floats], Floats]

SAMPLES = 4096


@dataclass(frozen=True)
class Probe:
    points: Floats  # (m, 3)
    arguments: Floats  # (k, m)
    changes: Floats  # (k, m): of the function as each argument grows, or 0 where it is not finite
    noise: Floats  # (m,): the changes that rounding could explain

    @classmethod
    def of(cls, function: Function, points: Floats, count: int) -> Probe:
        """Probe `function(points, arguments)`, which takes `count` rows of arguments."""
        # Half of the magnitudes are near 1, where most functions vary and messages are clearest.
        decades = np.linspace(-1, 1, SAMPLES // 2)
        try:
            return cls._at_sizes(function, points, count, 10 ** np.r_[2 * decades, 20 * decades])
        except (InputError, ArithmeticError):  # a table, or `math.exp`, may reject large arguments
            return cls._at_sizes(function, points, count, 10 ** (decades - 2))

    @classmethod
    def _at_sizes(cls, function: Function, points: Floats, count: int, sizes: Floats) -> Probe:
        random = np.random.default_rng(0)
        points = points[random.integers(len(points), size=len(sizes))]
        arguments = sizes * random.normal(size=(count, len(sizes)))
        base = function(points, arguments)
        steps = 0.1 * sizes * np.eye(count)[:, :, None]
        with np.errstate(all="ignore"):
            changes = np.array([function(points, arguments + step) - base for step in steps])
            changes[~np.isfinite(changes)] = 0
            noise = 1e-9 * (np.abs(base) + np.abs(changes).max(axis=0)) + 1e-14 * sizes
        return cls(points, arguments, changes, noise)

    def rises(self, index: int) -> Mask:
        return self.changes[index] > self.noise

    def falls(self, index: int) -> Mask:
        return self.changes[index] < -self.noise

    @property
    def depends_on_u(self) -> bool:
        return bool(self.changes[-1].any())
