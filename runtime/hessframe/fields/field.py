"""A user's data under the name that it was given, checked wherever it is evaluated."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hessframe.arrays import Floats
from hessframe.checks import array_hint, finite_array, real_array, require, require_same_dimension
from hessframe.errors import InputError
from hessframe.fields.sampled import Sampled
from hessframe.machine.threads import call_user

if TYPE_CHECKING:
    from hessframe.domains.domain import Domain

Data = float | Callable[..., Any]


@dataclass(frozen=True)
class Field:
    """`data` is a number, or a function of the arrays x, y, z (or x, y) such as a `Sampled`.

    `shape` is that of the value at one point: (3, 3) for a field of matrices, which may also be
    given entry by entry. `infinity` is the one infinite value that it may take, if any.
    """

    data: Any
    name: str
    shape: tuple[int, ...] = ()
    infinity: float | None = None

    def __post_init__(self) -> None:
        if getattr(getattr(self.data, "_reduce", None), "distributed", False):
            raise InputError(
                f"{self.name} is a solution that is spread over ranks: save and load it"
            )
        if not callable(self.data):
            object.__setattr__(self, "data", self._entries() or self._constant())

    def __call__(self, points: Floats, *more: Floats) -> Floats:
        """Return the finite values at `points` (m, 3). `more` are further arguments."""
        values = self.unchecked(points, *more)
        valid, rule = np.isfinite(values), f"{self.name} must be finite"
        if self.infinity is not None:
            valid, rule = valid | (values == self.infinity), f"{rule} or {self.infinity:+}"
        if not valid.all():
            by_point = np.asarray(valid.reshape(len(points), -1).all(axis=1))
            require(by_point, points, rule, None if self.shape else values)
        return values

    @property
    def is_constant(self) -> bool:
        return isinstance(self.data, np.ndarray)

    def broadcast(self, points: Floats) -> Floats:
        """Return the finite values at `points`: for a constant, as a read-only view of it."""
        if self.is_constant:
            return np.broadcast_to(self.data, (len(points), *self.shape))
        return self(points)

    def unchecked(self, points: Floats, *more: Floats) -> Floats:
        """Return the values at `points`, real and of the right shape but perhaps not finite."""
        shape = (len(points), *self.shape)
        if isinstance(self.data, tuple):
            return np.stack([entry.unchecked(points) for entry in self.data], axis=1)
        if not callable(self.data) or not len(points):
            return np.full(shape, 0.0 if callable(self.data) else self.data)
        if self.shape[:1] == (len(points),):  # the points could not be told from the components
            return self.unchecked(np.vstack([points, points[-1]]))[:-1]
        # Copies, since the function may write to its arguments.
        result = self._call(
            points.shape[1], *np.array(points.T, order="C"), *(each.copy() for each in more)
        )
        return np.array(self._shaped(result, shape), order="C")

    def repeated_over(self, domain: Domain) -> Field:
        """Return the field with its samples repeated, if they fill one period of `domain`."""
        if isinstance(self.data, tuple):
            return replace(self, data=tuple(entry.repeated_over(domain) for entry in self.data))
        if isinstance(self.data, Sampled):
            return replace(self, data=self.data._repeated_over(domain))
        return self

    def require_covers(self, domain: Domain, margin: float = 0.0) -> None:
        """Refuse samples that stop short of `domain`, or are NaN over `margin` inside it."""
        for entry in self.data if isinstance(self.data, tuple) else ():
            entry.require_covers(domain, margin)
        if isinstance(self.data, Sampled):
            require_same_dimension(**{self.name: len(self.data.shape), "domain": domain._dimension})
            try:
                self.data._require_covers(domain, margin)
            except InputError as error:
                raise InputError(f"{self.name}: {error}") from None

    def in_dimension(self, dimension: int) -> Field:
        """Return a field of vectors or matrices with the size that `dimension` asks for."""
        if not callable(self.data):
            require_same_dimension(**{self.name: self.shape[0], "domain": dimension})
        return replace(self, shape=(dimension,) * len(self.shape)) if callable(self.data) else self

    @cached_property
    def arguments(self) -> tuple[str, ...]:
        """The names of the positional arguments that the function needs, as far as it tells."""
        function = self.data.pyfunc if isinstance(self.data, np.vectorize) else self.data
        if isinstance(function, np.ufunc):
            return ("",) * function.nin
        try:
            parameters = inspect.signature(function).parameters.values()
        except (TypeError, ValueError):
            return ()
        positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
        return tuple(p.name for p in parameters if p.kind in positional and p.default is p.empty)

    def __repr__(self) -> str:
        if callable(self.data):
            return getattr(self.data, "__name__", None) or repr(self.data).partition("\n")[0]
        return repr(list(self.data) if isinstance(self.data, tuple) else self.data.tolist())

    def _entries(self) -> tuple[Field, ...]:
        """Return the rows or components, if `data` lists them and a function is among them."""
        if not self.shape or not _holds_function(self.data):
            return ()
        if len(self.data) != self.shape[0]:
            raise InputError(f"{self.name} must have {self.shape[0]} entries, not {len(self.data)}")
        return tuple(
            entry
            if isinstance(entry, Field)
            else Field(entry, f"{self.name}[{index}]", self.shape[1:])
            for index, entry in enumerate(self.data)
        )

    def _constant(self) -> Floats:
        array = real_array(self.data, self.name)
        if not self.shape and array.ndim in (2, 3):
            raise InputError(f"{self.name} is a bare array: pass hf.Sampled(array, lower, upper)")
        if array.shape == () and array == self.infinity:
            return array.copy()
        return finite_array(array, self.name, self.shape)

    def _call(self, dimension: int, *arguments: Floats) -> Any:
        rule = (
            f"{self.name} must be a function of {len(arguments)} NumPy arrays "
            f"({', '.join('xyz'[:dimension])} first) where domain has {dimension} dimensions"
        )
        if isinstance(self.data, np.ufunc) and self.data.nin != len(arguments):
            # NumPy would take the last argument for the output, and say nothing.
            raise InputError(f"{rule}, but {self!r} takes {self.data.nin}")
        try:
            with np.errstate(all="ignore"):
                return call_user(self.data, *arguments)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{rule}, but calling it so raised: {error}.{array_hint(error)}"
            ) from error

    def _shaped(self, result: Any, shape: tuple[int, ...]) -> Floats:
        """Return `result`, which may be constant or list components, with a row for each point."""
        count, *inner = shape
        if inner and isinstance(result, list | tuple) and len(result) == inner[0]:
            return np.stack([self._shaped(each, (count, *inner[1:])) for each in result], axis=1)
        values = real_array(result, self.name)
        if values.shape == (*inner, count):
            return np.moveaxis(values, -1, 0)
        if values.shape not in (shape, shape[1:]):
            raise InputError(
                f"{self.name} must return shape {(count, *self.shape)} for {count} points, "
                f"not {values.shape}"
            )
        return np.broadcast_to(values, shape)


def _holds_function(data: Any) -> bool:
    return isinstance(data, list | tuple) and any(
        callable(entry) or _holds_function(entry) for entry in data
    )
