"""A write loses nothing: not the old store, and not a user's own files."""

import errno
import itertools
import multiprocessing
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from hessframe.errors import InputError
from hessframe.storage import atomic, pack_store, read_store, write_store

forks = pytest.mark.skipif(sys.platform != "linux", reason="forks, and sets resource limits")
pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork")


def write(path, value, size=10):
    write_store(path, "sample", 1, {"value": value}, {"group/u": np.full(size, float(value))})


def read(path):
    store = read_store(path, "sample", 1, "")
    assert (store.arrays["group/u"] == store.attributes["value"]).all()
    return store.attributes["value"]


def contents(folder):
    files = filter(lambda item: item.is_file(), folder.rglob("*"))
    return {str(file.relative_to(folder)): file.read_bytes() for file in files}


def exit_code_of(function, *arguments):
    process = multiprocessing.get_context("fork").Process(target=function, args=arguments)
    process.start()
    process.join()
    return process.exitcode


@pytest.fixture(params=["exchange", "two renames"])
def path(request, tmp_path, monkeypatch):
    """A store of the value 1, on a system with or without an atomic exchange of folders."""
    if request.param == "two renames":
        monkeypatch.setattr(atomic, "_exchange", lambda first, second: False)
    write(tmp_path / "u.zarr", 1)
    return tmp_path / "u.zarr"


def write_and_die(path, step):
    """Be killed just before the file operation numbered `step`."""
    steps = itertools.count()

    def count(event, arguments):
        if event in ("open", "os.mkdir", "os.rename", "os.remove") and next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(count)
    write(path, 2)


@forks
def test_a_kill_at_any_step_leaves_the_old_store_or_the_new(path):
    survivors = []
    while (status := exit_code_of(write_and_die, path, len(survivors))) == -signal.SIGKILL:
        survivors.append(read(path))
        write(path, 1)
        assert os.listdir(path.parent) == [path.name]
    assert status == 0
    assert survivors == sorted(survivors)
    assert set(survivors) == {1, 2}


def write_beyond_the_quota(path):
    import resource

    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
    with pytest.raises(OSError, match=r"u\.zarr'$") as caught:
        write(path, 2, size=100_000)
    assert caught.value.errno == errno.EFBIG


@forks
def test_running_out_of_room_midway_leaves_the_old_store(path):
    assert exit_code_of(write_beyond_the_quota, path) == 0
    assert read(path) == 1
    assert os.listdir(path.parent) == [path.name]


def test_a_full_disk_that_shows_only_on_flushing_leaves_the_old_store(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        write(path, 2)
    assert read(path) == 1
    assert os.listdir(path.parent) == [path.name]


def write_then_read(path, value):
    write(path, value)
    return {read(path) for _ in range(5)}


def test_threads_may_write_and_read_one_store_at_once(path):
    with ThreadPoolExecutor(6) as pool:
        seen = set().union(*pool.map(write_then_read, [path] * 30, range(2, 32)))
    assert seen <= set(range(2, 32))
    assert os.listdir(path.parent) == [path.name]


@forks
def test_forked_workers_may_too(path):
    with multiprocessing.get_context("fork").Pool(3) as pool:
        jobs = pool.starmap_async(write_then_read, [(path, value) for value in range(2, 14)])
        assert set().union(*jobs.get(timeout=120)) <= set(range(2, 14))
    assert os.listdir(path.parent) == [path.name]


def test_the_same_contents_give_the_same_bytes(tmp_path):
    for name in "ab":
        write(tmp_path / name, 1)
        pack_store(tmp_path / name, tmp_path / f"{name}.zip", "sample")
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    assert (tmp_path / "a.zip").read_bytes() == (tmp_path / "b.zip").read_bytes()


def test_writing_again_repairs_a_store_and_drops_old_arrays(path):
    (path / "group/u/c/0").unlink()
    write(path, 1)
    assert read(path) == 1
    write_store(path, "sample", 1, {}, {"v": np.ones(2)})
    assert sorted(os.listdir(path)) == ["v", "zarr.json"]


@pytest.mark.parametrize(
    "file",
    [
        "target",
        "target/thesis.tex",
        "target/zarr.json",
        "u.zarr/notes.txt",
        "u.zarr/group/u/c/plot.png",
        "u.zarr/mine/zarr.json",
    ],
)
def test_a_users_file_is_never_replaced(tmp_path, file):
    write(tmp_path / "u.zarr", 1)
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("{}")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="nothing was written"):
        write(tmp_path / file.partition("/")[0], 2)
    with pytest.raises(InputError, match="below the file"):
        write(tmp_path / file / "below", 2)
    with pytest.raises(InputError, match="output"):
        pack_store(tmp_path / "u.zarr", tmp_path / file, "sample")
    assert contents(tmp_path) == before


def test_a_store_of_another_kind_is_never_replaced(path):
    with pytest.raises(InputError, match="hessframe tables store"):
        write_store(path, "tables", 1, {}, {})
    assert read(path) == 1


def test_a_new_folder_an_empty_one_and_a_link_are_good_destinations(path):
    (path.parent / "empty").mkdir()
    (path.parent / "link").symlink_to(path)
    (path / ".DS_Store").touch()
    for name in ("new/er/u.zarr", "empty", "link"):
        write(path.parent / name, 2)
        assert read(path.parent / name) == 2
    assert (path.parent / "link").is_symlink()
    assert read(path) == 2


def test_the_working_directory_and_the_name_of_a_zip_file_are_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, words in {".": "working directory", "u.ZIP": "written as a folder"}.items():
        with pytest.raises(InputError, match=words):
            write(name, 1)
    assert os.listdir() == []
