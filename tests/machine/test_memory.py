import os
import subprocess
import sys

import pytest

from hessframe.machine import cgroups, cores, memory, system_files

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc and cgroups")
MB = 1 << 20


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Stands in for /proc and /sys/fs/cgroup on a machine with 800 MB available."""
    monkeypatch.setattr(system_files, "PROC", tmp_path / "proc")
    monkeypatch.setattr(cgroups, "CGROUPS", tmp_path / "cgroup")

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    write({"proc/meminfo": f"MemTotal: 9999999 kB\nMemFree: 1 kB\nMemAvailable: {800 * 1024} kB"})
    return write


def test_without_a_limit_the_machine_decides(system):
    system({"proc/self/cgroup": "0::/", "cgroup/memory.max": "max", "cgroup/memory.current": MB})
    assert memory.available_memory() == 800 * MB


def test_the_tightest_enclosing_cgroup_decides_and_its_file_cache_is_free(system):
    system(
        {
            "proc/self/cgroup": "0::/job/step",
            "cgroup/job/step/memory.max": 700 * MB,
            "cgroup/job/step/memory.current": 100 * MB,
            "cgroup/job/memory.max": 500 * MB,
            "cgroup/job/memory.current": 300 * MB,
            "cgroup/job/memory.stat": f"anon 5\ninactive_file {40 * MB}\nactive_file {10 * MB}",
        }
    )
    assert memory.available_memory() == 250 * MB


def test_a_version_1_container_sees_its_own_group_as_the_root(system):
    system(
        {
            "proc/self/cgroup": "5:cpu,cpuacct:/docker/abc\n4:memory:/docker/abc",
            "cgroup/memory/memory.limit_in_bytes": 400 * MB,
            "cgroup/memory/memory.usage_in_bytes": 150 * MB,
            "cgroup/memory/memory.stat": f"inactive_file 1\ntotal_inactive_file {50 * MB}",
        }
    )
    assert memory.available_memory() == 300 * MB


@pytest.mark.parametrize(
    ("files", "count"),
    [
        ({"proc/self/cgroup": "0::/job", "cgroup/job/cpu.max": "250000 100000"}, 2),
        ({"proc/self/cgroup": "0::/", "cgroup/cpu.max": "max 100000"}, 8),
        (
            {
                "proc/self/cgroup": "5:cpu,cpuacct:/docker/abc",
                "cgroup/cpu/cpu.cfs_quota_us": 50_000,
                "cgroup/cpu/cpu.cfs_period_us": 100_000,
            },
            1,
        ),
    ],
)
def test_a_quota_limits_the_cores(files, count, system, monkeypatch):
    system(files)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)))
    monkeypatch.setattr(cores, "_quota", cores._quota.__wrapped__)
    assert cores.usable_cores() == count


def test_without_proc_a_share_of_physical_memory_is_available(tmp_path, monkeypatch):
    monkeypatch.setattr(system_files, "PROC", tmp_path)
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    assert physical / 2 < memory.available_memory() < physical


def test_under_an_address_space_limit_the_figure_is_what_can_be_allocated():
    script = """
import mmap, resource
from hessframe.machine.memory import available_memory

used = int(open("/proc/self/statm").read().split()[0]) * mmap.PAGESIZE
resource.setrlimit(resource.RLIMIT_AS, (used + 200_000_000, resource.RLIM_INFINITY))
free = available_memory()
mmap.mmap(-1, int(0.9 * free)).close()
try:
    mmap.mmap(-1, int(1.1 * free))
except OSError:
    print("refused")
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout == "refused\n", result.stderr
