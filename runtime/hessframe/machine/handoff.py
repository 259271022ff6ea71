"""Hand work from thread to thread in microseconds.

A thread that sleeps can take a millisecond to wake, and a virtual machine's scheduler may wake it
on the core of the thread that called it, where the two then take turns. So, as in OpenMP, a waiting
thread first spins for a moment, and a worker keeps off its caller's core. Neither is done where
cores are short, or with OMP_WAIT_POLICY=passive. docs/benchmarks.md has what they gain.
"""

import ctypes
import multiprocessing
import os
import sys
import threading
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

import numba
import numpy as np
from numba.extending import intrinsic

from hessframe.arrays import Integers
from hessframe.machine.compiler import kernel

Item = TypeVar("Item")

SPINS = 1_000_000  # some 0.3 milliseconds, which spans the Python code between two kernels
LINGER = 30_000  # further spins once an item arrives, while the sender releases the GIL

_libc = ctypes.PyDLL(None) if sys.platform == "linux" else None
_own = threading.local()
if sys.platform == "linux":
    from resource import RUSAGE_THREAD, getrusage


class Mailbox(Generic[Item]):
    """A queue whose readers spin before they sleep."""

    def __init__(self) -> None:
        self._items: SimpleQueue[Item] = SimpleQueue()
        self._count = np.zeros(1, np.int64)

    def put(self, item: Item) -> None:
        self._items.put(item)
        self._count[0] += 1

    def get(self) -> Item:
        seen = int(self._count[0])
        if self._items.empty() and _is_eager() and not _was_preempted():
            _spin(self._count, seen)
        return self._items.get()


def other_cores() -> set[int] | None:
    """Return the other cores that this thread may use, or None if workers are not to be pinned."""
    if _libc is None or not _is_eager():
        return None
    return os.sched_getaffinity(0) - {_libc.sched_getcpu()} or None


def keep_to(thread: int | None, cores: set[int]) -> None:
    with suppress(OSError):
        os.sched_setaffinity(thread or 0, cores)


def _is_eager() -> bool:
    """Return whether threads may spin while they wait, and be pinned to cores.

    They may not in a worker of a process pool, whose siblings need the same cores.
    """
    passive = os.environ.get("OMP_WAIT_POLICY", "").lower() == "passive"
    compiled = hasattr(_spin, "py_func")  # not so under NUMBA_DISABLE_JIT
    return compiled and not passive and multiprocessing.parent_process() is None


def _was_preempted() -> bool:
    """Return whether the system has preempted this thread since its last call."""
    if sys.platform != "linux":
        return False
    before, _own.switches = getattr(_own, "switches", 0), getrusage(RUSAGE_THREAD).ru_nivcsw
    return bool(_own.switches > before)


def _atomic_read(context: Any, array: Any) -> Any:
    """Generate an atomic load of array[0], which the compiler cannot hoist out of a loop."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.load_atomic(data, "acquire", 8)

    return numba.int64(array), build


_read: Any = intrinsic(_atomic_read)


@kernel
def _spin(count: Integers, seen: int) -> None:
    for _ in range(SPINS):
        if _read(count) != seen:
            for _ in range(LINGER):
                _read(count)
            return
