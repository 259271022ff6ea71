"""Let Ctrl-C be a `KeyboardInterrupt`, wherever it lands."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def interruptible(function: Function) -> Function:
    """Wrap `function` so that an interrupt in a kernel is raised as itself.

    numba runs Python code to hand back a kernel's result. If a signal's handler raises there, numba
    goes on, and Python reports a `SystemError` whose cause is the true exception.
    """

    @wraps(function)
    def guarded(*arguments: Any, **options: Any) -> Any:
        try:
            return function(*arguments, **options)
        except SystemError as error:
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__ is not None:
                cause = cause.__cause__
            raise cause from None

    return cast(Function, guarded)
