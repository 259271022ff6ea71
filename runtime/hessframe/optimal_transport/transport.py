"""`transport`: the checks on its arguments, the choice of a scheme, and the check of the map."""

from contextlib import suppress
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from hessframe.checks import one_of, positive_number, require_same_dimension, whole_number
from hessframe.domains import Domain
from hessframe.domains.convexity import is_convex
from hessframe.driver.budget import Budget
from hessframe.driver.report import DOUBTFUL
from hessframe.driver.solver import OPTIONS as OF_SOLVE
from hessframe.errors import ConvergenceError, InputError, warn_of_accuracy
from hessframe.fields import Data, Sampled
from hessframe.machine.interrupts import interruptible
from hessframe.methods import METHODS
from hessframe.optimal_transport.conservative.checkpoint import stored_method
from hessframe.optimal_transport.conservative.scheme import BYTES_PER_CELL, NAME, Conservative
from hessframe.optimal_transport.gathering import Gathered, gather
from hessframe.optimal_transport.newton import Newton
from hessframe.optimal_transport.sides import Side, grids
from hessframe.ranks.backend import Backend, backend_for
from hessframe.sampling.periodicity import checked_background
from hessframe.solution import TransportSolution

OPTIONS = tuple(name for name in OF_SOLVE if name != "eigenvalue")
CELLS_ON_RANKS = 64  # along a side: every rank holds the masses by which the map is checked
POOR = 0.1  # a mismatch that deserves a warning


@interruptible
def transport(
    source: Domain | Sampled | Any,
    target: Domain | Sampled | Any,
    source_density: Data = 1,
    target_density: Data = 1,
    *,
    n: int | None = None,
    floor: float | None = None,
    clip: bool = False,
    **options: Any,
) -> TransportSolution:
    """Find the map T that carries one density to another, and makes ∫ |T(x) − x|² ρ(x) dx least.

    Both densities are normalised here. Either may vanish, jump or be noisy.

    Args:
        source: A domain. Or a volume, which is a domain and a density at once: a `Sampled`, the
            path of a file that `Sampled.read` takes, an image of nibabel, Pillow or SimpleITK,
            or an array of unit voxels. In the plane, a picture or an array of two axes.
        target: Likewise. If the source is a periodic box, it must wrap in the same way. If two
            files state different units of length, the source's is used.
        source_density: ρ, as data, if `source` is a domain.
        target_density: Likewise.
        n: The number of cells along the longest side of each bounding box. By default that of the
            samples.
        floor: Raise the target density to this share of its mean, wherever it is less.
        clip: Count negative and NaN values of the densities as zero. Without it, only samples that
            rounding has made negative are.
        **options: Those of `solve`, but for `eigenvalue`. `method` may also be "conservative". By
            default it is "adaptive" for smooth, positive densities on convex domains, and that
            for all others.

    Raises:
        InputError: A density is negative, not finite, or has no mass.
        ConvergenceError: The iteration failed. Its `solution` is the last iterate.

    Examples:
        >>> plan = hf.transport(hf.Ball(), hf.Ball((3, 0, 0)), n=8)
        >>> round(plan.cost, 2)
        9.0
        >>> scan = np.random.default_rng(0).random((8, 8, 8)) > 0.5
        >>> moved = np.pad(scan, ((2, 0), (0, 0), (0, 0)))
        >>> round(hf.transport(scan, moved).cost, 3)
        4.0
    """
    if unknown := sorted(set(options) - set(OPTIONS)):
        raise InputError(
            f"transport has no option {unknown[0]!r}: it takes floor, clip, {', '.join(OPTIONS)}"
        )
    if not isinstance(clip, bool | np.bool_):
        raise InputError(f"clip must be True or False, not {clip!r}")
    with (backend := backend_for(options.pop("comm", None))).reduce.together():
        first = Side.of(source, source_density, "source", clip)
        sides = first, Side.of(target, target_density, "target", clip, first.conventions.unit)
        volumes = not isinstance(source, Domain) and not isinstance(target, Domain)
        return _transported(sides, volumes, n, floor, backend, options)


