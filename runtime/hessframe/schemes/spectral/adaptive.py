"""The adaptive scheme for Σ φ(λⱼ) = level. Every candidate is Selling's row for some tangent.

    the lattice row   for the tangent at the centred Hessian, where that is well conditioned
    the walk          from superbase to superbase, where it is not and u must be convex
    the lines         along which u is flattest, near creases and tips
    the net           a fixed set of rows, which no answer may lose to

For any other equation, the row for an ill-conditioned tangent stays narrow and is corrected.
Where u is a convex envelope, it starts as the lower hull of its data.
For linear φ the lattice row is the seven-point Laplacian, and there is no other candidate.
"""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hessframe.arrays import Floats, Integers
from hessframe.hull import sampled_envelope
from hessframe.machine.threads import in_blocks
from hessframe.numerics.variation import Variation
from hessframe.problem import Problem
from hessframe.schemes.lattice import LatticeScheme
from hessframe.schemes.spectral.centred import CentredCorrection
from hessframe.schemes.spectral.kept import ROUNDING, Contest, Operators
from hessframe.schemes.spectral.lattice_row import ILL_CONDITIONED, WELL_CONDITIONED, LatticeRows
from hessframe.schemes.spectral.lines import offer_flat_lines, offer_sharp_lines
from hessframe.schemes.spectral.net import offer_net
from hessframe.schemes.spectral.scheme import SpectralScheme
from hessframe.schemes.spectral.walk import BLOCK as WALK_BLOCK
from hessframe.schemes.spectral.walk import Walk
from hessframe.stencils.arms import Arms
from hessframe.system import Progress, System
from hessframe.tables import Tables

LINE_STEPS = (3, 6)  # at which lines are sought: u has taken shape by then
# A walk would creep on for hundreds of steps, so its row must move u by a margin, which counts in
# (the variation of u)/n², the size of the scheme's own error. Small gains add up while many nodes
# make them, and hardly matter once few do. So the margin grows slowly, and then fast.
FIRST_MARGIN, LAST_MARGIN = 3e-5, 100  # the last ends any walk
RESUMED_MARGIN = 0.15  # where a last check finds that u must move again
NEAR_BOUNDARY = 2  # cells
MANY = 0.1  # of the walking nodes
SLOW_GROWTH, FAST_GROWTH = 1.5, 4  # in a step
SENSITIVITY = 0.25  # of the margin: a node walks on if a second difference has moved by this much


