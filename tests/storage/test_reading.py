"""A store gives back what was written, or a `TableError`."""

import json
import shutil
import zipfile
from contextlib import suppress

import numpy as np
import pytest
import xarray
import zarr

from hessframe.errors import InputError, TableError
from hessframe.storage import manifest, pack_store, read_store, write_store

ARRAYS = {
    "u": np.asfortranarray(np.random.default_rng(0).normal(size=(7, 3, 2))),
    "x": np.linspace(0, 1, 7, dtype=">f4"),
    "deep/er/mask": np.array([True, False, True]),
    "deep/zeros": np.zeros((4, 2), np.int16),
    "deep/special": np.array([np.nan, -np.inf, 0.0, -0.0])[::-1],
    "deep/empty": np.zeros((0, 3), np.uint8),
    "deep/scalar": np.array(2.5),
}
ATTRIBUTES = {"h": np.float64(0.1), "shape": (7, 3), "name": "Ampère", "c": None}


def read(path):
    return read_store(path, "sample", 2, "save it again.")


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr(manifest, "CHUNK_BYTES", 150)  # u takes three chunks, the last one padded
    path = tmp_path / "données [1].zarr"
    write_store(path, "sample", 2, ATTRIBUTES, ARRAYS, {"u": ("x", "y", "z"), "x": ("x",)})
    return path


def edit_root(path, change, sign=False):
    root = json.loads((path / "zarr.json").read_text())
    change(root["attributes"])
    if sign:
        root["attributes"]["checksum"] = manifest.attributes_checksum(root["attributes"])
    (path / "zarr.json").write_text(json.dumps(root))


def assert_holds_arrays(found):
    for name, array in ARRAYS.items():
        native = array.astype(array.dtype.name)
        np.testing.assert_array_equal(found[name][...], native, strict=True)


def test_everything_comes_back(store):
    loaded = read(str(store))
    assert loaded.version == 2
    assert loaded.attributes == {"h": 0.1, "shape": [7, 3], "name": "Ampère", "c": None}
    assert loaded.arrays.keys() == ARRAYS.keys()
    assert_holds_arrays(loaded.arrays)


@pytest.mark.parametrize("consolidated", [True, False])
def test_zarr_reads_the_same_numbers(store, consolidated):
    assert_holds_arrays(zarr.open_group(store, mode="r", use_consolidated=consolidated))


def test_xarray_opens_the_root_without_complaint(store):
    dataset = xarray.open_zarr(store)
    assert dataset.u.dims == ("x", "y", "z")
    np.testing.assert_array_equal(dataset.u, ARRAYS["u"])
    np.testing.assert_array_equal(dataset.x, ARRAYS["x"])


def test_a_zip_loads_whether_packed_or_made_from_the_folder(store, tmp_path):
    pack_store(store, tmp_path / "packed.zip", "sample")
    shutil.make_archive(tmp_path / "folder", "zip", tmp_path, store.name)
    for name in ("packed.zip", "folder.zip"):
        assert read(tmp_path / name).checksum == read(store).checksum
        assert_holds_arrays(read(tmp_path / name).arrays)


def test_no_change_to_any_file_is_read_as_good(store):
    random, checksum = np.random.default_rng(1), read(store).checksum
    for file in filter(lambda item: item.is_file(), sorted(store.rglob("*"))):
        good = file.read_bytes()
        versions = [b"", good[:-1], good + b"\0", b"[]", b'{"attributes": 1}']
        for place in random.integers(len(good), size=25):
            versions.append(good[:place] + bytes([good[place] ^ 1]) + good[place + 1 :])
        file.unlink()
        for version in [None, *versions]:
            if version is not None:
                file.write_bytes(version)
            if version in versions[5:] and file.name == "zarr.json" and file.parent != store:
                # zarr reads an array that is described anew, and no number may then change.
                with suppress(TableError):
                    loaded = read(store)
                    assert loaded.checksum == checksum
                    assert_holds_arrays(loaded.arrays)
                continue
            with pytest.raises(TableError, match=r"Save it again\.|Upgrade hessframe"):
                read(store)
        file.write_bytes(good)
    read(store)


def test_a_damaged_zip_is_refused_or_read_right(store, tmp_path):
    archive = tmp_path / "packed.zip"
    pack_store(store, archive, "sample")
    good, refused = archive.read_bytes(), 0
    for place in range(0, len(good), 11):
        archive.write_bytes(good[:place] + bytes([good[place] ^ 0x8D]) + good[place + 1 :])
        try:
            assert_holds_arrays(read(archive).arrays)  # the byte was a date, or the like
        except TableError:
            refused += 1
    assert refused > len(good) / 22
    archive.write_bytes(good[: len(good) // 2])
    with pytest.raises(TableError, match="whole zip"):
        read(archive)


def test_other_things_are_told_apart(store, tmp_path):
    (tmp_path / "notes.txt").write_text("hello")
    zarr.create_group(tmp_path / "foreign.zarr")
    zipfile.ZipFile(tmp_path / "empty.zip", "w").close()
    for name, words in {
        "absent": "does not exist",
        "notes.txt": "neither a folder nor",
        "foreign.zarr": "not a hessframe sample store",
        "empty.zip": "not a hessframe sample store",
        ".": "not a hessframe sample store",
        tmp_path.anchor: "not a hessframe sample store",
    }.items():
        with pytest.raises(TableError, match=words):
            read(tmp_path / name)
    with pytest.raises(TableError, match=r"its format is 'hessframe\.sample'"):
        read_store(store, "tables", 1, "")


@pytest.mark.parametrize("path", [None, 3, "", "a\0b"])
def test_a_path_must_be_one(path):
    with pytest.raises(InputError, match="path"):
        read(path)


def test_a_newer_format_is_called_so_whatever_else_has_changed(store):
    edit_root(store, lambda root: root.update(format_version=3, manifest="elsewhere"))
    with pytest.raises(TableError, match=r"version 3.*Upgrade"):
        read(store)


def test_an_attribute_changed_through_zarr_is_noticed(store):
    zarr.open_group(store).attrs["h"] = 0.2
    with pytest.raises(TableError, match="attributes do not match"):
        read(store)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"shape": [10**9, 10**6, 2]}, "memory is available"),
        ({"shape": [-1, 3, 2]}, "malformed"),
        ({"shape": [0, 2**47, 2**47]}, "malformed"),
        ({"dtype": "object"}, "malformed"),
        ({"chunk_length": 0}, "malformed"),
        ({"colour": "red"}, "malformed"),
    ],
)
def test_declarations_are_checked_before_anything_is_read(store, entry, words):
    edit_root(store, lambda root: root["manifest"]["u"].update(entry), sign=True)
    with pytest.raises(TableError, match=words):
        read(store)


def test_a_name_cannot_lead_out_of_the_store(store):
    edit_root(store, lambda root: root["manifest"].update({"../u": root["manifest"]["u"]}), True)
    with pytest.raises(TableError, match="cannot be named"):
        read(store)
