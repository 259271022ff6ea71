"""Refuse grids that the machine cannot hold."""

from bisect import bisect_left
from collections.abc import Callable
from math import prod

from hessframe.driver.budget import BEYOND_ANY_MACHINE
from hessframe.errors import InputError
from hessframe.fields.voxels import Voxels
from hessframe.machine.cores import thread_count
from hessframe.machine.memory import available_memory, format_bytes

BYTES_PER_CELL = 40  # of either grid
BYTES_PER_FULL_CELL = 110  # more, if it holds mass


def require_memory(grids: Callable[[int | None], tuple[Voxels, ...]], n: int | None) -> None:
    """Before the densities are read."""
    available = available_memory(thread_count())

    def needed(n: int | None) -> float:
        return BYTES_PER_CELL * sum(prod(grid.shape) for grid in grids(n))

    bounded = None if n is None else min(n, BEYOND_ANY_MACHINE)
    if (size := needed(bounded)) > available:
        bounded = bounded or grids(None)[0].n
        largest = bisect_left(range(1, bounded), True, key=lambda n: needed(n) > available)
        raise _refusal(n or bounded, size, available, largest)


def require_memory_for(full_cells: int, n: int) -> None:
    """Once it is known how many cells hold mass."""
    size, available = BYTES_PER_FULL_CELL * full_cells, available_memory()
    if size > available:
        raise _refusal(n, size, available, int(n * (available / size) ** (1 / 3)))


def _refusal(n: int, size: float, available: float, largest: int) -> InputError:
    return InputError(
        f"n={n} needs over {format_bytes(size)} of memory, and {format_bytes(available)} is "
        f"available. The largest that may fit is n={largest}"
    )
