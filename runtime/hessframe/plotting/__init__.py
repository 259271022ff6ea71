"""Pictures of solutions, samples and domains, drawn with matplotlib (the `plot` extra)."""

from hessframe.plotting.inputs import plot_domain, plot_samples
from hessframe.plotting.plans import plot_plan
from hessframe.plotting.slices import plot_slices

__all__ = ["plot_domain", "plot_plan", "plot_samples", "plot_slices"]
