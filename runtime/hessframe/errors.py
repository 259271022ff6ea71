"""The three errors that hessframe raises."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hessframe.solution import Solution


class InputError(ValueError):
    """An argument cannot be used. The message names it and gives the cause."""


class TableError(Exception):
    """A store is missing, damaged, foreign or too new. The message says what to do."""


class ConvergenceError(RuntimeError):
    """The iteration did not converge. `solution` is its last iterate, which is no answer."""

    def __init__(self, message: str, solution: Solution | None = None) -> None:
        super().__init__(message)
        self.solution = solution
