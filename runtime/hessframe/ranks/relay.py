"""Write arrays that lie on all ranks into one store. Rank 0 writes it, a chunk at a time."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hessframe.ranks.team import Ranks
from hessframe.storage.manifest import Streamed

Request = tuple[str, int, int]  # an array, and a range of its rows


def write_together(
    team: Ranks, parts: Mapping[str, list[np.ndarray]], write: Callable[[dict[str, Any]], None]
) -> None:
    """An array is the first of its `parts` on each rank in turn, then the second, and so on.

    Rank 0 calls `write` with stand-ins for the arrays.
    """
    counts = team.gather({name: list(map(len, pieces)) for name, pieces in parts.items()})
    lengths = {name: np.array([each[name] for each in counts]).T for name in parts}

    def fetch(request: Request | None) -> np.ndarray | None:
        """Rank 0 makes the request. None ends the service."""
        if (request := team.gather(request)[0]) is None:
            return None
        name, start, stop = request
        firsts = np.r_[0, lengths[name].cumsum()][team.rank : -1 : team.size]
        pairs = zip(parts[name], firsts, strict=True)
        own = [piece[max(start - first, 0) : max(stop - first, 0)] for piece, first in pairs]
        found = team.exchange([own, *[own[:0]] * (team.size - 1)])
        return own[0] if team.rank else np.concatenate([*sum(zip(*found, strict=True), ())])

    def streamed(name: str) -> Streamed:
        first = parts[name][0]
        shape = (int(lengths[name].sum()), *first.shape[1:])
        return Streamed(shape, first.dtype, lambda rows: fetch((name, rows.start, rows.stop)))

    if team.rank == 0:
        write({name: streamed(name) for name in parts})
    while fetch(None) is not None:
        pass
