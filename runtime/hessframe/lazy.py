"""Names that a package imports only when they are first used, so that a solve starts sooner."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def on_demand(namespace: dict[str, Any], **modules: str) -> Callable[[str], Any]:
    """Return a lazy `__getattr__` for the package with these globals.

    `modules` maps each name to the module that defines it.
    """

    def find(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {namespace['__name__']!r} has no attribute {name!r}")
        namespace[name] = getattr(import_module(modules[name]), name)
        return namespace[name]

    namespace["__dir__"] = lambda: sorted({*namespace, *modules})
    return find
