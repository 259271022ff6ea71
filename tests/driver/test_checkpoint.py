import multiprocessing
import os
import shutil
import signal
from copy import copy
from pathlib import Path

import numpy as np
import pytest
import zarr

import hessframe as hf
from hessframe.driver.checkpoint import Checkpoint

FROZEN = Path(__file__).parents[1] / "data" / "checkpoint-1.zarr"


def f(x, y, z):
    return 1 + x * x + y


def g(x, y, z):
    return x * x + x * y + 2 * z * z


def solve(path, equation=None, domain=None, boundary=None, **options):
    return hf.solve(
        equation or hf.MongeAmpere(f),
        domain or hf.Ball(radius=0.5),
        boundary or hf.Dirichlet(g),
        **{"n": 6, "checkpoint": path} | options,
    )


def transport(path, tilt=0.5, source=f, radius=1, **options):
    target = hf.Ball((20, 0, 0), radius)

    def density(x, y, z):
        return np.exp(tilt * (x - 20))

    return hf.transport(
        hf.Ball(radius=0.5), target, source, density, n=8, checkpoint=path, **options
    )


CASES = {
    "adaptive": lambda path: solve(path, n=16),
    "monotone": lambda path: solve(
        path, n=10, method="monotone", boundary=hf.Neumann(1), eigenvalue="scale"
    ),
    "reference": lambda path: solve(path, n=9, method="reference"),
    "transport": transport,
}
COARSE = pytest.mark.filterwarnings("ignore:the error at")
ALLOWED = {"monotone": COARSE, "reference": COARSE}


def killed_midway(case, path, step):
    def save_then_die(self, scheme, at):
        if len(at.history) > step:
            os.kill(os.getpid(), signal.SIGKILL)
        self.save(scheme, at)

    Checkpoint.save_if_due = save_then_die
    CASES[case](path)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("case", [pytest.param(c, marks=ALLOWED.get(c, ())) for c in CASES])
def test_a_killed_solve_resumes_to_the_same_answer(case, tmp_path):
    whole, path = CASES[case](None), tmp_path / "kept"
    step = (whole.iterations - 1) // 2
    assert step > 0
    child = multiprocessing.get_context("fork").Process(
        target=killed_midway, args=(case, path, step)
    )
    child.start()
    child.join(120)
    assert child.exitcode == -signal.SIGKILL
    resumed = CASES[case](path)
    assert abs(resumed.iterations - whole.iterations) <= 1
    np.testing.assert_allclose(
        resumed.values, whole.values, atol=1e-6 * np.ptp(whole.values), rtol=0
    )


def test_a_finished_solve_takes_no_further_step(method, tmp_path):
    first = solve(tmp_path, method=method)
    again = solve(str(tmp_path), method=method, max_iterations=0)
    np.testing.assert_array_equal(again.values, first.values)


def test_a_failed_solve_goes_on_with_more_iterations(tmp_path):
    with pytest.raises(hf.ConvergenceError) as caught:
        solve(tmp_path, max_iterations=2)
    resumed = solve(tmp_path, initial=100)
    assert resumed.history[:2] == caught.value.solution.history
    np.testing.assert_allclose(resumed.values, solve(None).values, atol=1e-6)


def test_memory_that_no_longer_fits_is_passed_over(tmp_path, monkeypatch):
    first = solve(tmp_path, method="monotone")
    memory = "hessframe.schemes.spectral.scheme.SpectralScheme.state"
    monkeypatch.setattr(memory, lambda self: {"unheard_of": np.zeros(3)})
    again = solve(tmp_path, method="monotone", max_iterations=0)
    np.testing.assert_array_equal(again.values, first.values)


def test_format_1_still_resumes(tmp_path):
    """It was written after one step of the same call."""
    path, call = shutil.copytree(FROZEN, tmp_path / "kept"), {"n": 4, "method": "monotone"}
    with pytest.raises(hf.ConvergenceError) as caught:
        solve(path, max_iterations=0, **call)
    last = caught.value.solution
    assert last.iterations == 1
    np.testing.assert_array_equal(
        last.values[: last.nodes], zarr.open_group(FROZEN, mode="r")["values"][:]
    )
    np.testing.assert_allclose(solve(path, **call).values, solve(None, **call).values, atol=1e-5)


