"""Solve a scheme's `System` for the changes in u and c. A subclass may use another engine.

Where u is fixed only up to a constant, the mean of the change in u stands for the change in c. That
makes the matrix regular, and the rows with a slightly raised diagonal precondition it.
"""

import numpy as np
from scipy import sparse

from hessframe.arrays import Floats, Integers
from hessframe.errors import InputError
from hessframe.machine.team import WHOLE, Census
from hessframe.solvers.krylov import conjugate_residuals
from hessframe.solvers.multigrid import Multigrid
from hessframe.system import Affine, Rows, System

MOST_STEPS = 120  # of one solve: more would be better spent on the next policy
# Krylov vectors kept. A large grid keeps fewer, for memory, unless a correction needs them all.
RESTART, SHORT_RESTART, LARGE = 30, 12, 100_000
FOR_C = 1e-3  # the response to c is solved at least this far, since its error scales the whole step
SLOW = 5  # cycles for each digit: beyond it, the aggregates begin to follow the matrix
SIMILAR, SAME = 0.1, 1e-4  # below this row_change the coarse levels are kept, or all levels


class LinearSolver:
    """`anchor` is given if c is unknown although the rows fix u: then u(anchor) = 0 fixes c."""

    def __init__(
        self,
        cells: Integers,
        nodes: int,
        anchor: tuple[Integers, Affine] | None = None,
        census: Census = WHOLE,
    ) -> None:
        self.multigrid, self.anchor = Multigrid(cells, nodes), anchor
        self.census = census
        self.reach = 0  # the longest arm along x, if a subclass needs to know
        self.cycles = 0  # of multigrid, in the last solve
        self._outdated = True  # the levels must be built anew, whatever the row_change
        # About the least eigenvalue of the scaled rows, had they Dirichlet data.
        self._shift = 0.5 / float(np.ptp(cells[:: len(cells) // 1000 + 1]) + 1) ** 2

    def solve(
        self, system: System, values: Floats, reduction: float, row_change: float = np.inf
    ) -> tuple[Floats, float]:
        """Reduce the residual by `reduction`. The rows have changed by about `row_change`."""
        self.cycles = 0
        up_to_constant = system.response is not None and self.anchor is None
        shift = self._shift if up_to_constant or system.singular else 0.0
        if self._outdated:
            row_change, self._outdated = np.inf, False
        if row_change > SAME or system.singular:
            self._prepare(system.rows, shift, row_change < SIMILAR and not system.singular)
        scale = 1 / (system.rows.diagonal * (1 + shift))
        if not up_to_constant:
            change = self._solve(system, scale, -system.residual, reduction)
            if self.anchor is None:
                return change, 0.0
            assert system.response is not None
            by_c = self._solve(system, scale, -system.response, min(reduction, FOR_C))
            slope = self._at_anchor(by_c) - self._at_anchor(0 * by_c)
            step = -self._at_anchor(values + change) / slope if slope else 0.0
            return change + step * by_c, float(step)
        assert system.response is not None
        response = system.response * scale
        if not self.census.any(response != 0):
            raise InputError("f is zero everywhere, so no c can scale it: pass eigenvalue='shift'")
        gain = shift / np.copysign(self.census.mean(np.abs(response)), self.census.mean(response))
        change = self._solve(
            system, scale, -system.residual, reduction, (gain * response).astype(np.float32)
        )
        mean = self.census.mean(change)
        return change - mean, float(gain * mean)

    def is_anchored(self, values: Floats, tol: float) -> bool:
        team = self.census.team
        return self.anchor is None or abs(self._at_anchor(values)) <= tol * team.ptp(values)

    def _at_anchor(self, values: Floats) -> float:
        assert self.anchor is not None
        node, row = self.anchor
        return self.census.team.sum(row.at(values[node], values).sum())

    def _prepare(self, rows: Rows, shift: float, similar: bool) -> None:
        self.multigrid.prepare(rows, shift, similar)

    def _solve(
        self,
        system: System,
        scale: Floats,
        b: Floats,
        reduction: float,
        response: Floats | None = None,
    ) -> Floats:
        correction = system.correction
        if correction is not None:
            entries = correction.data * scale.repeat(np.diff(correction.indptr))
            correction = sparse.csr_array(
                (entries.astype(np.float32), correction.indices, correction.indptr),
                shape=correction.shape,
            )

        def step(v: Floats) -> tuple[Floats, Floats]:
            z, image = self.multigrid.cycle(v)
            if correction is not None:
                image += correction @ z
            if response is not None:
                image += response * np.float32(z.mean(dtype=np.float64))
                image -= np.float32(self._shift / (1 + self._shift)) * z
            return z, image

        restart = SHORT_RESTART if system.correction is None and len(b) > LARGE else RESTART
        change, steps = conjugate_residuals(step, b * scale, reduction, restart, MOST_STEPS)
        self.cycles += steps
        if steps > SLOW * -np.log10(reduction) + 1 and not self.multigrid.layered:
            self.multigrid.layered = self._outdated = True
        return change
