"""Data: numbers, NumPy functions of x, y, z, and samples on a grid."""

from hessframe.fields.field import Data, Field
from hessframe.fields.sampled import Sampled

__all__ = ["Data", "Field", "Sampled"]
