"""Whatever happens during a save, the old result or the new one is there, and whole."""

import errno
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from hessframe import Ball, Dirichlet, InputError, Poisson, load, solve

posix = pytest.mark.skipif(os.name != "posix", reason="uses signals and resource limits")

PRELUDE = """
import dataclasses, os, resource, signal, sys
from hessframe.io import load
u = load(sys.argv[1])
u = dataclasses.replace(u, values=u.values + 1)
"""
KILLED = """
event, countdown = sys.argv[3], int(sys.argv[4])
def strike(name, arguments):
    global countdown
    if name == event and ".partial-" in str(arguments[0]):
        countdown -= 1
        if countdown == 0:
            os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(strike)
u.save(sys.argv[2])
"""
NO_ROOM = """
u.to_grid()
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
for path in sys.argv[2:]:
    try:
        u.save(path)
    except OSError as error:
        print(error.errno, error.filename)
"""


@pytest.fixture(scope="module")
def u():
    return solve(Poisson(1), Ball(), Dirichlet(0), n=10)


def run(script, *arguments):
    command = [sys.executable, "-c", PRELUDE + script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


@posix
@pytest.mark.parametrize(
    ("event", "countdown", "added"), [("open", 3, 0), ("open", 25, 0), ("shutil.rmtree", 1, 1)]
)
def test_a_killed_save_leaves_a_whole_store(u, tmp_path, event, countdown, added):
    u.save(path := tmp_path / "u.zarr")
    assert run(KILLED, path, path, event, countdown).returncode == -9
    assert np.array_equal(load(path).values, u.values + added)
    replace(u, iterations=99).save(path)
    assert load(path).iterations == 99 and os.listdir(tmp_path) == ["u.zarr"]


@posix
def test_a_killed_save_leaves_the_old_image(u, tmp_path):
    (path := tmp_path / "u.vti").write_text("old")
    u.save(store := tmp_path / "u.zarr")
    assert run(KILLED, store, path, "os.rename", 1).returncode == -9
    assert path.read_text() == "old"


@posix
def test_a_disk_that_takes_no_more_loses_nothing(u, tmp_path):
    u.save(store := tmp_path / "u.zarr")
    (image := tmp_path / "u.vti").write_text("old")
    lines = run(NO_ROOM, store, store, image).stdout.splitlines()
    assert lines == [f"{errno.EFBIG} {path.resolve()}" for path in (store, image)]
    assert np.array_equal(load(store).values, u.values) and image.read_text() == "old"
    assert sorted(os.listdir(tmp_path)) == ["u.vti", "u.zarr"]


@pytest.mark.parametrize("name", ["u.zarr", "u.vti"])
def test_a_disk_found_full_at_the_flush_gets_no_file(u, tmp_path, monkeypatch, name):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=name):
        u.save(tmp_path / name)
    assert os.listdir(tmp_path) == []


def test_a_foreign_folder_is_not_replaced(u, tmp_path):
    (tmp_path / "u.zarr").mkdir()
    (tmp_path / "u.zarr" / "thesis.tex").write_text("years")
    with pytest.raises(InputError, match="path"):
        u.save(tmp_path / "u.zarr")
    assert os.listdir(tmp_path / "u.zarr") == ["thesis.tex"]


@pytest.mark.parametrize("path", ["u", "u.npy", "", None, 3])
def test_an_unknown_format_is_refused(u, path):
    with pytest.raises(InputError, match="path"):
        u.save(path)
