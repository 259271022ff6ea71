"""What a solve returns: values at points, and the function that they stand for."""

from hessframe.solution.solution import Solution
from hessframe.solution.transport import TransportSolution

__all__ = ["Solution", "TransportSolution"]
