"""A solution of which each rank holds a part. Whatever needs the whole, all ranks must call."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from hessframe.arrays import Floats, Mask
from hessframe.errors import InputError
from hessframe.io.gridded import gridded_fields
from hessframe.io.saving import checked_ending
from hessframe.io.solutions import write_zarr
from hessframe.lattice import Slab
from hessframe.ranks.reductions import MpiReductions
from hessframe.ranks.relay import write_together
from hessframe.solution import Solution, TransportSolution
from hessframe.solution.integrals import integral
from hessframe.solution.masses import Motion
from hessframe.storage.files import as_path

AT_POINTS = ("points", "values", "control", "contact")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SpreadSolution(Solution):
    _local: Solution  # on the slab and its halo
    _ranks: MpiReductions
    _total: int  # of nodes
    _ends: tuple[float, float]  # the least and the greatest value

    @classmethod
    def of(cls, local: Solution, reduce: MpiReductions) -> Any:
        """Return the solution of which `local` is this rank's part."""
        slab, own = _slab(local), _owned(local, local.points)
        shared = _fields(local, local)
        shared |= {name: shared[name][own] for name in AT_POINTS if shared[name] is not None}
        shared |= {"nodes": int(own[: local.nodes].sum()), "lattice": slab.whole.thin}
        total, ends = int(reduce.sum(shared["nodes"])), reduce.range(shared["values"])
        shared["_beyond"] = shared["_evaluator"] = None
        return cls(**shared, _local=local, _ranks=reduce, _total=total, _ends=ends)

    @property
    def _reduce(self) -> MpiReductions:
        return self._ranks

    def __call__(self, points: ArrayLike, *y_and_z: ArrayLike) -> Floats:
        return self._asked(self._local, points, *y_and_z)

    def gradient(self, points: ArrayLike) -> Floats:
        return self._asked(self._local.gradient, points)

    def hessian(self, points: ArrayLike) -> Floats:
        return self._asked(self._local.hessian, points)

    def integral(self, field: Any = None) -> float:
        def own(*x: Floats) -> Floats:
            points = np.column_stack(x)
            values, mine = np.zeros(len(points)), _owned(self._local, points)
            values[mine] = self._local(points[mine])
            return values

        with self._reduce.together():
            return self._reduce.sum(integral(self, own)) if field is None else integral(self, field)

    def gather(self) -> Any:
        reduce, whole = self._reduce, _fields(self._local, self)
        with reduce.together():
            for name, own in self._cloud().items():
                whole[name] = reduce.collect(own)
        whole["nodes"] = self._total
        return None if reduce.rank else type(self._local)(**whole)

    def save(self, path: str | os.PathLike[str], *, inverse: bool = False) -> None:
        reduce, local, slab = self._reduce, self._local, _slab(self._local)
        with reduce.together():
            if checked_ending(path, isinstance(self, TransportSolution), inverse) != ".zarr":
                self._refuse("any format but .zarr")
            planes = slice(*slab.owned - slab.first)
            parts = {name: [grid[planes]] for name, grid in gridded_fields(local).items()}
            parts |= {f"cloud/{name}": own for name, own in self._cloud().items()}
            if not self.lattice.periodic:
                (severed, homes), shift = local._interpolant.joins, (slab.first, 0, 0)
                severed = severed[slab.owners(severed[:, 0, 0]) == reduce.rank]
                homes = homes[_owned(local, local.points[local.nodes :])]
                for name, cells in (("severed", severed), ("homes", homes)):
                    parts[f"joins/{name}"] = [(cells + shift).astype(np.int32)]
            write_together(reduce, parts, partial(write_zarr, self, as_path(path)))

    def flux(self, where: Any = None) -> float:
        self._refuse("flux")

    def to_grid(self) -> Any:
        self._refuse("to_grid")

    def plot(self, field: Any = None, **options: Any) -> Any:
        self._refuse("plot")

    def __getstate__(self) -> dict[str, Any]:
        self._refuse("pickling")

    def _refuse(self, what: str) -> NoReturn:
        raise InputError(
            f"{what} needs the whole solution, and this one is spread over ranks. Use that of "
            "gather() on rank 0, or save it as .zarr and load it"
        )

    def _asked(self, function: Callable[[Floats], Floats], *given: ArrayLike) -> Floats:
        """Return `function` at this rank's points, each of which is evaluated by its owner."""
        reduce, local = self._reduce, self._local
        with reduce.together():
            rows, shape = self._rows(*given)
            parts = reduce.split(_owners(local, rows))
            asked = reduce.exchange([rows[part] for part in parts])
            ends = np.cumsum([len(each) for each in asked])[:-1]
            found = np.concatenate(reduce.exchange(np.split(function(np.vstack(asked)), ends)))
            found[np.concatenate(parts)] = found.copy()
            return found.reshape(shape + found.shape[1:])[()]

    def _cloud(self) -> dict[str, list[np.ndarray]]:
        arrays = {name: getattr(self, name) for name in AT_POINTS}
        return {name: np.split(a, [self.nodes]) for name, a in arrays.items() if a is not None}

    def _less(self, constant: float) -> Solution:
        return self.of(self._local._less(constant), self._ranks)

    def _unknowns_at(self, points: Floats, q: Any = None) -> None:
        return None

    def _count(self) -> int:
        return self._total

    def _range(self) -> tuple[float, float]:
        return self._ends


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SpreadPlan(SpreadSolution, TransportSolution):
    def map(self, points: ArrayLike) -> Floats:
        assert isinstance(self._local, TransportSolution)
        return self._asked(self._local.map, points)

    def inverse(self, points: ArrayLike) -> Floats:
        self._refuse("inverse")

    def pull_back(self, data: Any) -> Any:
        self._refuse("pull_back")

    def _kantorovich(self, side: int) -> Floats:
        self._refuse("cost_gradient")

    @cached_property
    def _motion(self) -> Motion:
        assert isinstance(self._local, TransportSolution)
        cells, reduce = self._both_masses("density")[0].cells, self._reduce
        centres = cells.points(np.argwhere(np.ones(cells.shape)))
        shifts = self._asked(self._local._shifts, np.array_split(centres, reduce.size)[reduce.rank])
        return self._moving(np.concatenate(reduce.gather(shifts)).reshape(*cells.shape, -1))


def _fields(kind: Solution, solution: Solution) -> dict[str, Any]:
    return {item.name: getattr(solution, item.name) for item in fields(kind)}


def _slab(local: Solution) -> Slab:
    assert local.lattice.slab is not None
    return local.lattice.slab


def _owners(local: Solution, points: Floats) -> Any:
    """Return the rank that owns each point's nearest plane. An odd offset decides all ties."""
    slab = _slab(local)
    places = np.nan_to_num(slab.whole.coordinates(local.domain._wrapped(points))[:, 0])
    return slab.owners(np.floor(places.clip(0, slab.whole.n) + 0.4999871).astype(int) - slab.first)


def _owned(local: Solution, points: Floats) -> Mask:
    return np.asarray(_owners(local, points) == _slab(local).rank)
