"""A solution as a zarr store, and back. docs/solution-format.md describes the format.

The root holds the gridded fields, for other programs. `load` needs only the subgroups: the points
with their values, how the domain joins them, and a description of each domain.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np

from hessframe.arrays import Floats
from hessframe.domains.stored.description import describe, rebuild
from hessframe.errors import TableError
from hessframe.io.gridded import gridded_fields
from hessframe.io.plans import plan_contents, plan_from
from hessframe.lattice import Lattice
from hessframe.machine.interrupts import interruptible
from hessframe.numerics.quadratic import Quadratic
from hessframe.solution import Solution, TransportSolution
from hessframe.solution.conservative import ConservativePlan
from hessframe.solution.interpolation.visibility import Joins
from hessframe.storage import Store, read_store, write_store

KIND = "solution"
VERSION = 3  # 2 had no densities, conservative plans, planes or periods
_REMEDY = "Give the path of a store written by save('NAME.zarr'), or restore it from a copy."
_FACTS = ("c", "width", "method", "converged", "residual", "iterations")
_AT_POINTS = ("points", "values", "control", "contact")
_LATER_FACTS = ("order", "error")  # since version 3
_RECORDS = ("settings", "timings", "history")


def write_zarr(solution: Solution, path: Path, large: dict[str, Any] | None = None) -> None:
    """Write `solution` as a zarr store.

    `large` supplies the gridded fields and the point cloud, if this process does not hold them.
    """
    lattice = solution.lattice
    attributes = {name: getattr(solution, name) for name in _FACTS + _LATER_FACTS + _RECORDS}
    attributes["lattice"] = {"origin": lattice.origin, "h": lattice.h, "shape": lattice.shape}

    if any(lattice.periods):
        attributes["lattice"] |= {"periods": lattice.periods, "stretch": lattice.stretch}
    if solution.c is not None:
        attributes["up_to_constant"] = bool(solution._up_to_constant)
    if solution._background is not None:
        attributes["background"] = solution._background.matrix
    large = large or gridded_fields(solution) | _cloud(solution)
    arrays = {name: large[name] for name in large if "/" not in name}
    names = "xyz"[: lattice.dimension]
    dimensions = {name: (*names, "component")[: len(arrays[name].shape)] for name in arrays}
    for name, axis in zip(names, lattice.axes, strict=True):
        arrays[name], dimensions[name] = axis, (name,)
    if isinstance(solution, TransportSolution):
        facts, parts = plan_contents(solution)
        attributes, arrays = attributes | facts, arrays | parts
    if not isinstance(solution, ConservativePlan):
        attributes["nodes"], arrays = solution._count(), large | arrays

    attributes["domains"] = {}
    for role, (domain, resolving) in solution._domains().items():
        attributes["domains"][role], parts = describe(domain, resolving)
        arrays |= {f"domains/{role}/{name}": part for name, part in parts.items()}
    for name in arrays.keys() - dimensions.keys():  # xarray needs a name for every axis
        own = [f"{name.rpartition('/')[2]}_{axis}" for axis in range(len(arrays[name].shape))]
        dimensions[name] = ("point", *own[1:]) if name.startswith("cloud/") else tuple(own)
    write_store(path, KIND, VERSION, attributes, arrays, dimensions, flat=True)


def _cloud(solution: Solution) -> dict[str, np.ndarray]:
    if isinstance(solution, ConservativePlan):
        return {}
    arrays = {f"cloud/{name}": getattr(solution, name) for name in _AT_POINTS}
    joins = {} if solution.lattice.periodic else solution._interpolant.joins._asdict()
    for name, array in joins.items():
        arrays[f"joins/{name}"] = array.astype(np.int32)
    return {name: array for name, array in arrays.items() if array is not None}


@interruptible
def load(path: str | os.PathLike[str]) -> Solution:
    """Return the solution that `save` wrote. Raise a `TableError` if it is damaged.

    Args:
        path: The folder of the store, or a zip file that holds it.

    Examples:
        >>> u = hf.solve(hf.Poisson(6), hf.Ball(), hf.Dirichlet(0), n=8)
        >>> u.save("u.zarr")
        >>> np.array_equal(hf.load("u.zarr").values, u.values)
        True
    """
    store = read_store(path, KIND, VERSION, _REMEDY)
    try:
        return _solution(store)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise TableError(f"{path} is not a whole solution ({error!r}). {_REMEDY}") from None


def _solution(store: Store) -> Solution:
    attributes, box = store.attributes, store.attributes["lattice"]
    fields: dict[str, Any] = {name: attributes[name] for name in _FACTS + _RECORDS}
    fields |= {name: attributes[name] for name in _LATER_FACTS if name in attributes}
    fields["history"] = tuple(fields["history"])
    fields["_up_to_constant"] = attributes.get("up_to_constant", fields["c"] is not None)
    parts: dict[str, Any] = {key: tuple(box[key]) for key in box.keys() - {"origin", "h"}}
    fields["lattice"] = lattice = Lattice(np.array(box["origin"], float), box["h"], **parts)
    if "background" in attributes:
        fields["_background"] = Quadratic(np.array(attributes["background"], float))
    if "potentials" not in attributes:
        joins = {name: part.astype(np.int64) for name, part in _group(store, "joins").items()}
        fields |= _group(store, "cloud") | {"nodes": attributes["nodes"]}
        fields["_joins"] = None if lattice.periodic else Joins(**joins)
        _require_consistent(**fields)
    for role, description in attributes["domains"].items():
        fields[role] = rebuild(description, _group(store, f"domains/{role}"))
    if "transport" in attributes:
        return plan_from(fields, attributes, store.arrays)
    return Solution(**fields)


def _group(store: Store, group: str) -> dict[str, np.ndarray]:
    return {
        name.removeprefix(f"{group}/"): array
        for name, array in store.arrays.items()
        if name.startswith(f"{group}/")
    }


def _require_consistent(
    points: Floats, values: Floats, nodes: int, lattice: Lattice, _joins: Joins | None, **_: Any
) -> None:
    """Raise a `ValueError` if the arrays do not fit one another or the lattice.

    Checksums do not show that the writer was correct, and kernels check no index.
    """
    homes = (len(values) - nodes, 3)
    if points.shape != (len(values), lattice.dimension) or (_joins and _joins.homes.shape != homes):
        raise ValueError("its arrays differ in length")
    if _joins is None:
        return
    cells = np.concatenate([_joins.homes, _joins.severed.reshape(-1, 3)])
    if ((cells < 0) | (cells >= lattice.shape)).any():
        raise ValueError("its joins lie off the lattice")
