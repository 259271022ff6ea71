"""The lower convex hull of samples (x, y, z, height), evaluated at the nodes of a grid."""

from hessframe.hull.envelope import sampled_envelope
from hessframe.hull.trace import EnvelopeTrace

__all__ = ["EnvelopeTrace", "sampled_envelope"]
