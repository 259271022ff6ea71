"""One problem of the sweep, solved on two grids and judged."""

import time
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from benchmarks.random_problems import random_example
from benchmarks.rough_problems import rough_example
from hessframe.errors import AccuracyWarning, ConvergenceError, InputError

WRONG = 0.05  # of the range of u
EXACT = 2e-6  # of the range of u: the iteration's own error, below which there is no order to see


@dataclass
class Trial:
    seed: int
    summary: str
    grids: tuple[int, int]
    errors: list[float] = field(default_factory=list)  # these two over the range of u
    estimates: list[float] = field(default_factory=list)
    warned: list[str] = field(default_factory=list)
    failure: str = ""
    seconds: float = 0.0

    @property
    def order(self) -> float:
        return float(
            np.log(self.errors[0] / self.errors[1]) / np.log(self.grids[1] / self.grids[0])
        )

    @property
    def converges(self) -> bool:
        return self.errors[1] < EXACT or self.order >= 1.5

    @property
    def silently_wrong(self) -> bool:
        return any(e > WRONG and not w for e, w in zip(self.errors, self.warned, strict=True))

    @property
    def estimate_ratios(self) -> list[float]:
        pairs = zip(self.estimates, self.errors, strict=True)
        return [estimate / error for estimate, error in pairs if error > EXACT]

    def is_clean(self, rough: bool) -> bool:
        """Return whether nothing calls for a look. A `rough` problem may converge slowly."""
        close = not any(ratio < 0.5 or ratio > 4 for ratio in self.estimate_ratios)
        quick = rough or (not self.failure and self.converges and not any(self.warned))
        return not self.failure and not self.silently_wrong and close and quick

    def __str__(self) -> str:
        errors = " ".join(f"{error:.1e}" for error in self.errors)
        ratios = " ".join(f"{ratio:.2f}" for ratio in self.estimate_ratios)
        said = self.failure or max(self.warned)
        figures = f"{errors}, estimated {ratios}, {self.seconds:.1f} s"
        return f"{self.seed} {self.summary}: {figures}. {said}"


def trial(seed: int, rough: bool = False, **options: Any) -> Trial:
    example, started = (rough_example if rough else random_example)(seed), time.process_time()
    n = 14 + seed % 5 if example.domain._dimension == 3 else 30 + seed % 37
    result = Trial(seed, example.summary, (n, 2 * n))
    for n in result.grids:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            try:
                u = example.solve(n, eigenvalue=None, **options)
            except (ConvergenceError, InputError) as error:
                result.failure = str(error)
                break
        size = float(np.ptp(example.exact(*u.points.T)))
        result.errors.append(example.error(u) / size)
        result.estimates.append(u.error / size)
        said = (str(each.message) for each in caught if each.category is AccuracyWarning)
        result.warned.append(next(said, ""))
    result.seconds = time.process_time() - started
    return result
