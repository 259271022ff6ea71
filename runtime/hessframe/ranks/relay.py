"""Write arrays that lie on all ranks into one store. Rank 0 writes it, a chunk at a time."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hessframe.ranks.reductions import MpiReductions
from hessframe.storage.manifest import Streamed

Request = tuple[str, int, int]  # an array, and a range of its rows


def write_together(
    reduce: MpiReductions,
    parts: Mapping[str, list[np.ndarray]],
    write: Callable[[dict[str, Any]], None],
) -> None:
    """Have rank 0 call `write` with stand-ins for the arrays, which fetch their rows on demand.

    An array is the first of its `parts` on each rank in turn, then the second, and so on.
    """
    counts = reduce.gather({name: list(map(len, pieces)) for name, pieces in parts.items()})
    lengths = {name: np.array([each[name] for each in counts]).T for name in parts}

    def fetch(request: Request | None) -> np.ndarray | None:
        """Return the rows that rank 0 requests. A request of None ends the service."""
        if (request := reduce.gather(request)[0]) is None:
            return None
        name, start, stop = request
        firsts = np.r_[0, lengths[name].cumsum()][reduce.rank : -1 : reduce.size]
        pairs = zip(parts[name], firsts, strict=True)
        own = [piece[max(start - first, 0) : max(stop - first, 0)] for piece, first in pairs]
        return reduce.collect(own)

    def streamed(name: str) -> Streamed:
        first = parts[name][0]
        shape = (int(lengths[name].sum()), *first.shape[1:])
        return Streamed(shape, first.dtype, lambda rows: fetch((name, rows.start, rows.stop)))

    if reduce.rank == 0:
        write({name: streamed(name) for name in parts})
    while fetch(None) is not None:
        pass