def _transported(
    sides: tuple[Side, Side],
    volumes: bool,
    n: Any,
    floor: Any,
    backend: Backend,
    options: dict[str, Any],
) -> TransportSolution:
    method = options.pop("method", None)
    if not backend.holds_whole and (method := method or "adaptive") == NAME:
        raise InputError(
            f"method={NAME!r} does not run on ranks, since its transform runs along whole lines. "
            "Leave out comm"
        )
    method = None if method is None else one_of(method, "method", [*METHODS, NAME])
    if method == NAME and options.get("order", 2) != 2:
        raise InputError(f"order must be 2 for method={NAME!r}, not {options['order']!r}")
    n = None if n is None else whole_number(n, "n", 2)
    least = 0.0 if floor is None else positive_number(floor, "floor")
    require_same_dimension(source=sides[0].domain._dimension, target=sides[1].domain._dimension)
    checked_background(options.pop("background", None), sides[0].domain, sides[1].domain)
    newton = None
    if method in METHODS:
        newton = Newton(*sides, n or max(grids(*sides, n)[0].n, 2), least, method, backend)
        n = n if backend.holds_whole else min(newton.n, CELLS_ON_RANKS)

    def least_bytes(trial: int) -> float:
        cells = grids(*sides, None if n is None and trial == finest else trial)
        return BYTES_PER_CELL * sum(prod(each.shape) for each in cells)

    finest = n or grids(*sides, None)[0].n
    Budget(sides[0].domain, Backend()).require_least(finest, least_bytes)
    cells = grids(*sides, n)
    gathered = gather(sides[0], cells[0]), gather(sides[1], cells[1], least)
    n = n or max(cells[0].n, 2)

    resumes = stored_method(options.get("checkpoint")) == NAME
    # Between two volumes the conservative scheme is the better one, however smooth they are.
    gentle = all(g.gentle and is_convex(s.domain) for g, s in zip(gathered, sides, strict=True))
    if method is None and gentle and not volumes and not resumes:
        with suppress(InputError):  # too large for memory, say. A fault of the data recurs below
            newton = Newton(*sides, n, least, "adaptive", backend)
    plan = None if newton is None else _by_newton(newton, gathered, options, method is not None)
    if plan is None:
        plan = Conservative(sides, gathered, n, least, options, newton is not None).solve()
    plan = _finished(plan, sides)
    span = float(np.ptp(plan.target.bounds, axis=0).max())
    if plan.mismatch > POOR:
        remedy = "Raise n" if plan.method == NAME else f'Raise n, or pass method="{NAME}"'
        warn_of_accuracy(
            f"the map misplaces {plan.mismatch:.0%} of the mass by about a cell or more: the "
            f"densities have detail that a grid of n={plan.n} cannot follow. {remedy}"
        )
    elif plan.error > DOUBTFUL * span:
        warn_of_accuracy(
            f"the map's error at n={plan.n} is about {plan.error:.2g}, where the target "
            f"spans {span:.2g}. Raise n"
        )
    return plan


def _by_newton(
    newton: Newton, gathered: tuple[Gathered, Gathered], options: dict[str, Any], asked: bool
) -> TransportSolution | None:
    """Return the plan, or None if the scheme fails other than by the user's limit on its steps."""
    try:
        return newton.solve(gathered, options)
    except ConvergenceError as error:
        if not newton.backend.holds_whole:
            raise
        limit = options.get("max_iterations")
        if limit is not None and error.solution is not None and error.solution.iterations >= limit:
            raise
        if asked:
            warn_of_accuracy(f'method={newton.method!r} failed, so "{NAME}" was used: {error}')
        return None


def _finished(plan: TransportSolution, sides: tuple[Side, Side]) -> TransportSolution:
    """Return `plan` with its mismatch, and with the conventions of the two files."""
    target, (first, last) = plan._both_masses("mismatch")[1], (side.conventions for side in sides)
    unit = first.unit or last.unit
    return replace(
        plan,
        mismatch=target.misplaced(plan._motion.onto(target.cells, 1)),
        _conventions=(first._replace(unit=unit), last._replace(unit=unit)),
    )
