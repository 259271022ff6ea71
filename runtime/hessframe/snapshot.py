"""`snapshot`: a copy by value of a user's code, with the state that it reads.

| of                               | the copy has its own                                      |
|----------------------------------|-----------------------------------------------------------|
| a function                       | cells, defaults, attributes and the globals that it names |
| a user's object, class or module | attributes that any of the copied code names              |
| a container, or any other object | contents, by the protocol of `pickle`                     |

Library code is shared, and so is whatever cannot be copied, such as an open file. `copy.deepcopy`
and `pickle` do not serve: both share functions and classes, and give up at the first file or lock.
"""

import builtins
import dis
import os
import site
import sys
import sysconfig
import weakref
from abc import ABC, ABCMeta
from collections.abc import Callable, Mapping
from enum import Enum
from functools import cache, cached_property, lru_cache, partial
from types import (
    BuiltinFunctionType,
    CellType,
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
)
from typing import Any, Generic, TypeVar

import numpy as np

Value = TypeVar("Value")

LARGE = 1 << 16  # bytes: snapshots share one copy of a larger array for as long as it is unchanged

_CONSTANTS = frozenset({type(None), bool, int, float, complex, str, bytes, range, object, np.ufunc})
# A copy of one of their objects would compile again, open a window, or read a whole store.
_SHARED_LIBRARIES = frozenset({"numba", "matplotlib", "zarr", "mpi4py"})
# Code that names one of these may read any attribute.
_REFLECTION = frozenset({"getattr", "attrgetter", "vars", "__dict__", "asdict", "astuple"})
# These methods may name all attributes of an object, so they count only if they are named.
_CONSTRUCTORS = frozenset({"__init__", "__post_init__"})
_BOOKKEEPING = _CONSTRUCTORS | {"__repr__", "__eq__", "__setattr__", "__delattr__", "__replace__"}
_MODULE_FACTS = ("__name__", "__file__", "__package__", "__spec__", "__builtins__")
_IMMUTABLE_TYPE, _HEAP_TYPE = 1 << 8, 1 << 9  # CPython's flags of a class

_large_copies: weakref.WeakValueDictionary[int, np.ndarray] = weakref.WeakValueDictionary()


def snapshot(value: Value, stand_in: Callable[[Any], Any] = lambda _: None) -> Value:
    """Return a copy of `value` that nothing done to the original can change. It never raises.

    `stand_in` is asked about each of the package's objects. It returns what the copy is to hold
    in its place, which for an immutable object is that itself, or None to have it copied.
    """
    copier = _Copier(stand_in)
    copied: Value = copier.copy(value)
    try:
        while any([copier.fill(*waiting) for waiting in copier.waiting[:]]):
            pass  # an attribute that has just been copied may be code that names others
    except Exception:
        return value
    return copied


