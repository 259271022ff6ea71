import shutil
from pathlib import Path

import numpy as np
import pytest

from hessframe.errors import InputError, TableError
from hessframe.storage import read_store, write_store
from hessframe.tables import load_tables
from hessframe.tables.verification import verify_tables

# Written by the first release. Never rebuild it: it stands for the stores that users keep.
FORMAT_1 = Path(__file__).parents[1] / "data" / "tables-format-1.zarr"


@pytest.fixture(autouse=True)
def no_variable(monkeypatch):
    monkeypatch.delenv("HESSFRAME_TABLES", raising=False)


def test_format_1_still_opens_and_means_the_same():
    old, shipped = load_tables(FORMAT_1), load_tables()
    verify_tables(old)
    assert (old.version, old.max_width) == (1, 2)
    np.testing.assert_array_equal(old.frames(2), shipped.frames(2))
    for frame in old.frames(1):
        np.testing.assert_array_equal(old.refine(1, frame), shipped.refine(1, frame))


def test_the_argument_comes_first_then_the_variable_then_the_shipped_tables(monkeypatch):
    shipped = load_tables()
    assert shipped is load_tables()
    monkeypatch.setenv("HESSFRAME_TABLES", str(FORMAT_1))
    assert load_tables().max_width == 2
    assert load_tables(str(shipped.path)).max_width == 8
    assert load_tables(shipped) is shipped


def test_a_bad_source_is_named(monkeypatch):
    with pytest.raises(InputError, match="tables must be"):
        load_tables(8)
    monkeypatch.setenv("HESSFRAME_TABLES", "nowhere.zarr")
    with pytest.raises(TableError, match=r"does not exist.*HESSFRAME_TABLES"):
        load_tables()


@pytest.mark.parametrize("harm", ["drop", "cut", "alter"])
def test_harm_to_each_file_in_turn_is_noticed(tmp_path, harm):
    store = shutil.copytree(load_tables().path, tmp_path / "k8.zarr")
    files = [item for item in store.rglob("*") if item.is_file()]
    assert len(files) == 2 * 18 + 3
    for file in files:
        good = file.read_bytes()
        middle = len(good) // 2
        file.unlink()
        if harm != "drop":
            rest = bytes([good[middle] ^ 1]) + good[middle + 1 :] if harm == "alter" else b""
            file.write_bytes(good[:middle] + rest)
        with pytest.raises(TableError, match="hessframe-precompute build"):
            load_tables(store)
        file.write_bytes(good)


@pytest.mark.parametrize(
    ("name", "index", "value", "words"),
    [
        ("frames", (0, 2), 13, "frames is out of range"),
        ("frame_counts", 1, 27, "frames is not an int32 array"),
        ("direction_counts", 0, 0, "counts do not grow"),
        ("second_map/2", (0, 0, 0), 49, "second_map is out of range"),
        ("second_map/2", (0, 0, 0), 0, "do not lead to frames"),
        ("second_map/2", 0, -1, "do not lead to frames"),
        ("frames", (0, 2), 3, "not orthogonal"),
        ("directions", 48, (2, 2, 2), "not primitive"),
    ],
)
def test_wrong_numbers_under_right_checksums_are_noticed(tmp_path, name, index, value, words):
    store = read_store(FORMAT_1, "tables", 1, "")
    store.arrays[name][index] = value
    write_store(tmp_path / "wrong.zarr", "tables", 1, store.attributes, store.arrays)
    with pytest.raises(TableError, match=words):
        verify_tables(load_tables(tmp_path / "wrong.zarr"))
