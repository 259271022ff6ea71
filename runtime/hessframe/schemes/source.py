"""The level s(x, u, ∇u, c) that Σ φ(λⱼ) must take at the nodes, and its derivatives."""

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.checks import require
from hessframe.equations.forms import SpectralEquation
from hessframe.machine.threads import in_blocks
from hessframe.numerics.inversion import solve_increasing
from hessframe.sampling.data import DiscreteProblem

STEP = 1e-6  # of the differences, relative to the argument
BLOCK = 16384


class RightSide(NamedTuple):
    """s, and its derivative by each argument that it depends on."""

    value: Floats
    by_c: Floats | None = None
    by_values: Floats | None = None
    by_gradient: Floats | None = None  # a row for each coordinate


class Source:
    def __init__(self, problem: DiscreteProblem, points: Floats) -> None:
        self.reduce, self.forcing = problem.grid.reduce, problem.forcing
        equation = problem.data.equation.operator
        assert isinstance(equation, SpectralEquation)
        self.background, self.equation, self.points = problem.data.background, equation, points
        self._f: Floats | None = None
        self._last: tuple[float, RightSide] | None = None
        self._state: tuple[Floats, Floats | None] = (np.zeros(len(points)), None)
        self._steps = 0.0, 0.0  # of the differences by u and by ∇u
        if not equation.needs_values:
            self._f = np.concatenate(in_blocks(self._sample, len(points), BLOCK))

    def level(self, values: Floats, c: float, gradient: Floats | None = None) -> RightSide:
        """Return the level at the unknown's `values` (m,) and, if f depends on it, `gradient`."""
        c = c if self.forcing.eigenvalue else 0.0
        fixed = self._f is not None and not self.equation.needs_gradient
        if fixed and self._last is not None and self._last[0] == c:
            return self._last[1]
        if not fixed and (q := self.background) is not None:
            values = values + q(self.points)
            gradient = None if gradient is None else gradient + q.gradient(self.points).T
        self._state, self._last = (values, gradient), None  # its memory serves the new one
        self._steps = (_step(values), _step(gradient)) if not fixed else (0.0, 0.0)
        blocks = in_blocks(
            lambda *ends: self._level(slice(*ends), *self._part(slice(*ends)), c),
            len(self.points),
            BLOCK,
        )
        parts = zip(*blocks, strict=True)
        level = RightSide(*(None if part[0] is None else np.hstack(part) for part in parts))  # type: ignore[arg-type]
        self._last = (c, level)
        return level

    def part_at(self, nodes: Integers, gradient: Floats, c: float) -> RightSide:
        """Return the last level at some `nodes`, with another `gradient` of the unknown."""
        if (q := self.background) is not None:
            gradient = gradient + q.gradient(self.points[nodes]).T
        return self._level(
            nodes, self._state[0][nodes], gradient, c if self.forcing.eigenvalue else 0.0
        )

    def next_c(self, c: float, change: float) -> float:
        """Return the c at which the level has changed as much as its tangent does by `change`.

        The level may be far from linear in c, as the cube root is, and the rows are linear in it.
        """
        assert self._last is not None
        level = self._last[1]
        assert level.by_c is not None
        some, reduce = self.reduce.some(len(self.points), 500), self.reduce
        slope = level.by_c[some]
        values, gradient = self._part(some)
        f = self._f_at(some, values, gradient)
        wanted = reduce.sum(slope @ (self._value(f, gradient, c) + change * slope))

        def excess(trial: Floats, _: object) -> Floats:
            found = reduce.sum(np.sum(slope * self._value(f, gradient, trial[0]))) - wanted
            return np.array([np.copysign(np.inf, change) if np.isnan(found) else found])

        found = solve_increasing(excess, np.array([c]), np.array([abs(change)]))[0]
        beyond = reduce.any(not np.isfinite(self._value(f, gradient, found)).all())
        reachable = reduce.any(slope.any()) and not beyond
        return float(found) if reachable else c + change / 2

    def _sample(self, start: int, stop: int) -> Floats:
        points = self.points[start:stop]
        f = self.equation.source(points, self._state[0][start:stop], None)
        if self.forcing.eigenvalue is None:
            self.equation.require_solvable(points, f)
        return f

    def _part(self, nodes: slice | Integers) -> tuple[Floats, Floats | None]:
        values, gradient = self._state
        return values[nodes], None if gradient is None else gradient[:, nodes]

    def _f_at(self, nodes: slice | Integers, values: Floats, gradient: Floats | None) -> Floats:
        if self._f is not None:
            return self._f[nodes]
        return self.equation.source(self.points[nodes], values, gradient)

    def _value(self, f: Floats, gradient: Floats | None, c: float) -> Floats:
        return self.equation.level(self.forcing.at(f, c) * self.equation.factor(gradient))

    def _level(
        self, nodes: slice | Integers, values: Floats, gradient: Floats | None, c: float
    ) -> RightSide:
        value_step, gradient_step = self._steps
        f = self._f_at(nodes, values, gradient)
        level = RightSide(self._value(f, gradient, c))
        require(
            np.isfinite(level.value), self.points[nodes], "f must be in the equation's range", f
        )

        def slope(values: Floats, gradient: Floats | None, step: float) -> Floats:
            moved = self._value(self._f_at(nodes, values, gradient), gradient, c)
            return (moved - level.value) / step

        if self.forcing.eigenvalue is not None:
            size = abs(c) + (np.abs(f).mean() if self.forcing.eigenvalue == "shift" else 0)
            step = STEP * (size or 1.0)
            level = level._replace(by_c=(self._value(f, gradient, c + step) - level.value) / step)
        if self.equation.needs_values:
            level = level._replace(by_values=slope(values + value_step, gradient, value_step))
        if gradient is not None:
            steps = gradient_step * np.eye(len(gradient))[:, :, None]
            slopes = [slope(values, gradient + step, gradient_step) for step in steps]
            level = level._replace(by_gradient=np.array(slopes))
        return level


def _step(argument: Floats | None) -> float:
    if argument is None:
        return 0.0
    spread = np.ptp(argument, axis=-1).max() + 1e-3 * np.abs(argument).max()
    return STEP * (float(spread) or 1.0)
