import json
import shutil
import subprocess
import sys
from dataclasses import fields, replace

import numpy as np
import pytest

from hessframe.boundaries import Dirichlet
from hessframe.domains import Box, Implicit
from hessframe.driver import solve
from hessframe.equations import Poisson
from hessframe.errors import TableError
from hessframe.io import load
from hessframe.io.solutions import KIND, VERSION
from hessframe.solution import Solution, TransportSolution
from hessframe.storage import read_store, write_store

EVALUATE = """
import sys
import numpy as np
from hessframe.io import load
u, points = load(sys.argv[1]), np.load(sys.argv[2])
np.save(sys.argv[2], np.column_stack([u(points), u.gradient(points), u.hessian(points)[:, 0]]))
"""


def test_another_process_gets_the_same_numbers_without_the_functions(tmp_path):
    ring = Implicit(
        lambda x, y, z: np.hypot(np.hypot(x, y) - 0.6, z) - 0.3, (-1, -1, -1), (1, 1, 1)
    )
    domain = ring - Box((0.013, 0, -1), (0.02, 1, 1))
    u = solve(Poisson(lambda x, y, z: x + z), domain, Dirichlet(lambda x, y, z: x * y), n=16)
    points = np.concatenate([u.points, np.random.default_rng(0).uniform(-1, 1, (20_000, 3))])
    gaps = np.abs(domain.distance(points[len(u.points) :]))  # the ring is stored as samples
    points = np.delete(points, len(u.points) + np.flatnonzero(gaps < 0.02 * u.h), axis=0)
    u.save(str(tmp_path / "é u.zarr"))
    np.save(tmp_path / "points.npy", points)
    command = [sys.executable, "-c", EVALUATE, tmp_path / "é u.zarr", tmp_path / "points.npy"]
    subprocess.run(command, check=True, timeout=300)
    here = np.column_stack([u(points), u.gradient(points), u.hessian(points)[:, 0]])
    assert np.array_equal(np.load(tmp_path / "points.npy"), here, equal_nan=True)
    assert np.isfinite(here[: len(u.points)]).all()


@pytest.mark.parametrize("name", ["obstacle", "transport"])
def test_every_field_comes_back(name, request, tmp_path):
    u = replace(request.getfixturevalue(name), converged=False, residual=np.inf, c=np.pi)
    u.save(tmp_path / "u.zarr")
    back = load(tmp_path / "u.zarr")
    assert type(back) is type(u) and repr(back) == repr(u)
    for item in fields(u):
        old, new = getattr(u, item.name), getattr(back, item.name)
        assert type(old) is type(new)
        if item.name == "lattice":
            np.testing.assert_equal(new.axes, old.axes)
        elif item.name not in ("domain", "source", "target"):
            np.testing.assert_equal(new, old)


def test_xarray_opens_the_gridded_fields(obstacle, transport, tmp_path):
    xarray = pytest.importorskip("xarray")
    obstacle.save(tmp_path / "u.zarr")
    data, nodes = xarray.open_zarr(tmp_path / "u.zarr"), slice(obstacle.nodes)
    at = {
        name: xarray.DataArray(x) for name, x in zip("xyz", obstacle.points[nodes].T, strict=True)
    }
    picked = data.sel(at, method="nearest", tolerance=1e-12)
    assert np.array_equal(picked["u"], obstacle.values[nodes])
    assert np.array_equal(picked["control"], obstacle.control[nodes])
    assert np.array_equal(picked["contact"], obstacle.contact[nodes])
    assert np.isnan(data["u"][0, 0, 0])
    transport.save(tmp_path / "u.zarr")
    assert xarray.open_zarr(tmp_path / "u.zarr")["map"].dims == ("x", "y", "z", "component")


def flipped(content):
    if content.startswith(b"{"):
        return content.replace(b'"zarr_format": 3', b'"zarr_format": 2')
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("name", ["obstacle.zarr", "transport.zarr"])
def test_no_file_can_be_dropped_cut_or_altered_unnoticed(frozen, tmp_path, name):
    store = shutil.copytree(frozen / name, tmp_path / name)
    for file in [file for file in store.rglob("*") if file.is_file()]:
        content = file.read_bytes()
        for damaged in (None, content[: len(content) // 2], flipped(content)):
            file.unlink() if damaged is None else file.write_bytes(damaged)
            with pytest.raises(TableError, match=name):
                load(store)
        file.write_bytes(content)
    load(store)


def test_what_is_no_solution_says_so(frozen, obstacle, tmp_path):
    good = read_store(frozen / "obstacle.zarr", KIND, VERSION, "")
    far = good.arrays | {"joins/homes": good.arrays["joins/homes"] + 1000}
    write_store(tmp_path / "newer", KIND, VERSION + 1, good.attributes, good.arrays)
    write_store(tmp_path / "other", "frames", 1, {}, {})
    write_store(tmp_path / "bare", KIND, VERSION, good.attributes, {})
    write_store(tmp_path / "far", KIND, VERSION, good.attributes, far)
    obstacle.save(tmp_path / "u.vti")
    causes = {
        "newer": "Upgrade",
        "other": "not a hessframe solution",
        "bare": "not a whole solution",
        "far": "off the lattice",
        "absent": "does not exist",
        "u.vti": r"NAME\.zarr",
    }
    for name, cause in causes.items():
        with pytest.raises(TableError, match=cause):
            load(tmp_path / name)


def test_a_zipped_store_loads(frozen, obstacle, tmp_path):
    archive = shutil.make_archive(tmp_path / "u", "zip", frozen, "obstacle.zarr")
    assert np.array_equal(load(archive).values, obstacle.values)


def test_format_1_opens_with_its_numbers(frozen, obstacle, transport):
    assert type(obstacle) is Solution and type(transport) is TransportSolution
    expected = json.loads((frozen / "expected.json").read_text())
    for name, u in (("obstacle", obstacle), ("transport", transport)):
        facts = expected[name]
        assert (u.n, u.nodes, u.c, u.method) == tuple(
            facts[k] for k in ("n", "nodes", "c", "method")
        )
        assert u.values.sum() == pytest.approx(facts["sum"], rel=1e-13)
        assert np.allclose(u(u.points), u.values)
        assert np.allclose(u(facts["points"]), np.array(facts["values"], float), equal_nan=True)
    assert obstacle.contact.sum() == expected["obstacle"]["contact"]
    assert np.bincount(obstacle.control + 1).tolist() == expected["obstacle"]["control"]
    assert transport.cost == expected["transport"]["cost"]
    images = transport.map(expected["transport"]["points"])
    assert np.allclose(transport.map(transport.inverse(images)), images, equal_nan=True)