def obstacle(height):
    return hf.Obstacle(hf.Poisson(f), lambda x, y, z: np.where(x > 0, height, -np.inf))


def directional(weight):
    return hf.DirectionalFunction(lambda x, y, z, u, d: weight * u - d.sum(axis=0), np.eye(3))


@pytest.mark.parametrize(
    "name, before, after",
    [
        (
            "equation",
            {},
            {"equation": hf.MongeAmpere(lambda x, y, z: f(x, y, z) + 1e-6 * (x > 0.3))},
        ),
        ("equation", {}, {"equation": hf.Poisson(f)}),
        ("equation", *({"equation": hf.Pucci(1, high, f)} for high in (2, 3))),
        ("equation", *({"equation": hf.Linear(np.eye(3), f, (0, b, 0))} for b in (0, 1))),
        ("equation", *({"equation": directional(weight)} for weight in (1, 2))),
        ("equation", {"equation": hf.MongeAmpere(lambda x, y, z, u: u + 2)}, {}),
        ("obstacle", {"equation": obstacle(0)}, {"equation": obstacle(-np.inf)}),
        ("obstacle", {"equation": obstacle(0)}, {"equation": obstacle(0.01)}),
        ("boundary condition", {}, {"boundary": hf.Dirichlet(lambda x, y, z: g(x, -y, z))}),
        ("boundary condition", {}, {"boundary": hf.Robin(1, g)}),
        ("domain", {}, {"domain": hf.Ellipsoid((0, 0, 0), (0.5, 0.5, 0.499))}),
        ("domain", {}, {"domain": hf.Ball((0.01, 0, 0), 0.5)}),
        ("n", {}, {"n": 7}),
        ("method", {}, {"method": "monotone"}),
        ("width", {}, {"width": 1}),
        ("eigenvalue", {}, {"eigenvalue": "shift"}),
    ],
)
def test_a_changed_problem_is_noticed(name, before, after, tmp_path):
    solve(tmp_path, **before)
    with pytest.raises(hf.InputError, match=f"another problem: its {name} differs"):
        solve(tmp_path, **after)
    solve(tmp_path, **before, max_iterations=0)


def test_other_tables_are_noticed(tmp_path):
    other = copy(hf.load_tables())
    other.checksum = "another"
    solve(tmp_path)
    with pytest.raises(hf.InputError, match="its set of tables differs"):
        solve(tmp_path, tables=other)


def test_a_changed_transport_is_noticed(tmp_path):
    transport(tmp_path)
    for change in ({"tilt": 0.51}, {"source": 1}, {"radius": 1.01}, {"floor": 0.9}):
        with pytest.raises(hf.InputError, match="another problem"):
            transport(tmp_path, **change)


@pytest.mark.parametrize("harm", ["drop", "cut", "alter"])
def test_damage_to_any_file_is_a_table_error(harm, tmp_path):
    solve(tmp_path)
    for file in [file for file in tmp_path.rglob("*") if file.is_file()]:
        good = file.read_bytes()
        file.unlink()
        if harm != "drop":
            file.write_bytes(
                good[: len(good) // 2] if harm == "cut" else bytes([good[0] ^ 1]) + good[1:]
            )
        with pytest.raises(hf.TableError, match="Delete it to start again"):
            solve(tmp_path)
        file.write_bytes(good)


def test_a_foreign_folder_is_never_replaced(tmp_path):
    solve(None).save(tmp_path / "solution.zarr")
    (tmp_path / "notes").mkdir()
    solve(tmp_path / "kept")
    for folder in ("notes", "kept"):
        (tmp_path / folder / "thesis.txt").write_text("mine")
    before = {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}
    for name in ("solution.zarr", "notes", "kept", "notes/thesis.txt"):
        with pytest.raises(hf.InputError, match=r"^checkpoint .*nothing was written"):
            solve(tmp_path / name)
    assert before == {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}
