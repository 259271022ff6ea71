"""Time and memory. A time is the least of a few, since the machine's noise only ever adds."""

import resource
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import numba

Result = TypeVar("Result")


def fastest(work: Callable[[], Result], repeats: int = 3) -> tuple[float, Result]:
    """The seconds of the fastest call, and its result."""
    best = None
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        seconds = time.perf_counter() - started
        if best is None or seconds < best[0]:
            best = seconds, result
    assert best is not None
    return best


def least_time(work: Callable[[], object], repeats: int = 3) -> float:
    return fastest(work, repeats)[0]


def in_turns(works: Sequence[Callable[[], object]], repeats: int) -> list[float]:
    """The least time of each, taken in turns so that a slow spell of the machine falls on all."""
    rounds = [[least_time(work, 1) for work in works] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def on_one_and_two_threads(work: Callable[[], object], repeats: int) -> list[float]:
    return in_turns([lambda count=count: threads(count)(work)() for count in (1, 2)], repeats)


@contextmanager
def threads(count: int) -> Iterator[None]:
    before = numba.get_num_threads()
    numba.set_num_threads(count)
    try:
        yield
    finally:
        numba.set_num_threads(before)


def peak_memory() -> int:
    """Resident bytes. Linux's `getrusage` would count the parent's too."""
    if sys.platform == "linux":
        with open("/proc/self/status") as status:
            return 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
