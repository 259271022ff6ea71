"""How a user's function of x, u and more responds as each argument grows, judged from samples.

The arguments are rows of one array, with u last. They take every size, since units are unknown.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hessframe.arrays import Floats, Mask

SAMPLES = 4096


@dataclass(frozen=True)
class Probe:
    points: Floats  # (m, 3)
    arguments: Floats  # (k, m)
    changes: Floats  # (k, m): of the function as each argument grows, or 0 where it is not finite
    noise: Floats  # (m,): what rounding may explain

    @classmethod
    def of(
        cls, function: Callable[[Floats, Floats], Floats], points: Floats, count: int
    ) -> "Probe":
        """`function(points, arguments)` takes `count` arguments."""
        random = np.random.default_rng(0)
        points = points[random.integers(len(points), size=SAMPLES)]
        # Half of the sizes are near 1, where most functions bend and a message reads best.
        sizes = 10 ** (random.uniform(-1, 1, SAMPLES) * np.repeat([2, 20], SAMPLES // 2))
        arguments = sizes * random.normal(size=(count, SAMPLES))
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
