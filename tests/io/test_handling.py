"""Stores as people handle them: zipped, rechunked, opened elsewhere, protected."""

import json
import os
import shutil
import stat
import zipfile
from dataclasses import replace

import numpy as np
import pytest
import xarray
import zarr

import hessframe as hf
from hessframe.driver import checkpoint

PROBLEM = hf.MongeAmpere(lambda x, y, z: 2 + x), hf.Ball(), hf.Dirichlet(0)
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata is currently not part")


@pytest.fixture
def store(obstacle, tmp_path):
    obstacle.save(tmp_path / "u.zarr")
    return tmp_path / "u.zarr"


def zipped(store, prefixes, slash="/", method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(store.with_name("u.zip"), "w", method) as archive:
        for name in ("README.md", ".DS_Store", "__MACOSX/u.zarr/._zarr.json"):
            archive.writestr(name, "other")
        archive.writestr("theirs.zarr/zarr.json", "{}")
        for prefix in prefixes:
            for file in filter(os.path.isfile, store.rglob("*")):
                name = prefix + file.relative_to(store).as_posix()
                archive.writestr(name.replace("/", slash), file.read_bytes())
    return store.with_name("u.zip")


@pytest.mark.parametrize("slash", ["/", "\\"])
@pytest.mark.parametrize("prefix", ["", "./", "./u.zarr/", "results/run 3/u.zarr/"])
def test_any_zip_with_one_store_loads(store, obstacle, prefix, slash):
    assert np.array_equal(hf.load(zipped(store, [prefix], slash)).values, obstacle.values)


def test_another_compression_loads_and_two_stores_are_refused(store):
    assert hf.load(zipped(store, [""], method=zipfile.ZIP_LZMA)).converged
    with pytest.raises(hf.TableError, match="holds 2 stores"):
        hf.load(zipped(store, ["a/", "b/"]))


def test_a_rechunked_store_loads_and_is_still_verified(store, obstacle):
    group = zarr.open_group(store, use_consolidated=False)
    for name in ("u", "cloud/values"):
        data = group[name][...]
        form = {"shape": data.shape, "dtype": data.dtype, "chunks": (5,) * data.ndim}
        group.create_array(name, **form, overwrite=True)[...] = data
    assert np.array_equal(hf.load(store).values, obstacle.values)
    (store / "cloud/values/c/3").unlink()
    with pytest.raises(hf.TableError, match="cloud/values does not match its checksum"):
        hf.load(store)


def test_xarray_may_add_a_variable_or_copy_the_tree(store, obstacle, tmp_path):
    xarray.open_datatree(store, engine="zarr").to_zarr(tmp_path / "copy.zarr")
    data = xarray.open_zarr(store)
    data.assign(twice=2 * data["u"]).to_zarr(store, mode="a")
    for path in (store, tmp_path / "copy.zarr"):
        assert np.array_equal(hf.load(path).values, obstacle.values)


@pytest.mark.filterwarnings("error:.*consolidated")
def test_xarray_opens_the_tree_and_writes_netcdf(transport, tmp_path):
    transport.save(tmp_path / "u.zarr")
    tree = xarray.open_datatree(tmp_path / "u.zarr", engine="zarr")
    assert np.array_equal(tree["cloud"].data_vars["values"], transport.values)
    xarray.open_zarr(tmp_path / "u.zarr").to_netcdf(tmp_path / "u.nc", engine="scipy")
    with xarray.open_dataset(tmp_path / "u.nc", engine="scipy") as back:
        np.testing.assert_array_equal(back["u"], transport.to_grid().values)


def test_metadata_is_strict_json(transport, tmp_path):
    replace(transport, residual=np.inf, cost=np.nan).save(tmp_path / "u.zarr")
    for file in (tmp_path / "u.zarr").rglob("zarr.json"):
        json.loads(file.read_text(), parse_constant=pytest.fail)
    back = hf.load(tmp_path / "u.zarr")
    assert back.residual == np.inf and np.isnan(back.cost)


def test_format_2_opens_with_the_numbers_of_format_1(frozen, obstacle):
    loaded = hf.load(frozen.with_name("solutions-2") / "obstacle.zarr")
    assert repr(loaded) == repr(obstacle) and loaded.settings == obstacle.settings
    np.testing.assert_array_equal(loaded.to_grid().values, obstacle.to_grid().values)


@pytest.mark.parametrize("url", ["memory://u.zarr", "s3://bucket/u.zarr"])
def test_a_url_is_refused(url, obstacle, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for use in (obstacle.save, hf.load, lambda url: hf.solve(*PROBLEM, n=6, checkpoint=url)):
        with pytest.raises(hf.InputError, match="URL"):
            use(url)
    assert not os.listdir()


@pytest.mark.parametrize("name", ["u.zarr", "u.vti"])
def test_protection_is_respected_and_permissions_are_kept(name, obstacle, transport, tmp_path):
    path = tmp_path / name

    def chmod(mode):
        for item in (path, *path.rglob("*")):
            item.chmod(mode if item.is_dir() else mode & 0o666)

    def contents():
        return {item: item.read_bytes() for item in (path, *path.rglob("*")) if item.is_file()}

    obstacle.save(path)
    chmod(0o500)
    before = contents()
    with pytest.raises((hf.InputError, PermissionError), match="write-protected"):
        transport.save(path)
    assert contents() == before
    chmod(0o700)
    transport.save(path)
    assert contents() != before
    assert not any(stat.S_IMODE(item.stat().st_mode) & 0o077 for item in (path, *path.rglob("*")))


def test_a_checkpoint_may_gain_litter(tmp_path):
    first = hf.solve(*PROBLEM, n=6, checkpoint=tmp_path)
    (tmp_path / ".ipynb_checkpoints").mkdir()
    litter = [tmp_path / name for name in (".ipynb_checkpoints/a.json", "._values", "values/._c")]
    for file in litter:
        file.write_text("x")
    assert hf.solve(*PROBLEM, n=6, checkpoint=tmp_path, tol=1e-12).iterations > first.iterations
    assert litter[0].exists()


def test_a_checkpoint_may_be_a_mount_point(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint.folder, "is_mounted", lambda path: path == tmp_path)
    (tmp_path / "lost+found").mkdir()
    inode, first = tmp_path.stat().st_ino, hf.solve(*PROBLEM, n=6, checkpoint=tmp_path)
    assert tmp_path.stat().st_ino == inode
    for folder in (tmp_path, shutil.copytree(tmp_path, tmp_path / "copy")):
        again = hf.solve(*PROBLEM, n=6, checkpoint=folder, max_iterations=0)
        np.testing.assert_array_equal(again.values, first.values)
