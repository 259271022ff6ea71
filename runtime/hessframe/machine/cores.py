"""How many threads to use."""

import math
import os
from functools import cache

import numba

from hessframe.machine.cgroups import folders
from hessframe.machine.system_files import text

_limits = [math.inf]


def limit_threads(most: int) -> None:
    """Limit this process to `most` threads from here on, because it shares its machine."""
    _limits[0] = most


def thread_count() -> int:
    """Return numba's thread count, capped at the usable cores unless NUMBA_NUM_THREADS is set."""
    most = int(vars(numba.config)["NUMBA_NUM_THREADS"])
    count = int(numba.get_num_threads()) if threading_layer() else most
    return count if "NUMBA_NUM_THREADS" in os.environ else min(count, usable_cores())


def usable_cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(min(allowed or 1, _quota(), *_limits))


def threading_layer() -> str | None:
    """Return the name of numba's threading layer, or None if its pool has not started.

    This does not start the pool, which might then not survive a fork.
    """
    try:
        return str(numba.threading_layer())
    except ValueError:
        return None


@cache
def _quota() -> float:
    """Return the whole cores that the control groups allow (`docker run --cpus`), or inf."""
    cores = math.inf
    for folder in folders("cpu"):
        first = text(folder / "cpu.cfs_quota_us") + " " + text(folder / "cpu.cfs_period_us")
        words = (text(folder / "cpu.max") or first).split()
        if len(words) == 2 and words[0].isdigit():
            cores = min(cores, max(int(words[0]) // int(words[1]), 1))
    return cores
