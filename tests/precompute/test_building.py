import hashlib
import io
import json
import os
import signal
import subprocess
import sys

import numba
import numpy as np
import pytest
import zarr

from hessframe.errors import InputError
from hessframe.tables import load_tables
from hessframe.tables.loading import shipped_path
from hessframe.tables.verification import verify_tables
from hessframe_precompute import build_tables
from hessframe_precompute.cli import main


def contents(folder):
    files = filter(lambda item: item.is_file(), folder.rglob("*"))
    return {str(file.relative_to(folder)): file.read_bytes() for file in files}


def test_a_rebuild_on_any_number_of_threads_gives_the_shipped_tables(tmp_path):
    threads = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        alone = build_tables(8, tmp_path / "alone")
    finally:
        numba.set_num_threads(threads)
    build_tables(8, tmp_path / "together")
    assert alone.checksum == load_tables(shipped_path()).checksum
    assert contents(tmp_path / "alone") == contents(tmp_path / "together")


def test_a_store_that_is_right_is_left_as_it_is(tmp_path):
    root = build_tables(2, tmp_path / "k2.zarr").path / "zarr.json"
    root.write_text(json.dumps(json.loads(root.read_text())))  # as another zarr might spell it
    before = contents(tmp_path)
    build_tables(2, tmp_path / "k2.zarr")
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("k", "counts"), [(1, (13, 9, 4)), (16, (14689, 8461, 5522))])
def test_counts_at_other_widths(tmp_path, k, counts):
    tables = build_tables(k, tmp_path / "tables")
    verify_tables(tables)
    frames = tables.frame_indices(k)
    assert (len(tables.directions(k)), len(np.unique(frames)), len(frames)) == counts


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_build_killed_while_it_writes_leaves_the_old_store(tmp_path):
    old = build_tables(2, tmp_path / "tables")
    script = """
import os, signal, sys
from hessframe_precompute import build_tables

def die(event, arguments):
    if event == "os.mkdir" and "second_map" in str(arguments[0]):
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(die)
build_tables(3, sys.argv[1])
"""
    assert subprocess.run([sys.executable, "-c", script, old.path]).returncode == -signal.SIGKILL
    assert load_tables(old.path).checksum == old.checksum
    assert len(os.listdir(tmp_path)) == 2
    assert build_tables(3, old.path).max_width == 3
    assert os.listdir(tmp_path) == ["tables"]


def test_a_packed_store_is_enough_for_hessframe_and_for_zarr_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert (
        main(["build", "-K", "3"]) == main(["pack", "k3.zarr"]) == main(["pack", "k3.zarr/"]) == 0
    )
    built = load_tables("k3.zarr")
    os.rename("k3.zarr", "gone")
    assert load_tables("k3.zip").checksum == built.checksum

    with zarr.storage.ZipStore("k3.zip") as packed:
        group = zarr.open_group(packed, mode="r")
        for name, entry in group.attrs["manifest"].items():
            digest = hashlib.sha256(group[name][...].astype("<i4").tobytes())
            assert digest.hexdigest() == entry["sha256"]
        frames = group["directions"][...][group["frames"][: group["frame_counts"][1]]]
    np.testing.assert_array_equal(frames, built.frames(2))


def test_a_damaged_store_is_not_packed(tmp_path, capsys):
    path = build_tables(2, tmp_path / "k2.zarr").path
    (path / "frames/c/0/0").unlink()
    assert main(["pack", str(path), "-o", str(tmp_path / "k2.zip")]) == 1
    assert "frames/c/0/0 is missing" in capsys.readouterr().err
    assert os.listdir(tmp_path) == ["k2.zarr"]


@pytest.mark.parametrize("k", [0, 33, 10**6, 2.5, "8"])
def test_a_width_out_of_range_is_refused(tmp_path, k):
    with pytest.raises(InputError, match="max_width must be"):
        build_tables(k, tmp_path / "tables")


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(tmp_path, monkeypatch, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    build_tables(2, tmp_path / "tables")
    assert ("100%" in screen.getvalue()) if terminal else screen.getvalue() == ""
