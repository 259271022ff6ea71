"""How much more memory this process can take.

That is the least of what the machine has free, what each control group above the process still
allows (a container, a batch job), and what is left of the process's own limits (`ulimit -v`, `-d`).
"""

import ctypes
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from hessframe.machine import cgroups, system_files

# Under `ulimit -v`, address space that is reserved but never touched counts too. That is the unused
# part of arrays, and whatever a first solve maps: the compiler, libraries, and each thread's stack
# and heap.
TOUCHED_FRACTION, RESERVED, RESERVED_BY_THREAD = 0.55, 300e6, 200e6


def available_memory(threads: int = 0) -> int:
    """Return the bytes available for one array or, if `threads` is given, for a solve on them.

    Swap does not count, and a file cache that the system can drop counts as free.
    """
    if sys.platform == "win32":
        return _free_on_windows()
    reserved, share = (
        (RESERVED + threads * RESERVED_BY_THREAD, TOUCHED_FRACTION) if threads else (0, 1)
    )
    limits = (int(share * (free - reserved)) for free in _free_under_limits())
    return max(0, min(_free_on_machine(), *_free_in_cgroups(), *limits, sys.maxsize))


def format_bytes(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"


def _free_on_machine() -> int:
    if (kilobytes := _number(system_files.PROC / "meminfo", "MemAvailable")) is not None:
        return 1024 * kilobytes
    # macOS compresses and evicts on demand, so its count of free pages says little.
    with suppress(ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") * 3 // 4
    return sys.maxsize


def _free_in_cgroups() -> Iterator[int]:
    for folder in cgroups.folders("memory"):
        for limit_file, used_file, prefix in (
            ("memory.max", "memory.current", ""),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
        ):
            if (limit := _number(folder / limit_file)) is not None:
                caches = (f"{prefix}{kind}_file" for kind in ("inactive", "active"))
                cached = sum(_number(folder / "memory.stat", cache) or 0 for cache in caches)
                yield limit - max(0, (_number(folder / used_file) or 0) - cached)


def _free_under_limits() -> Iterator[int]:
    import resource  # absent on Windows

    for which, field in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit = resource.getrlimit(which)[0]
        if limit != resource.RLIM_INFINITY:
            yield limit - 1024 * (_number(system_files.PROC / "self/status", field) or 0)


if sys.platform == "win32":

    def _free_on_windows() -> int:
        # MEMORYSTATUSEX: its own size and the load in one word, then total and free memory.
        status = (ctypes.c_uint64 * 8)(64)
        return status[2] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else sys.maxsize


def _number(file: Path, label: str = "") -> int | None:
    """Return the number after `label` at the start of a line of `file`, or None."""
    found = re.search(rf"^{label}[:\s]*(\d+)", system_files.text(file), re.MULTILINE)
    return int(found[1]) if found else None
