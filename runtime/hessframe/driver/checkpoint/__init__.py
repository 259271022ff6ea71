"""Keep the iteration on the finest grid in a store, so that a killed solve can go on from it.

The store has the iterate, where its values lie, the scheme's state, and the problem's signature.
docs/checkpoints.md gives the format.
"""

from hessframe.driver.checkpoint.folder import CheckpointFolder
from hessframe.driver.checkpoint.iterate import Checkpoint

__all__ = ["Checkpoint", "CheckpointFolder"]
