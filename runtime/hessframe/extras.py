"""Import what an optional feature needs, or say how to install it."""

from importlib import import_module
from types import ModuleType


def require_extra(module: str, extra: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}, which comes with hessframe's {extra!r} extra: "
            f'pip install "hessframe[{extra}]", or in a clone pip install ".[{extra}]"'
        ) from error
