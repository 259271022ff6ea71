"""Smooth Monge–Ampère on MPI ranks, with one thread each: time, memory and messages.

`run` starts this same file under mpiexec, in the environment of `make test-mpi`.
"""

import json
import os
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest import mock

from benchmarks.timing import peak_memory
from hessframe.gallery import EXAMPLES

N, ROUNDS, ROOT = 128, 4, Path(__file__).parents[1]
SMOOTH = EXAMPLES["smooth"]
# For more ranks than cores, on one machine, even as root. The tests use it too.
ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_btl_vader_single_copy_mechanism": "none",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
}


def times(world: Any, n: int) -> list[float]:
    """With no communicator, on one rank and on all, in turns."""
    first, rounds = world.Split(int(world.rank > 0)), []
    for size in (34, *[n] * ROUNDS):
        rounds.append([])
        for comm in (None, first, world):
            started = time.perf_counter()
            if comm is world or world.rank == 0:
                SMOOTH.solve(size, comm=comm)
            rounds[-1].append(time.perf_counter() - started)
            request = world.Ibarrier()
            while not request.Test():  # a rank that spins would slow the other
                time.sleep(0.01)
    return [min(each) for each in zip(*rounds[1:], strict=True)]


def traffic(world: Any, n: int) -> dict[str, float]:
    """The most of any rank. Memory is the growth of the peak, after a small solve."""
    from petsc4py import PETSc

    from hessframe.ranks.reductions import MpiReductions

    SMOOTH.solve(34, comm=world)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, whole = peak_memory(), PETSc.Log.Event("solve")
    PETSc.Log.begin()
    whole.begin()
    counted = MpiReductions.gather
    with mock.patch.object(MpiReductions, "gather", autospec=True, side_effect=counted) as gather:
        u = SMOOTH.solve(n, comm=world)
    whole.end()
    counts = whole.getPerfInfo()
    own = {
        "nodes": u._local.nodes,
        "planes": u._local.lattice.shape[0],
        "start MB": before / 1e6,
        "MB": (peak_memory() - before) / 1e6,
        "Krylov iterations": sum(step["cycles"] for step in u.history),
        "messages": counts["numMessages"],
        "MB sent": counts["messageLength"] / 1e6,
        "collectives": counts["numReductions"] + gather.call_count,
    }
    return {name: max(world.allgather(figure)) for name, figure in own.items()}


def launched(ranks: int, task: str, n: int) -> Any:
    python = sys.executable if find_spec("petsc4py") else str(ROOT / ".venv-mpi/bin/python")
    command = ["mpiexec", "-n", str(ranks), python, "-m", "benchmarks.ranks", task, str(n)]
    environment = ENVIRONMENT | {"NUMBA_NUM_THREADS": "1"} | os.environ
    output = subprocess.check_output(command, cwd=ROOT, env=environment, timeout=900)
    return json.loads(output.splitlines()[-1])


def run() -> None:
    alone, one, two = launched(2, "times", N)
    print(f"n={N}: no communicator {alone:.2f} s")
    print(f"one rank {one:.2f} s, {one / alone:.2f} times that")
    print(f"two ranks {two:.2f} s, {one / two:.2f} times faster than one", flush=True)
    single = 0.0
    for ranks, n in ((1, N), (2, N), (4, N), (8, N), (8, N // 2), (8, 2 * N)):
        found = launched(ranks, "traffic", n)
        single = single or found["MB"]
        share = f", memory {found['MB'] / single * ranks:.2f}/P of one rank's" * (n == N)
        figures = ", ".join(f"{figure:,.0f} {name}" for name, figure in found.items())
        print(f"n={n}, P={ranks}: {figures}{share}", flush=True)


if __name__ == "__main__":
    from mpi4py import MPI

    result = {"times": times, "traffic": traffic}[sys.argv[1]](MPI.COMM_WORLD, int(sys.argv[2]))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(result))
