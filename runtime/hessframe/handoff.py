"""Hand work from thread to thread in microseconds.

A thread that sleeps can take a millisecond to wake, and a virtual machine's scheduler may wake it
on the core of the thread that called it, where the two then take turns. So, as in OpenMP, a waiting
thread first spins for a moment, and a worker keeps off its caller's core.
"""

import ctypes
import os
import sys
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

import numba
import numpy as np
from numba.extending import intrinsic

from hessframe.arrays import Integers
from hessframe.compiler import kernel

Item = TypeVar("Item")

SPINS = 60_000_000  # some 20 milliseconds
LINGER = 30_000  # spins more, in which the sender lets go of the GIL

_libc = ctypes.PyDLL(None) if sys.platform == "linux" else None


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
        if self._items.empty() and hasattr(_spin, "py_func"):  # not so under NUMBA_DISABLE_JIT
            _spin(self._count, seen)
        return self._items.get()


def other_cores() -> set[int] | None:
    """The cores that this thread may use but is not on, where the system tells."""
    if _libc is None:
        return None
    return os.sched_getaffinity(0) - {_libc.sched_getcpu()} or None


def keep_to(thread: int | None, cores: set[int]) -> None:
    with suppress(OSError):
        os.sched_setaffinity(thread or 0, cores)


def keep_heap() -> None:
    """Once it has freed so large a block, glibc stops handing smaller ones back to the system.

    Otherwise each block's temporaries are mapped anew, and every unmapping stalls all threads.
    """
    np.empty(33_000_000, np.uint8)


def _atomic_read(context: Any, array: Any) -> Any:
    """array[0], read anew each time."""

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