class _Copier:
    def __init__(self, stand_in: Callable[[Any], Any]) -> None:
        self.stand_in = stand_in
        self.copies: dict[int, tuple[Any, Any]] = {}  # the original is kept so that its id is too
        self.names: set[str] = set()  # of the attributes that the code copied so far may read
        self.waiting: list[tuple[dict[str, Any], Callable[[str, Any], None]]] = []

    def copy(self, value: Any) -> Any:
        if type(value) in _CONSTANTS:
            return value
        if id(value) not in self.copies:
            try:
                self._note(value, self._new(value))
            except Exception:
                self._note(value, value)
        return self.copies[id(value)][1]

    def fill(self, left: dict[str, Any], put: Callable[[str, Any], None]) -> bool:
        """Copy those of the attributes `left` that are named, and return whether there were any."""
        named = list(left.keys() if self.names & _REFLECTION else left.keys() & self.names)
        for name in named:
            put(name, self.copy(left.pop(name)))
        return bool(named)

    def _note(self, value: Any, new: Any) -> Any:
        """Record `new` before it is filled, so that a cycle leads back to it."""
        self.copies[id(value)] = value, new
        return new

    def _when_named(self, attributes: dict[str, Any], put: Callable[[str, Any], None]) -> None:
        """Leave out what no code names: it may be large, or hold all earlier solutions."""
        for name, each in attributes.items():
            if type(each) in _CONSTANTS:
                put(name, each)
        self.fill(attributes, put)
        self.waiting.append((attributes, put))

    def _new(self, value: Any) -> Any:
        kind = type(value)
        if kind is FunctionType:
            return self._function(value)
        if kind is tuple:
            return tuple(map(self.copy, value))
        if kind is MethodType:
            return MethodType(self.copy(value.__func__), self.copy(value.__self__))
        if kind is BuiltinFunctionType:  # such as `table.get`
            owner = self.copy(value.__self__)
            return value if owner is value.__self__ else getattr(owner, value.__name__)
        if kind is property:
            return property(*map(self.copy, (value.fget, value.fset, value.fdel)))
        if kind in (staticmethod, classmethod):
            return kind(self.copy(value.__func__))
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, np.generic | np.dtype | Enum) or _holds_resource(value):
            return value
        if isinstance(value, np.ndarray):
            return _copied_array(value)
        if is_own(kind):
            return self._object(value) if (held := self.stand_in(value)) is None else held
        return self._object(value) if _is_users(kind) and _is_plain(kind) else self._rebuilt(value)

    def _function(self, function: FunctionType) -> FunctionType:
        code, scope = function.__code__, function.__globals__
        read: frozenset[str] = frozenset()
        if not _is_library(scope):
            read, attributes = _names(code)
            self.names |= attributes | (read & _REFLECTION)
            if _is_stateless(function):
                return function
            if id(scope) not in self.copies:
                self._note(scope, {name: scope[name] for name in _MODULE_FACTS if name in scope})
            scope = self.copies[id(scope)][1]
        elif "<locals>" not in code.co_qualname:  # a library's closure may hold the user's code
            return function
        cells = function.__closure__ or ()
        fresh = [cell for cell in cells if id(cell) not in self.copies]
        for cell in fresh:
            self._note(cell, CellType())
        new = FunctionType(code, scope, function.__name__, None, tuple(map(self.copy, cells)))
        self._note(function, new)
        new.__qualname__, new.__module__ = function.__qualname__, function.__module__
        variables = {
            name: function.__globals__[name] for name in read & function.__globals__.keys()
        }
        if any(isinstance(each, type) and _is_users(each) for each in variables.values()):
            self.names |= _CONSTRUCTORS  # it may make objects of that class
        scope.update({name: self.copy(each) for name, each in variables.items()})
        for cell in filter(_is_filled, fresh):
            self.copy(cell).cell_contents = self.copy(cell.cell_contents)
        new.__defaults__ = self.copy(function.__defaults__)
        new.__kwdefaults__ = self.copy(function.__kwdefaults__)
        new.__dict__ = {name: self.copy(each) for name, each in function.__dict__.items()}
        return new

    def _module(self, module: ModuleType) -> ModuleType:
        if _is_library(module.__dict__):
            return module
        new = self._note(module, ModuleType(module.__name__))
        new.__getattr__ = partial(getattr, module)
        attributes = {name: each for name, each in module.__dict__.items() if name[:2] != "__"}
        self._when_named(attributes, partial(setattr, new))
        return new

    def _class(self, kind: type) -> type:
        """Return a twin of a user's class, whose objects still pass for those of `kind`."""
        if not _is_users(kind) or issubclass(kind, BaseException):
            return kind
        members, new = _members(kind, _BOOKKEEPING - self.names), kind
        bases = tuple(map(self.copy, kind.__bases__))
        if id(kind) in self.copies:  # a method of a base has named it
            return self.copies[id(kind)][1]
        if bases != kind.__bases__ or not all(map(_is_stateless_member, members.values())):
            body = {
                name: each
                for name, each in kind.__dict__.items()
                if not isinstance(each, MemberDescriptorType | GetSetDescriptorType)
                and (name not in members or isinstance(each, FunctionType))
                and name not in ("__init_subclass__", "_abc_impl")
            }
            body.setdefault("__class__", property(lambda _: kind))
            metaclass: Any = type(kind)
            new = metaclass(kind.__name__, bases, body | {"__qualname__": kind.__qualname__})
        self._note(kind, new)
        put = partial(setattr, new) if new is not kind else lambda name, each: None
        for name in [name for name in members if name[:2] == "__" or _is_extension(kind)]:
            put(name, self.copy(members.pop(name)))
        self._when_named(members, put)
        return new

    def _object(self, value: Any) -> Any:
        kind = type(value)
        twin = self.copy(kind)
        if id(value) in self.copies:  # a method has named it
            return self.copies[id(value)][1]
        new = self._note(value, object.__new__(twin))
        attributes, put = _attributes(object.__getstate__(value)), partial(_put, new)
        if is_own(kind) or _is_extension(kind):
            for name, each in attributes.items():
                found = getattr(kind, name, None)
                cached = isinstance(found, cached_property) and is_own(found.func)
                put(name, self._private(each) if cached or is_own(kind) else self.copy(each))
        else:
            self._when_named(attributes, put)
        return new

    def _private(self, value: Any) -> Any:
        """Copy an attribute that the package has made, whose arrays and trees nobody changes."""
        kind = type(value)
        if kind is tuple:
            return tuple(map(self._private, value))
        leads_to_code = kind in (list, dict) or callable(value) or is_own(kind) or _is_users(kind)
        return self.copy(value) if leads_to_code else value

    def _rebuilt(self, value: Any) -> Any:
        """Take `value` apart as `pickle` would, and put copies of the parts together."""
        recipe = value.__reduce_ex__(4)
        if isinstance(recipe, str):
            return value
        parts: list[Any] = [*recipe, None, None, None]
        make, arguments, state, items, pairs = parts[:5]
        if state is items is pairs is None and len(arguments) == 1 and arguments[0] is type(value):
            return value  # it has no state, so it may be a marker that is known by its identity
        new = self._note(value, self.copy(make)(*map(self.copy, arguments)))
        if new is value:
            return value
        if state is not None and hasattr(new, "__setstate__"):
            new.__setstate__(self.copy(state))
        else:
            for name, each in _attributes(state).items():
                _put(new, name, self.copy(each))
        for item in items or ():
            new.append(self.copy(item))
        for key, item in pairs or ():
            new[self.copy(key)] = self.copy(item)
        if isinstance(new, np.vectorize):
            _put(new, "_ufunc", {})  # the cached ufuncs call the original function
        return new


