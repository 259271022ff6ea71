"""A user's data under the name that it was given, checked wherever it is evaluated."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hessframe.arrays import Floats
from hessframe.checks import finite_array, real_array, require
from hessframe.errors import InputError
from hessframe.fields.sampled import Sampled

if TYPE_CHECKING:
    from hessframe.domains.domain import Domain

Data = float | Callable[..., Any]


@dataclass(frozen=True)
class Field:
    """`data` is a number, or a function of the arrays x, y, z such as a `Sampled`.

    `shape` is that of the value at one point: (3, 3) for a field of matrices.
    """

    data: Any
    name: str
    shape: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if callable(self.data):
            return
        if not self.shape and real_array(self.data, self.name).ndim == 3:
            raise InputError(f"{self.name} is a bare array: pass hf.Sampled(array, lower, upper)")
        object.__setattr__(self, "data", finite_array(self.data, self.name, self.shape))

    def __call__(self, points: Floats, *more: Floats) -> Floats:
        """The finite values at `points` (m, 3). `more` are further arguments of the function."""
        values = self.unchecked(points, *more)
        finite = np.asarray(np.isfinite(values).all(axis=tuple(range(1, values.ndim))))
        require(finite, points, f"{self.name} must be finite", None if self.shape else values)
        return values

    def unchecked(self, points: Floats, *more: Floats) -> Floats:
        """The values at `points`, real and of the right shape but perhaps not finite."""
        shape = (len(points), *self.shape)
        if not callable(self.data) or not len(points):
            return np.full(shape, 0.0 if callable(self.data) else self.data)
        arguments = (*np.array(points.T, order="C"), *more)
        try:
            with np.errstate(all="ignore"):
                result = self.data(*arguments)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{self.name} must be a function of {len(arguments)} NumPy arrays, "
                f"starting with x, y, z, but calling it so raised: {error}"
            ) from error
        values = real_array(result, self.name)
        if values.shape not in (shape, self.shape):
            raise InputError(
                f"{self.name} must return shape {shape} for {len(points)} points, "
                f"not {values.shape}"
            )
        return np.require(np.broadcast_to(values, shape), requirements=["C", "W"])

    def require_covers(self, domain: Domain, margin: float = 0.0) -> None:
        """Refuse samples that stop short of `domain`, or are NaN over `margin` inside it."""
        if isinstance(self.data, Sampled):
            try:
                self.data._require_covers(domain, margin)
            except InputError as error:
                raise InputError(f"{self.name}: {error}") from None

    @property
    def arguments(self) -> int:
        """How many positional arguments the function needs: 3 unless it asks for more."""
        try:
            parameters = inspect.signature(self.data).parameters.values()
        except (TypeError, ValueError):
            return 3
        positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
        return max(3, sum(p.kind in positional and p.default is p.empty for p in parameters))

    def __repr__(self) -> str:
        if callable(self.data):
            return getattr(self.data, "__name__", None) or repr(self.data)
        return repr(self.data.tolist())
