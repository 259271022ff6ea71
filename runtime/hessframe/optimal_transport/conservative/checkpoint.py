"""The conservative scheme's iterate in a checkpoint. docs/checkpoints.md gives the format."""

from typing import Any

import numpy as np

from hessframe.arrays import Floats
from hessframe.driver.checkpoint import CheckpointFolder
from hessframe.driver.checkpoint.signature import reduced
from hessframe.optimal_transport.conservative.support import Support
from hessframe.solution.masses import Masses

BLURRING_RELEASE = "0.1.0"


def stored_method(path: Any) -> str | None:
    store = None if path is None else CheckpointFolder(path).store
    return None if store is None else store.attributes["settings"]["method"]


class Checkpoint:
    def __init__(
        self,
        path: Any,
        settings: dict[str, Any],
        masses: tuple[Masses, Masses],
        support: Support,
        after_newton: bool,
    ) -> None:
        """Claim the folder, and ignore any iterate in it that Newton's scheme left.

        `after_newton` is whether Newton's scheme has just failed on this problem.
        """
        self._folder, self._support = CheckpointFolder(path), support
        signature = {
            name: [reduced(side.cells.corners), reduced(side.values)]
            for name, side in zip(("source", "target"), masses, strict=True)
        }
        stored = {} if self._folder.store is None else self._folder.store.attributes
        was = (stored.get("release"), *map(stored.get("settings", {}).get, ("equation", "n")))
        # That release ran Newton's scheme on blurred densities, so its iterate is of no use here.
        if after_newton or was == (BLURRING_RELEASE, "Brenier", settings["n"]):
            self._folder.store = None
        self._folder.claim({name: settings[name] for name in ("method", "n")}, signature)

    def resume(self) -> tuple[Floats | None, list[dict[str, float]]]:
        """Return the stored potential and history, or (None, []) if none is on these cells."""
        store, self._folder.store = self._folder.store, None
        if store is None or not np.array_equal(store.arrays["places"], self._places()):
            return None, []
        return store.arrays["values"], store.attributes["history"]

    def save(self, values: Floats, history: list[dict[str, float]], last: bool) -> None:
        if last or self._folder.due:
            self._folder.write(1, history, {"values": values, "places": self._places()})

    def _places(self) -> Floats:
        first = [part.start for part in self._support.window]
        return (np.argwhere(self._support.held) + first).astype(np.float32)
