"""What a solve costs in residual evaluations, and its kernels' share of the memory bandwidth."""

import numpy as np

from benchmarks.timing import fastest
from hessframe import load_tables
from hessframe.gallery import EXAMPLES
from hessframe.machine.threads import in_blocks
from hessframe.problem import Problem
from hessframe.sampling.data import DiscreteProblem
from hessframe.schemes.spectral.adaptive import AdaptiveScheme
from hessframe.solvers.multigrid import Multigrid

N = 128  # the rows are far larger than the caches


def bandwidth() -> float:
    """Bytes read and written in a second by a = b + c, on all threads."""
    a, b, c = np.ones((3, 40_000_000))

    def add(start: int, stop: int) -> None:
        np.add(b[start:stop], c[start:stop], out=a[start:stop])

    return 3 * a.nbytes / fastest(lambda: in_blocks(add, len(a), 1_000_000), 5)[0]


def run() -> None:
    smooth = EXAMPLES["smooth"]
    whole, solution = fastest(lambda: smooth.solve(N))
    problem = Problem(smooth.equation, smooth.domain, smooth.boundary)
    scheme = AdaptiveScheme(DiscreteProblem.of(problem, N, 8), load_tables(), 8)
    values, scales = solution.values[: scheme.nodes], iter((1, 1.01, 1))  # each needs new rows
    policy, system = fastest(lambda: scheme.linearise(next(scales) * values, 0.0))
    print(f"n={N}: a solve costs {whole / policy:.1f} evaluations of the nonlinear residual")

    def residual(start: int, stop: int) -> None:
        scheme.kept.rows.part(slice(start, stop)).at(values[start:stop], values)

    multigrid = Multigrid(scheme.cells, scheme.nodes)
    multigrid.prepare(system.rows)
    b = np.ones(scheme.nodes, np.float32)
    # A cycle reads L twice and U three times, and passes 14 times over a vector, on each visit.
    cycle_bytes = sum(
        2**depth
        * (
            56 * len(level)
            + sum(
                passes * (8 * int(part.starts[-1]) + part.starts.nbytes)
                for block in level.blocks.values()
                for passes, part in zip((2, 3), block, strict=True)
            )
        )
        for depth, level in enumerate(multigrid.levels)
    )
    row_bytes = sum(array.nbytes for array in scheme.kept.rows) + 2 * values.nbytes
    rate = bandwidth()
    print(f"memory bandwidth: {rate / 1e9:.1f} GB/s")
    for name, seconds, moved in (
        (
            "residual of the kept rows",
            fastest(lambda: in_blocks(residual, scheme.nodes, 32768), 5)[0],
            row_bytes,
        ),
        ("multigrid cycle", fastest(lambda: multigrid.cycle(b), 5)[0], cycle_bytes),
        ("choice of the rows", policy, row_bytes + scheme.arms.neighbours.table.nbytes),
    ):
        print(
            f"{name}: {1e3 * seconds:.1f} ms, {moved / seconds / rate:.0%} of the bandwidth, "
            f"1/{whole / seconds:.0f} of a solve"
        )
