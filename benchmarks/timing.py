"""The least of a few timings, since the machine's noise only ever adds."""

import time
from collections.abc import Callable, Iterator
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


@contextmanager
def threads(count: int) -> Iterator[None]:
    before = numba.get_num_threads()
    numba.set_num_threads(count)
    try:
        yield
    finally:
        numba.set_num_threads(before)