def is_own(code: Any) -> bool:
    """Return whether a class or a function belongs to this package."""
    return str(code.__module__).startswith("hessframe.")


def _is_library(scope: Mapping[str, Any]) -> bool:
    """Return whether these are the globals of this package, of Python or of an installed one."""
    package, file = str(scope.get("__name__")).partition(".")[0], scope.get("__file__")
    if package in ("__main__", "hessframe"):
        return package == "hessframe"
    return package in sys.stdlib_module_names if file is None else file.startswith(_libraries())


@cache
def _libraries() -> tuple[str, ...]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    folders += [folder for folder in sys.path if str(folder).endswith("-packages")]
    return tuple(os.path.join(folder, "") for folder in folders)


def _is_users(kind: type) -> bool:
    """Return whether `kind` is an ordinary class that the user has written in Python."""
    ordinary = type(kind) in (type, ABCMeta) and _is_in_python(kind)
    return ordinary and not _is_library(getattr(sys.modules.get(kind.__module__), "__dict__", {}))


def _is_plain(kind: type) -> bool:
    """Return whether an object of `kind` consists of nothing but its attributes."""
    return all(base in (object, Generic) or _is_in_python(base) for base in kind.__mro__)


def _is_in_python(kind: type) -> bool:
    return kind.__flags__ & (_HEAP_TYPE | _IMMUTABLE_TYPE) == _HEAP_TYPE


def _is_extension(kind: type) -> bool:
    """Return whether `kind` has a library's base class, whose code may read any attribute."""
    return not all(base in (object, ABC, Generic) or _is_users(base) for base in kind.__mro__)