class AdaptiveScheme(SpectralScheme):
    def __init__(
        self, problem: Problem, arms: Arms, tables: Tables, width: int, adaptive: bool = True
    ) -> None:
        """Not `adaptive`, with a linear φ, it is the monotone scheme."""
        super().__init__(problem, arms, adaptive)
        self.directions = self.metric.within(tables.directions(width))
        self.lattice_rows = LatticeRows(self.arms, self.equation)
        self.walk = Walk(self.kept, self.lattice_rows)
        self.centred = CentredCorrection(self.kept, self.lattice_rows)
        self._margin = np.array(FIRST_MARGIN)
        self._variation = Variation(self.grid.points, self.census)
        given = self.arms.neighbours.value
        self._given_range = given.min(initial=np.inf), given.max(initial=-np.inf)
        self._values = np.full(len(self.points), np.nan)  # at the last choice
        self.fixed = False  # whether the rows are final
        if self._is_envelope():
            upper = np.full(self.nodes, np.inf) if self.obstacles is None else self.obstacles[1]
            self.start = sampled_envelope(self.arms, upper)
            self.kept.rows.diagonal[:], self.kept.rows.constant[:] = 1, -self.start
            self.fixed, self.singular = self.equation.single, True

    def offer_rows(self, values: Floats, level: Floats, progress: Progress) -> None:
        change = values - self._values
        self._values[:] = values
        if self.fixed or not self.team.any(change.any()):
            measure = self.kept.measure
            in_blocks(lambda *block: measure(slice(*block), values, level), self.nodes, self.block)
            return
        self._raise_margin()
        contest, donations = self._contest(values, level), self.walk.donations()
        block = min(self.block, WALK_BLOCK) if self.singular else self.block
        in_blocks(partial(self._offer_block, change, contest, progress), self.nodes, block)
        self.walk.step_in_blocks(*donations, contest)
        if progress.steps in LINE_STEPS:
            offer_sharp_lines(self.walk, self.directions, contest)

        self.fixed = self.equation.linear

    def verify(self, values: Floats, c: float, progress: Progress, settled: bool) -> System | None:
        if self.fixed or not settled:
            return None
        margin = float(self._margin)
        self._margin[...] = min(RESUMED_MARGIN, margin)
        if (system := super().verify(values, c, progress, settled)) is not None:
            return system
        level = self.level(values, c)
        contest = self._contest(values, level.value)
        found = self.team.any(offer_flat_lines(self.walk, self.directions, contest))
        if not found:
            self._margin[...] = margin
        if self.team.any(offer_net(self.walk, values, level.value, self._size(values))) or found:
            return self.complete(self.system(values, level, progress), values)
        return self.linearise(values, c, progress) if self.centred.review(values) else None

    def corrected(self, system: System, values: Floats, level: Floats) -> System:
        self.one_sided = self.lower_order is None and not self.census.any(self.centred.corrected)
        return self.centred.add(system, values, level)

    def fall_back(self) -> bool:
        return self.centred.drop() or super().fall_back()

    def start_for(self, finer: LatticeScheme, values: Floats) -> Floats:
        assert isinstance(finer, AdaptiveScheme)
        finer.walk.inherit(self.walk)
        if finer.lower_order is not None:
            finer.lower_order.matrices[:] = finer.metric.in_cells(finer.walk.operators.matrices)
        finer.singular = self.census.mean(self.walk.walking | self.centred.corrected) > MANY
        return super().start_for(finer, values)

    def state(self) -> dict[str, NDArray[Any]]:
        own = {"tangents": self.lattice_rows.state, "last": self._values, "margin": self._margin}
        return super().state() | self.walk.state() | self.centred.state() | own

    def _is_envelope(self) -> bool:
        """Whether u is the greatest convex function below its data, as for det D²u = 0."""
        return (
            self.one_sided
            and self.problem.eigenvalue is None
            and self.problem.domain.convex
            and not self.lattice.periodic
            and not self.has_ghosts
            and not self.team.any(self.obstacles and np.isfinite(self.obstacles[0]).any())
            and not self.team.any(not self.equation.is_flat(self._level_at_zero()))
        )

    def _level_at_zero(self) -> Floats:
        return self.level(np.zeros(self.nodes), 0.0).value

    def _size(self, values: Floats) -> float:
        low, high = self._given_range
        return self._variation.of(values, min(low, values.min()), max(high, values.max()))

    def _contest(self, values: Floats, level: Floats) -> Contest:
        margin = float(self._margin) * self._size(values) / self.lattice.n**2
        return Contest(values, level, margin + ROUNDING * max(values.max(), -values.min()))

    def _raise_margin(self) -> None:
        gained, walking = map(self.census.count, (self.walk.leads != 0, self.walk.walking))
        if walking:
            growth = SLOW_GROWTH if gained > MANY * walking else FAST_GROWTH
            self._margin[...] = min(growth * self._margin, LAST_MARGIN)

    def _offer_block(
        self, change: Floats, contest: Contest, progress: Progress, start: int, stop: int
    ) -> None:
        part, walk, lattice_rows = slice(start, stop), self.walk, self.lattice_rows
        self.kept.measure(part, contest.values, contest.level)
        due = lattice_rows.due(
            part, change, progress.tol, SENSITIVITY * contest.margin * walk.walking[part]
        )
        due |= walk.leads[part] > 0
        walk.leads[part] = 0
        due &= ~walk.offer_inherited(part, contest)
        nodes = start + np.flatnonzero(due & self.owned[part])
        if not len(nodes):
            return
        operators = lattice_rows.tangent(nodes, contest.values, contest.level[nodes])
        if self.lower_order is not None:
            self.lower_order.matrices[nodes] = self.metric.in_cells(operators.matrices)
        ill = (lattice_rows.least_weight[nodes] < ILL_CONDITIONED) & lattice_rows.long_arms
        if not ill.any() and not walk.walking[nodes].any():
            self._offer_lattice_rows(nodes, operators, contest, progress)
            if not lattice_rows.long_arms:
                self._offer_isotropic(nodes, contest, progress)
            return

        walk.walking[nodes[lattice_rows.least_weight[nodes] > WELL_CONDITIONED]] = False
        new = np.flatnonzero(ill & ~walk.walking[nodes])
        walk.begin(nodes[new], operators.part(new))
        # A walk offers no row where an arm is blocked, and may offer none to a node without one.
        needy = np.isinf(self.kept.residual[nodes]) | (self.boundary is not None)
        plain = np.flatnonzero(~ill | needy)
        won = plain[
            self._offer_lattice_rows(nodes[plain], operators.part(plain), contest, progress)
        ]
        walk.walking[nodes[won]] = ill[won]
        walk.step_on(nodes[walk.walking[nodes]], contest)

    def _offer_isotropic(self, nodes: Integers, contest: Contest, progress: Progress) -> None:
        """Short arms magnify the centred Hessian's error, and its tangent may then never win."""
        ill = self.lattice_rows.least_weight[nodes] < ILL_CONDITIONED
        which = np.flatnonzero(ill & (self.grid.clearance[nodes] < NEAR_BOUNDARY))
        if len(which):
            operators = self.lattice_rows.isotropic(contest.level[nodes[which]])
            self._offer_lattice_rows(nodes[which], operators, contest, progress)

    def _offer_lattice_rows(
        self, nodes: Integers, operators: Operators, contest: Contest, progress: Progress
    ) -> Integers:
        rows = self.lattice_rows.rows(nodes, operators)
        contest = contest._replace(margin=self.lattice_rows.margin(nodes, progress.steps))
        return self.kept.offer(nodes, rows, operators.offset, operators.gain, contest)
