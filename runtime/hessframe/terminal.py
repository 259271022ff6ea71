"""The progress bar, and how the command-line programs end: with one line, never a traceback."""

import argparse
import io
import os
import sys
import threading
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from tqdm import tqdm

from hessframe.errors import ConvergenceError, InputError, TableError

EXPECTED = (InputError, TableError, ConvergenceError, OSError, MemoryError, ImportError)
DELAY = 1  # second, before a progress bar shows unasked


class _Bar(tqdm):
    """A bar without tqdm's thread, or its lock, which fixes multiprocessing's start method."""

    _lock, monitor_interval = threading.RLock(), 0

    def refresh(self, nolock: bool = False, lock_args: Any = None) -> None:
        """Draw the bar, unless `write` asks for one that has not shown yet: none would erase it."""
        if not (nolock and self.last_print_t < self.start_t + self.delay):
            super().refresh(nolock, lock_args)


def notify(message: str) -> None:
    """Write one line above any progress bars, if stderr is a terminal."""
    with suppress(AttributeError, OSError, ValueError):  # stderr is None, or closed
        if sys.stderr.isatty():
            _Bar.write(message, sys.stderr)


def require_switch(progress: Any) -> None:
    if progress is not None and not isinstance(progress, bool | np.bool_):
        raise InputError(f"progress must be True, False or None, not {progress!r:.80}")


def progress_bar(progress: bool | None, **options: Any) -> tqdm:
    """Return a bar. If the user has not chosen, it shows only on a terminal, and for long work."""
    hidden, delay = (None, DELAY) if progress is None else (not progress, 0)
    return _Bar(**{"disable": hidden, "delay": delay} | options)


def run_command(parser: argparse.ArgumentParser, arguments: Sequence[str] | None) -> int:
    """Call the `command` that `parser` selects, with the options, and return the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every encoding has the formulas' symbols
    options = parser.parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: tqdm.write(  # type: ignore[assignment]
                f"{parser.prog}: warning: {message}", sys.stderr
            )
            options.command(options)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except EXPECTED as error:
        message = " ".join(str(error).splitlines()) or type(error).__name__
        print(f"{parser.prog}: error: {message}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(f"{parser.prog}: interrupted", file=sys.stderr)
        return 130
    return 0
