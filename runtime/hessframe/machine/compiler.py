"""`@kernel`: how every numba function of the package is compiled.

Kernels are serial and release the GIL; `threads` spreads them over the cores. numba does
not notice a change to a callee in another file, so a kernel calls only kernels of its own file.
Nor may a module call its own kernels while it is imported: the compiling thread would wait for it.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, TypeVar, cast

import numba

from hessframe.terminal import notify

Function = TypeVar("Function", bound=Callable[..., Any])

NOTICE = "hessframe: compiling kernels for their first use, which may take a minute"

_read_only, _has_compiled = threading.Event(), threading.Event()


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, and keep the result on disk where that is possible."""
    return _compile(function)


def summing_kernel(function: Function) -> Function:
    """Compile a kernel whose sums may be reordered, so that they use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract"})


def inner_kernel(function: Function) -> Function:
    """Compile a kernel that is inlined into others, and allocates nothing.

    It counts no references to its arrays, which would cost more than its work.
    """
    return _compile(function, _nrt=False, forceinline=True)


def inner_summing_kernel(function: Function) -> Function:
    """Compile an `inner_kernel` whose sums may be reordered, as those of a `summing_kernel`."""
    return _compile(function, _nrt=False, fastmath={"reassoc", "contract"})


def keep_cache_as_it_is() -> None:
    """Stop this process from writing the cache, whose index is not safe against many writers."""
    _read_only.set()


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        dispatcher: Any = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no cache folder is writable
        dispatcher = numba.njit(**options)(function)
    if save := getattr(getattr(dispatcher, "_cache", None), "save_overload", None):
        dispatcher._cache.save_overload = lambda *code: _read_only.is_set() or save(*code)
    if load := getattr(getattr(dispatcher, "_cache", None), "load_overload", None):
        dispatcher._cache.load_overload = partial(_load_or_announce, load)
    if hasattr(dispatcher, "compile"):  # not so under NUMBA_DISABLE_JIT
        dispatcher.compile = partial(_interruptibly, dispatcher.compile)
    return cast(Function, dispatcher)


def _load_or_announce(load: Callable[..., Any], *key: Any) -> Any:
    """Return a kernel from the cache. At the first that is missing, say that it is being compiled.

    numba holds its compiler's lock meanwhile, so no two threads can both be the first.
    """
    code = load(*key)
    if code is None and not _has_compiled.is_set() and not _read_only.is_set():
        _has_compiled.set()
        notify(NOTICE)
    return code


def _interruptibly(build: Callable[[Any], Any], signature: Any) -> Any:
    """Compile away from the main thread. There LLVM would delay Ctrl-C, or a callback lose it."""
    if threading.current_thread() is not threading.main_thread():
        return build(signature)
    outcome: Future[Any] = Future()

    def work() -> None:
        try:
            outcome.set_result(build(signature))
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=work, name="hessframe compiler", daemon=True).start()
    return outcome.result()
