"""The methods of `solve`. Each joins a scheme to the iteration that solves it, on one grid."""

from hessframe.methods.lattice import Adaptive, Monotone
from hessframe.methods.method import Method
from hessframe.methods.reference import Reference

METHODS: dict[str, type[Method]] = {
    "adaptive": Adaptive,
    "monotone": Monotone,
    "reference": Reference,
}

__all__ = ["METHODS", "Method"]
