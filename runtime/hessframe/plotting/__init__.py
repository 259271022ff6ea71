"""Pictures of solutions, drawn with matplotlib (the `plot` extra)."""

from hessframe.plotting.plans import plot_plan
from hessframe.plotting.slices import plot_slices

__all__ = ["plot_plan", "plot_slices"]
