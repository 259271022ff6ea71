"""Evaluating, saving and resuming what lies on several ranks."""

import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import zarr

import hessframe as hf
from hessframe.gallery import EXAMPLES

SMOOTH = EXAMPLES["smooth"]
CUBE = (0, 0, 0), (1, 1, 1)


def wave(x, y, z):
    return np.sin(2 * np.pi * x) + y * z


SOLVES = {
    "obstacle": lambda **options: EXAMPLES["obstacle"].solve(20, **options),
    "bellman": lambda **options: EXAMPLES["bellman"].solve(32, order=4, **options),
    "neumann": lambda **options: EXAMPLES["smooth-neumann"].solve(32, **options),
    "slit": lambda **options: hf.solve(
        hf.Poisson(1),
        hf.Box(*CUBE) - hf.Box((-1, 0.51, -1), (0.7, 0.52, 2)),
        hf.Dirichlet(wave),
        n=32,
        **options,
    ),
    "periodic": lambda **options: hf.solve(
        hf.Obstacle(hf.Poisson(wave), upper=0.01),
        hf.Box(*CUBE, periodic="x"),
        hf.Dirichlet(0),
        n=32,
        **options,
    ),
    "plan": lambda **options: hf.transport(
        hf.Ball(), hf.Box(*CUBE), lambda x, y, z: 2 + x, n=16, method="adaptive", **options
    ),
}


@pytest.mark.parametrize("name", SOLVES)
def test_a_store_of_all_ranks_opens_in_one_process(comm, name, tmp_path):
    u = SOLVES[name](comm=comm)
    points = np.random.default_rng(comm.rank).uniform(*u.domain.bounds, (40 * comm.rank, 10, 3))
    found = u(points), u.gradient(points), u.hessian(points)
    u.save(tmp_path / "u.zarr")
    loaded, whole = hf.load(tmp_path / "u.zarr"), u.gather()
    expected = loaded(points), loaded.gradient(points), loaded.hessian(points)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-8)
    if name == "periodic":
        assert u.integral() == pytest.approx(loaded.integral())
    assert loaded.nodes == comm.allreduce(u.nodes)
    assert set(comm.allgather(u.error)) == {loaded.error}
    assert (whole is None) == (comm.rank > 0)
    if whole is not None:
        whole.save(tmp_path / "whole.zarr")
        ours, theirs = (zarr.open_group(tmp_path / each) for each in ("u.zarr", "whole.zarr"))
        ours, theirs = (
            {name: a[...] for name, a in each.members(max_depth=2) if isinstance(a, zarr.Array)}
            for each in (ours, theirs)
        )
        assert ours.keys() == theirs.keys() and "cloud/values" in ours
        for array in ours:
            pair = ours[array], theirs[array]
            if array == "joins/severed":  # a set
                pair = [np.unique(each, axis=0) for each in pair]
            np.testing.assert_allclose(*pair, atol=1e-8)
        assert whole.nodes == SOLVES[name]().nodes


def test_a_save_that_fails_does_so_on_all_ranks_and_loses_nothing(comm, tmp_path):
    u = SMOOTH.solve(8, comm=comm)
    (tmp_path / "u.zarr").mkdir(exist_ok=True)
    (tmp_path / "u.zarr" / "notes.txt").write_text("mine")
    with pytest.raises(hf.InputError, match=r"u\.zarr"):
        u.save(tmp_path / "u.zarr")
    assert (tmp_path / "u.zarr" / "notes.txt").exists()


def test_what_needs_the_whole_solution_says_how_to_get_it(comm, tmp_path):
    u = SMOOTH.solve(8, comm=comm)
    for call in (u.flux, u.to_grid, lambda: pickle.dumps(u), lambda: u.save(tmp_path / "u.vti")):
        with pytest.raises(hf.InputError, match=r"gather\(\)"):
            call()


def test_a_solution_starts_a_finer_one(comm):
    u = SMOOTH.solve(24, initial=SMOOTH.solve(12, comm=comm), comm=comm)
    assert SMOOTH.error(u) == pytest.approx(SMOOTH.error(SMOOTH.solve(24)), rel=0.01)


@pytest.mark.parametrize("name", ["smooth", "smooth-neumann"])
@pytest.mark.parametrize(("first", "second"), [(3, 2), (2, 0), (0, 3)])
def test_a_checkpoint_resumes_on_another_number_of_ranks(comm, name, first, second, tmp_path):
    def solved(count, **options):
        """On so many ranks, or with no communicator."""
        part = comm.Split(int(comm.rank >= max(count, 1)))
        if comm.rank >= max(count, 1):
            return None
        options |= {"comm": part if count else None, "checkpoint": tmp_path / "kept"}
        try:
            return EXAMPLES[name].solve(20, **options)
        except hf.ConvergenceError as error:
            return error.solution

    stopped = solved(first, max_iterations=2)
    comm.Barrier()
    resumed = solved(second)
    error = None if resumed is None else EXAMPLES[name].error(resumed)
    if comm.rank == 0:
        alone = EXAMPLES[name].solve(20)
        assert resumed.converged and not stopped.converged
        assert resumed.history[:2] == stopped.history[:2]
        assert resumed.iterations - stopped.iterations <= alone.iterations
        assert error == pytest.approx(EXAMPLES[name].error(alone), rel=0.01)


@pytest.mark.parametrize("comm", [8])
@pytest.mark.parametrize("condition", [hf.Dirichlet(0), hf.Robin(1, 0)])
def test_no_rank_holds_an_array_as_large_as_the_grid(comm, condition, tmp_path):
    """A long bar, so that halos are small beside slabs. The samples would fill 72 MB."""
    if comm.rank == 0:
        samples = zarr.create_array(
            tmp_path / "f", shape=(2001, 67, 67), chunks=(16, 67, 67), dtype=float
        )
        samples[...] = np.linspace(0, 1, 2001)[:, None, None] * np.ones((67, 67))
    comm.Barrier()
    bar = hf.Box((0, 0, 0), (30, 1, 1))

    def solved(n):
        f = hf.Sampled(zarr.open_array(tmp_path / "f"), *bar.bounds)
        return hf.solve(hf.Poisson(f), bar, condition, n=n, comm=comm)

    solved(120)
    tracemalloc.start()
    u = solved(240)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2001 * 67 * 67 * 8 / 2
    assert u._local.nodes < 0.2 * comm.allreduce(u.nodes)
    alone = hf.solve(hf.Poisson(lambda x, y, z: x / 30), bar, condition, n=240)
    assert u((20, 0.5, 0.5)) == pytest.approx(alone((20, 0.5, 0.5)), rel=1e-4)


def test_the_manuals_program_runs(launch, tmp_path):
    page = (Path(__file__).parents[2] / "docs/mpi.md").read_text(encoding="utf-8")
    status, output = launch(2, page.split("```py\n")[1].split("```")[0], 32)
    assert status == 0 and "1.073" in output
    assert hf.load(tmp_path / "u.zarr")((0.1, 0.2, 0.3)) == pytest.approx(np.exp(0.07), abs=2e-4)
