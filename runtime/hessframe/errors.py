"""The errors that hessframe raises, and its warning."""

from __future__ import annotations

import sys
import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hessframe.solution import Solution


class InputError(ValueError):
    """An argument cannot be used. The message names it and gives the cause.

    Examples:
        >>> try:
        ...     hf.Ball(radius=-1)
        ... except hf.InputError as error:
        ...     print(error)
        radius must be positive, not -1
    """

    rule: str | None = None  # the rule that the data break at some point, if that is the cause


class TableError(Exception):
    """A store is missing, damaged, foreign or too new. The message says what to do.

    Examples:
        >>> try:
        ...     hf.load("absent.zarr")
        ... except hf.TableError as error:
        ...     print("does not exist" in str(error))
        True
    """


class ConvergenceError(RuntimeError):
    """The iteration did not converge. `solution` is its last iterate, which is no answer.

    Args:
        message: What went wrong.
        solution: The last iterate, if there is one.

    Examples:
        >>> try:
        ...     hf.solve(hf.MongeAmpere(1), hf.Ball(), hf.Dirichlet(0), n=8, max_iterations=0)
        ... except hf.ConvergenceError as error:
        ...     print(error.solution.converged)
        False
    """

    def __init__(self, message: str, solution: Solution | None = None) -> None:
        super().__init__(message)
        self.solution = solution


class AccuracyWarning(UserWarning):
    """An answer is doubtful. The message gives the cause, and what to try.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", hf.AccuracyWarning)  # a doubt now raises
        ...     u = hf.solve(hf.Poisson(6), hf.Ball(), hf.Dirichlet(0), n=8)
    """


def warn_of_accuracy(message: str) -> None:
    """Warn at the line of the user's program that called into the package."""
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("hessframe."):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, AccuracyWarning, stacklevel=depth)
