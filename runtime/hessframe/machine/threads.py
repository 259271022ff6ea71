"""Run blocks of work on all cores.

The blocks depend on the size of the work alone, so the answer is the same on any number of threads.
Plain threads serve in place of numba's `parallel=True`: they also spread NumPy code, compile
several times faster, survive a fork, and may be entered from several threads at once.
"""

import contextvars
import os
import threading
from collections.abc import Callable
from functools import partial, wraps
from inspect import isfunction
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from hessframe.machine.cores import thread_count, threading_layer
from hessframe.machine.handoff import Mailbox, keep_to, other_cores
from hessframe.machine.interrupts import interruptible

Result = TypeVar("Result")

LEAST_SHARED = 6000  # rows: fewer are not worth a second thread

_jobs: Mailbox[Callable[[], None]] = Mailbox()
_workers: dict[threading.Thread, set[int] | None] = {}  # with the cores to which each is pinned
_turn, _has_turn = threading.Lock(), contextvars.ContextVar("has_turn", default=False)


@interruptible
def in_blocks(work: Callable[[int, int], Result], count: int, size: int) -> list[Result]:
    """Return `work(start, stop)` for each block of `range(count)`, in order.

    The blocks are of equal length, at most `size`, and run in parallel.
    """
    edges = block_edges(count, size)
    blocks = len(edges) - 1
    helpers = min(thread_count(), blocks) - 1 if blocks > 1 and not _has_turn.get() else 0
    if helpers == 0:
        return [work(edges[block], edges[block + 1]) for block in range(blocks)]

    waiting: SimpleQueue[int] = SimpleQueue()
    finished: Mailbox[None] = Mailbox()
    results: list[Any] = [None] * blocks
    errors: dict[int, BaseException] = {}
    for block in range(blocks):
        waiting.put(block)

    def take_blocks(caught: type[BaseException]) -> None:
        while True:
            try:
                block = waiting.get_nowait()
            except Empty:
                return
            try:
                if not errors:
                    results[block] = work(edges[block], edges[block + 1])
            except caught as error:
                errors[block] = error
            finished.put(None)

    try:
        _offer(partial(take_blocks, BaseException), helpers)
        take_blocks(Exception)
        for _ in range(blocks):
            finished.get()
    except BaseException as interrupt:  # Ctrl-C: stop the other threads, and do not wait for them
        errors[-1] = interrupt
        raise
    if errors:
        raise errors[min(errors)]
    return results


def call_user(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a user's function, one thread at a time under numba's workqueue layer.

    The function may use `parallel=True`, and that layer aborts the process if two threads enter it.
    """
    if threading_layer() != "workqueue" or _has_turn.get():
        return function(*arguments)
    with _turn:
        token = _has_turn.set(True)
        try:
            return function(*arguments)
        finally:
            _has_turn.reset(token)


def take_turns_in(kind: type, *methods: str) -> None:
    """Make these methods go through `call_user`, if `kind` is a user's own class."""
    for name in methods if not kind.__module__.startswith("hessframe.") else ():
        if isfunction(method := vars(kind).get(name)):
            setattr(kind, name, _in_turns(method))


def _in_turns(method: Callable[..., Any]) -> Callable[..., Any]:
    return wraps(method)(lambda *given, **named: call_user(partial(method, *given, **named)))


def shared(count: int, most: int) -> int:
    """Return a block size up to `most` that gives a second thread work, if there is enough."""
    return min(most, max(count - 1, LEAST_SHARED))


def block_edges(count: int, size: int) -> list[int]:
    """Return the edges of the blocks of `in_blocks`. There is one block, or an even number."""
    blocks = 1 if count <= size else 2 * -(-count // (2 * size))
    return [count * block // blocks for block in range(blocks + 1)]


def _offer(job: Callable[[], None], helpers: int) -> None:
    while len(_workers) < helpers:
        worker = threading.Thread(target=_serve, name="hessframe", daemon=True)
        worker.start()
        _workers[worker] = None
    cores = other_cores()
    for worker, former in list(_workers.items()):
        if cores is not None and cores != former:
            keep_to(worker.native_id, cores)
            _workers[worker] = cores
    for _ in range(helpers):
        # The caller's context carries its `np.errstate`.
        _jobs.put(partial(contextvars.copy_context().run, job))


def _serve() -> None:
    while True:
        _jobs.get()()


def _forget_workers() -> None:
    global _jobs, _turn
    _jobs, _turn = Mailbox(), threading.Lock()
    _workers.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_workers)
