"""Advisory locks on folders.

They end with their process, so they show whether a writer is alive.
"""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from enum import Enum, auto
from pathlib import Path

if sys.platform != "win32":
    import fcntl


class Lock(Enum):
    HELD = auto()
    BUSY = auto()
    UNSUPPORTED = auto()  # Windows, and some network file systems


@contextmanager
def locking(folder: Path, patience: float = 2.0) -> Iterator[Lock]:
    """Try to lock `folder`, and yield the outcome.

    Wait at most `patience` seconds, since another program may hold the lock for ever.
    """
    with ExitStack() as stack:
        yield _acquire(folder, time.monotonic() + patience, stack)


def _acquire(folder: Path, deadline: float, stack: ExitStack) -> Lock:
    if sys.platform == "win32":
        return Lock.UNSUPPORTED
    try:
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError:
        return Lock.UNSUPPORTED
    stack.callback(os.close, descriptor)
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() >= deadline:
                return Lock.BUSY
            time.sleep(0.002)
        except OSError:
            return Lock.UNSUPPORTED
        else:
            # Closing is not enough, as a process forked meanwhile shares the descriptor.
            stack.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)
            return Lock.HELD
