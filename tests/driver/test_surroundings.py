"""Solves in threads, in process pools, under Ctrl-C, and from an install that cannot be written."""

import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import hessframe as hf
from hessframe.machine import threads

BALL = hf.Ball(radius=0.5)
SAMPLED = hf.Sampled(1 + np.arange(27).reshape(3, 3, 3) / 27, [-1] * 3, [1] * 3)
ROBIN_BELOW = hf.Mixed([(hf.Ball((0, 0, -1), 1), hf.Robin(1, SAMPLED))], hf.Dirichlet(1))
PROBLEMS = [
    (hf.MongeAmpere(SAMPLED), BALL, hf.Transport(hf.Ball())),
    (hf.Spectral(np.log, np.exp, 2), BALL, hf.Dirichlet(SAMPLED)),
    (hf.Obstacle(hf.Pucci(1, 2, 9), 0.9), BALL, ROBIN_BELOW),
    (hf.Bellman([hf.Linear(np.eye(3), 1, (SAMPLED, 0, 0))]), BALL, hf.Neumann(0)),
]
EIGENVALUES = ["scale", None, None, "shift"]
solve = partial(hf.solve, n=8)
coarse = pytest.mark.filterwarnings("ignore:the error at n=8 ")  # too few nodes for the obstacle


def test_one_thread_and_two_give_the_same_bits(method, monkeypatch):
    equation, domain, boundary = PROBLEMS[1]
    n, found = 12 if method == "reference" else 28, []
    for count in (1, 2):
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        found.append(solve(equation, domain, boundary, n=n, method=method, width=2).values)
    np.testing.assert_array_equal(*found)


@coarse
def test_several_threads_solve_at_once():
    def values(problem, eigenvalue):
        return solve(*problem, n=28 if problem is PROBLEMS[1] else 8, eigenvalue=eigenvalue).values

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(values, PROBLEMS * 2, EIGENVALUES * 2))
    for found, alone in zip(together, [*map(values, PROBLEMS, EIGENVALUES)] * 2, strict=True):
        np.testing.assert_array_equal(found, alone)


@coarse
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("start", ["fork", "spawn"] if hasattr(os, "fork") else ["spawn"])
def test_problems_solutions_and_errors_pass_between_processes(start):
    large = solve(*PROBLEMS[1], n=28)  # large enough to have started the worker threads
    with ProcessPoolExecutor(1, multiprocessing.get_context(start)) as pool:
        for problem, eigenvalue in zip(PROBLEMS, EIGENVALUES, strict=True):
            task = partial(solve, *problem, eigenvalue=eigenvalue)
            there, here = pool.submit(task).result(300), task()
            assert there([0.1, 0.2, 0]) == here([0.1, 0.2, 0])
        there = pool.submit(solve, *PROBLEMS[1], n=28).result(300)
        np.testing.assert_array_equal(there.values, large.values)
        error = pool.submit(solve, *PROBLEMS[1], max_iterations=0).exception(300)
        assert isinstance(error, hf.ConvergenceError)
        assert not error.solution.converged
        assert isinstance(pool.submit(solve, *PROBLEMS[1], n=0).exception(300), hf.InputError)


def test_ctrl_c_stops_a_solve_and_leaves_the_next_one_sound():
    calls = []

    def f(x, y, z, u):
        calls.append(len(x))
        if len(calls) == 12:
            signal.raise_signal(signal.SIGINT)
        return np.exp(u)

    with pytest.raises(KeyboardInterrupt):
        solve(hf.MongeAmpere(f), BALL, hf.Dirichlet(0), n=16)
    assert len(calls) == 12
    assert solve(hf.MongeAmpere(f), BALL, hf.Dirichlet(0), n=16).converged


READ_ONLY = """
import os, sys
import hessframe as hf
assert hf.__file__.startswith(sys.argv[1]) and not os.access(sys.argv[1], os.W_OK)
u = hf.solve(hf.Poisson(6), hf.Ball(), hf.Dirichlet(0), n=6)
assert abs(u.values.max() - 1) < 1e-5
"""


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_read_only_install_solves_and_says_nothing():
    # Root may write anywhere, unless it gives up its capabilities.
    unprivileged = (
        [] if os.getuid() else [shutil.which("setpriv"), "--bounding-set=-all", "--inh-caps=-all"]
    )
    if None in unprivileged:
        pytest.skip("needs setpriv to run as root")
    with tempfile.TemporaryDirectory() as folder:
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(Path(hf.__file__).parent, Path(folder, "hessframe"), ignore=ignore)
        shutil.copytree(hf.load_tables().path, Path(folder, "tables.zarr"))
        for path in [*Path(folder).rglob("*"), Path(folder)]:
            path.chmod(0o555)
        result = subprocess.run(
            [*unprivileged, sys.executable, "-W", "error", "-c", READ_ONLY, folder],
            cwd=folder,
            env={"HOME": folder, "PYTHONPATH": folder, "HESSFRAME_TABLES": f"{folder}/tables.zarr"},
            capture_output=True,
            text=True,
            timeout=600,
        )
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
