"""Where a solve on MPI ranks differs from one in a single process."""

from typing import Any

from hessframe.lattice import Lattice
from hessframe.machine.team import ALONE, Team
from hessframe.problem import Problem
from hessframe.schemes.lattice import LatticeScheme
from hessframe.solution import Solution, TransportSolution
from hessframe.solvers.linear import LinearSolver

LEAST_HALO = 5  # planes, which the ghosts' rows need
WITHOUT_GHOSTS = 3  # planes, which the estimate and evaluation need
GROWTH = 1.7  # of the longest arm, from a grid to the next: arms go as n^¾


def team_of(comm: Any) -> Team:
    if comm is None or isinstance(comm, Team):
        return comm or ALONE
    from hessframe.ranks.team import Ranks

    return Ranks(comm)


def lattice_for(problem: Problem, n: int, halo: int = 0) -> Lattice:
    """The whole lattice, or this rank's slab of it."""
    if not problem.team.spread:
        return problem.domain._lattice(n)
    team: Any = problem.team
    least = WITHOUT_GHOSTS if problem.boundary.always_given else LEAST_HALO
    return team.window(problem.domain, n, max(halo, least))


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