def _holds_resource(value: Any) -> bool:
    """Return whether `value` stands for something outside Python, which a copy would not own."""
    kind = type(value)
    watchers = (ref.__callback__ for ref in weakref.getweakrefs(value) if type(ref) is weakref.ref)
    return (
        hasattr(kind, "__del__")
        or kind is np.memmap
        or kind.__module__.partition(".")[0] in _SHARED_LIBRARIES
        or any(isinstance(watcher, weakref.finalize) for watcher in watchers)
    )


def _is_stateless(function: FunctionType, cells: tuple[str, ...] = ()) -> bool:
    """Return whether `function` reads only libraries and `cells`. It then needs no copy."""
    scope, code = function.__globals__, function.__code__
    defaults = (*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values())
    return (
        code.co_freevars in ((), cells)
        and not function.__dict__
        and all(type(each) in _CONSTANTS for each in defaults)
        and all(
            _is_library_module(scope[name]) if name in scope else hasattr(builtins, name)
            for name in _names(code)[0]
        )
    )


def _is_stateless_member(member: Any) -> bool:
    if isinstance(member, property | cached_property):
        member = member.fget if isinstance(member, property) else member.func
    elif isinstance(member, FunctionType) and _is_library(member.__globals__):
        member = getattr(member, "__wrapped__", member)  # as `Domain` wraps a user's methods
    return isinstance(member, FunctionType) and _is_stateless(member, ("__class__",))


def _is_library_module(value: Any) -> bool:
    return isinstance(value, ModuleType) and _is_library(value.__dict__)


def _members(kind: type, ignored: frozenset[str]) -> dict[str, Any]:
    """Return the methods and data of a class that may bear on what its objects compute."""
    fields = kind.__dict__.get("__dataclass_fields__", ())  # each object has its own
    return {
        name: each
        for name, each in kind.__dict__.items()
        if (isinstance(each, FunctionType) or not name.startswith(("__", "_abc_")))
        and not isinstance(each, MemberDescriptorType)
        and name not in ignored
        and name not in fields
    }


def _attributes(state: Any) -> dict[str, Any]:
    """Return the attributes in a default `__getstate__`, which keeps slots apart."""
    parts = state if isinstance(state, tuple) else (state,)
    return {name: each for part in parts if part for name, each in part.items()}


def _put(new: Any, name: str, value: Any) -> None:
    """Give an object under construction an attribute, past any property of the same name."""
    if isinstance(getattr(type(new), name, None), MemberDescriptorType):
        object.__setattr__(new, name, value)
    else:
        new.__dict__[name] = value


@lru_cache(1024)
def _names(code: CodeType) -> tuple[frozenset[str], frozenset[str]]:
    """Return the globals and the attributes that `code` may read, nested code included."""
    read, attributes = set[str](), set[str]()
    for step in dis.get_instructions(code):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            read.add(step.argval)
        elif step.opcode in dis.hasname and step.opname != "STORE_ATTR":
            attributes.add(step.argval)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            read, attributes = read | _names(constant)[0], attributes | _names(constant)[1]
    return frozenset(read), frozenset(attributes)


def _is_filled(cell: CellType) -> bool:
    try:
        cell.cell_contents  # noqa: B018 (it raises for a variable that has no value yet)
    except ValueError:
        return False
    return True


def _copied_array(array: np.ndarray) -> np.ndarray:
    if array.nbytes <= LARGE or type(array) is not np.ndarray:
        return array.copy("K")
    known = _large_copies.get(id(array))
    if known is None or known.dtype != array.dtype or not _same_bits(known, array):
        known = _large_copies[id(array)] = array.copy("K")
    return known


def _same_bits(first: np.ndarray, second: np.ndarray) -> bool:
    """Compare as integers, so that NaN equals NaN."""
    if first.dtype.kind == "f" and first.itemsize <= 8:
        first, second = first.view(f"u{first.itemsize}"), second.view(f"u{first.itemsize}")
    return np.array_equal(first, second)
