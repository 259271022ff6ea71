"""`Solver` and `solve`: from the user's arguments, through ever finer grids, to a `Solution`."""

from hessframe.driver.solve import solve
from hessframe.driver.solver import Solver

__all__ = ["Solver", "solve"]
