"""Where a solve on MPI ranks differs from one in a single process."""

from typing import Any

from hessframe.driver.options import Options
from hessframe.errors import InputError
from hessframe.lattice import Lattice
from hessframe.machine.team import ALONE, Team
from hessframe.problem import Problem
from hessframe.ranks.library import start
from hessframe.schemes.lattice import LatticeScheme
from hessframe.solution import Solution, TransportSolution
from hessframe.solvers.linear import LinearSolver

DECISIVE = ("n", "method", "order", "width", "tol", "most_iterations")
HALO = 3  # planes, which the estimate and evaluation need
FOR_GHOSTS, FOR_FOURTH_ORDER = 2, 3  # more planes
GROWTH = 1.7  # of the longest arm, from a grid to the next: arms go as n^¾


def team_of(comm: Any) -> Team:
    if comm is None or isinstance(comm, Team):
        return comm or ALONE
    start(comm)
    from hessframe.ranks.team import Ranks

    return Ranks(comm)


def require_agreement(team: Team, problem: Problem, options: Options) -> None:
    """Ranks that solve different problems would wait for each other, or mix their answers."""
    own = {name: getattr(options, name) for name in DECISIVE}
    own |= {name: type(getattr(problem, name)).__name__ for name in ("equation", "boundary")}
    own["domain"] = [corner.tolist() for corner in problem.domain.bounds]
    first, *others = team.gather(own)
    for rank, other in enumerate(others, 1):
        for name in (name for name in first if first[name] != other[name]):
            raise InputError(
                f"{name} must be the same on all ranks, but is {first[name]} on rank 0 and "
                f"{other[name]} on rank {rank}"
            )


def lattice_for(problem: Problem, options: Options, halo: int = 0) -> Lattice:
    """The whole lattice, or this rank's slab of it, with at least that `halo`."""
    if not problem.team.spread:
        return problem.domain._lattice(options.n)
    team: Any = problem.team
    return team.window(problem.domain, options.n, max(halo, least_halo(problem, options.order)))


def least_halo(problem: Problem, order: int) -> int:
    return HALO + FOR_GHOSTS * (not problem.boundary.always_given) + FOR_FOURTH_ORDER * (order == 4)


def halo_after(coarse: LinearSolver | None, team: Team) -> int:
    """For the arms that the next finer grid will use."""
    return round(GROWTH * team.max(0 if coarse is None else coarse.reach))


def solver_for(scheme: LatticeScheme) -> LinearSolver:
    if not scheme.census.team.spread:
        return LinearSolver(scheme.cells, scheme.nodes, scheme.anchor)
    from hessframe.ranks.solver import PetscSolver

    return PetscSolver(scheme)


def as_seen(local: Solution) -> Any:
    """By the user."""
    if local.lattice.slab is None:
        return local
    from hessframe.ranks.solution import SpreadPlan, SpreadSolution

    return (SpreadPlan if isinstance(local, TransportSolution) else SpreadSolution).of(local)


def written(team: Any, parts: dict[str, Any], write: Any) -> None:
    """Call `write` once, with each array's parts from all ranks end to end."""
    if not team.spread:
        write(parts)
        return
    from hessframe.ranks.relay import write_together

    write_together(team, {name: [part] for name, part in parts.items()}, write)
