"""What goes wrong on one rank is raised on all, and nothing hangs."""

import contextlib
import io
import threading

import numpy as np
import pytest

import hessframe as hf
from hessframe.driver.checkpoint.folder import KIND, VERSION
from hessframe.gallery import EXAMPLES
from hessframe.storage import read_store

PROGRAM = """
import os, signal, sys
import hessframe as hf
from mpi4py import MPI

comm = MPI.COMM_WORLD

def f(x, y, z, u):
    if "kill" in sys.argv and comm.rank == 1 and os.path.exists("kept"):
        os.kill(os.getpid(), signal.SIGKILL)
    return 1 + x * x + u * u

kept = "kept" if "keep" in sys.argv else None
u = hf.solve(hf.MongeAmpere(f), hf.Ball(), hf.Dirichlet(0), n=20, comm=comm, checkpoint=kept)
middle = u((0, 0, 0))
if comm.rank == 0:
    print(f"\\nmiddle {middle:.4f}")
"""


def alone():
    equation = hf.MongeAmpere(lambda x, y, z, u: 1 + x * x + u * u)
    return hf.solve(equation, hf.Ball(), hf.Dirichlet(0), n=20)


def middle():
    return f"middle {alone()((0, 0, 0)):.4f}"


@pytest.mark.parametrize("culprit", [0, 2])
def test_an_error_in_a_users_function_is_raised_on_all_ranks(comm, culprit):
    calls = []

    def solved(patience):
        def f(x, y, z, u):
            calls.append(None)
            if comm.rank == culprit and len(calls) > patience:
                raise ZeroDivisionError("the user's own")
            return 1 + u * u

        calls.clear()
        hf.solve(hf.MongeAmpere(f), hf.Ball(), hf.Dirichlet(0), n=32, comm=comm)
        return len(calls)

    for patience in np.linspace(0, solved(np.inf) - 1, 7):  # from the checks to the estimate
        with pytest.raises(ZeroDivisionError, match="the user's own"):
            solved(patience)


def test_an_error_that_cannot_be_pickled_still_reaches_all(comm):
    def g(x, y, z):
        if comm.rank == 1:
            raise OSError("no such sensor", threading.Lock())
        return x

    with pytest.raises(OSError if comm.rank == 1 else RuntimeError, match="no such sensor"):
        hf.solve(hf.Poisson(1), hf.Ball(), hf.Dirichlet(g), n=8, comm=comm)


def test_data_that_are_bad_in_one_slab_are_refused_on_all(comm):
    def f(x, y, z):
        return np.where((x == x.max()) & (x > 0.97) & (y == 0) & (z == 0), np.nan, 1)

    with pytest.raises(hf.InputError, match="finite"):
        hf.solve(hf.Poisson(f), hf.Ball(), hf.Dirichlet(0), n=80, comm=comm)


def test_bad_points_on_one_rank_are_refused_on_all(comm):
    u = EXAMPLES["smooth"].solve(8, comm=comm)
    with pytest.raises(hf.InputError, match="points"):
        u(np.zeros((2, 4 if comm.rank == 1 else 3)))
    assert np.isfinite(u((0, 0, 0)))


def test_a_failure_to_converge_hands_over_the_iterate(comm):
    with pytest.raises(hf.ConvergenceError) as caught:
        EXAMPLES["smooth"].solve(12, max_iterations=1, comm=comm)
    assert np.isfinite(caught.value.solution((0, 0, 0)))


def test_ranks_that_disagree_are_told(comm):
    with pytest.raises(hf.InputError, match="same"):
        EXAMPLES["smooth"].solve(8 + comm.rank, comm=comm)


def test_a_warning_is_given_on_all_ranks(comm):
    with pytest.warns(hf.AccuracyWarning, match="balance"):
        hf.solve(hf.Poisson(1), hf.Ball(), hf.Neumann(0), n=12, comm=comm)


@pytest.mark.parametrize("comm", [3, 8])
def test_a_wall_that_only_one_rank_sees_is_warned_of(comm):
    fin = hf.Box((0, 0, 0), (1, 1, 1)) | hf.Box((0.9, 0, 0.49), (1.5, 1, 0.53))
    with pytest.warns(hf.AccuracyWarning, match=r"wall 0\.04 thick near \(1\."):
        hf.solve(hf.Poisson(1), fin, hf.Robin(1, 0), n=36, comm=comm)


def test_what_is_not_served_is_refused_with_the_reason(comm):
    with pytest.raises(hf.InputError, match="Gauss–Seidel"):
        EXAMPLES["smooth"].solve(8, method="reference", comm=comm)
    with pytest.raises(hf.InputError, match="whole lines"):
        hf.transport(hf.Ball(), hf.Ball(), n=8, method="conservative", comm=comm)
    with pytest.raises(hf.InputError, match="communicator"):
        EXAMPLES["smooth"].solve(8, comm="world")
    with pytest.raises(hf.InputError, match="on each rank"):
        EXAMPLES["smooth"].solve(20_000, comm=comm)


def test_a_killed_rank_leaves_the_checkpoint_whole(launch, tmp_path):
    status, output = launch(3, PROGRAM, "keep", "kill")
    assert status and "middle" not in output
    kept = read_store(tmp_path / "kept", KIND, VERSION, "")  # which verifies every checksum
    assert kept.arrays["values"].shape == (alone().nodes,)
    status, output = launch(2, PROGRAM, "keep")
    assert status == 0 and middle() in output


@pytest.mark.parametrize("kind", ["gamg", "hypre"])
def test_petsc_takes_options_under_the_prefix(launch, kind):
    status, output = launch(2, PROGRAM, "-hessframe_pc_type", kind, "-hessframe_ksp_view")
    if "Unable to find requested PC type hypre" in output:
        pytest.skip("this PETSc was built without hypre")
    assert status == 0 and middle() in output
    assert f"type: {kind}" in output and "type: mg" not in output


def test_only_rank_zero_shows_progress(comm):
    with contextlib.redirect_stderr(io.StringIO()) as shown:
        EXAMPLES["smooth"].solve(8, progress=True, comm=comm)
    assert bool(shown.getvalue()) == (comm.rank == 0)


def test_ranks_outside_the_communicator_are_not_waited_for(launch):
    first = """
pair = MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank // 2)
if pair.size == 2:
    hf.solve(hf.Poisson(1), hf.Ball(), hf.Dirichlet(0), n=8, comm=pair)
comm = """
    status, output = launch(3, PROGRAM.replace("\ncomm = ", first))
    assert status == 0 and middle() in output
