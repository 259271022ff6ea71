"""Standard problems with exact solutions, for the tests, the benchmarks and the command line."""

from hessframe.gallery.example import Example
from hessframe.gallery.functions import SMOOTH, Exponential, Warped, rotated, rotation
from hessframe.gallery.paper import PAPER
from hessframe.gallery.singular import SINGULAR
from hessframe.gallery.smooth import BOUNDARIES, FAMILIES, flux

EXAMPLES = PAPER | BOUNDARIES | FAMILIES | SINGULAR

__all__ = [
    "BOUNDARIES",
    "EXAMPLES",
    "FAMILIES",
    "PAPER",
    "SINGULAR",
    "SMOOTH",
    "Example",
    "Exponential",
    "Warped",
    "flux",
    "rotated",
    "rotation",
]
