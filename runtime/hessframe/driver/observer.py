"""What happens beside the iteration: the progress bar moves, and a checkpoint is written."""

from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from hessframe.driver.checkpoint import Checkpoint
from hessframe.methods import Method
from hessframe.solvers.iterate import Iterate


@dataclass(frozen=True)
class Observer:
    method: Method
    bar: tqdm
    checkpoint: Checkpoint | None = None

    def step(self, at: Iterate) -> None:
        status = f"n={self.method.options.n}, residual {at.residual:.1e}"
        self.bar.set_postfix_str(status, refresh=False)
        self.bar.update()
        if self.checkpoint is not None:
            self.checkpoint.save_if_due(self.method.scheme, at)

    def converged(self, last: Iterate) -> None:
        if self.checkpoint is not None:
            self.checkpoint.save(self.method.scheme, last)

    def failed(self, last: Iterate) -> None:
        if np.isfinite(last.residual):
            self.converged(last)
