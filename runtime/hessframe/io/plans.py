"""What a transport plan stores beyond a solution: its masses, and the conservative potentials."""

from copy import copy
from functools import partial
from typing import Any

import numpy as np

from hessframe.fields.conventions import Conventions
from hessframe.fields.voxels import Voxels
from hessframe.solution import TransportSolution
from hessframe.solution.conservative import ConservativePlan
from hessframe.solution.masses import Masses
from hessframe.solution.potential import Potential, Table

Arrays = dict[str, np.ndarray]

_ROLES = ("source", "target")
_PLACING = ("frame", "start", "end", "dilation")
_SCALES = ("first", "spacing", "stretch")


def plan_contents(plan: TransportSolution) -> tuple[dict[str, Any], Arrays]:
    """Return the attributes and the arrays that a plan stores beyond those of a solution."""
    facts: dict[str, Any] = {"transport": {"cost": plan.cost, "mismatch": plan.mismatch}}
    if any(described := [each.described() for each in plan._conventions]):
        facts["conventions"] = dict(zip(_ROLES, described, strict=True))
    arrays: Arrays = {}
    for role, masses in zip(_ROLES, plan._masses or (), strict=False):
        grids = {"cells": _described(masses.cells), "shown": _described(masses.shown)}
        facts.setdefault("masses", {})[role] = grids
        arrays[f"masses/{role}"] = masses.values
    if isinstance(plan, ConservativePlan):
        for role, potential in zip(_ROLES, (plan._forth, plan._back), strict=True):
            table = potential.table
            numbers = {name: getattr(potential, name) for name in _PLACING}
            numbers |= {name: getattr(table, name) for name in (*_SCALES, "epsilon")}
            numbers |= {} if potential.periods is None else {"periods": potential.periods}
            facts.setdefault("potentials", {})[role] = numbers
            arrays[f"potentials/{role}/heights"] = table.heights
            arrays[f"potentials/{role}/shifts"] = table.shifts
    return facts, arrays


def plan_from(fields: dict[str, Any], facts: dict[str, Any], arrays: Arrays) -> TransportSolution:
    """Return the plan that `plan_contents` stored, given the `fields` of its `Solution`."""
    fields = fields | facts["transport"]
    if "conventions" in facts:
        fields["_conventions"] = tuple(
            Conventions.of(facts["conventions"][role]) for role in _ROLES
        )
    if "masses" in facts:
        fields["_masses"] = tuple(
            _masses(facts["masses"][role], arrays[f"masses/{role}"]) for role in _ROLES
        )
    if "potentials" not in facts:
        return TransportSolution(**fields)
    first, last = (_potential(facts["potentials"][role], arrays, role) for role in _ROLES)
    return ConservativePlan(**fields, _forth=first, _find_back=partial(copy, last))


def _described(voxels: Voxels) -> dict[str, Any]:
    names = "affine", "shape", "cell_centered", "periodic"
    return {name: getattr(voxels, name) for name in names}


def _masses(grids: dict[str, Any], values: np.ndarray) -> Masses:
    cells, shown = (
        Voxels(
            np.array(grid["affine"], float),
            tuple(grid["shape"]),
            grid["cell_centered"],
            tuple(grid.get("periodic", ())),
        )
        for grid in (grids["cells"], grids["shown"])
    )
    if values.shape != cells.shape:
        raise ValueError("its masses do not fit their cells")
    return Masses(values, cells, shown)


def _potential(numbers: dict[str, Any], arrays: Arrays, role: str) -> Potential:
    heights, shifts = (arrays[f"potentials/{role}/{name}"] for name in ("heights", "shifts"))
    d = heights.ndim
    if d not in (2, 3) or min(heights.shape) < 2 or shifts.shape != (*heights.shape, d):
        raise ValueError("its potential and map differ in shape")  # kernels check no index
    first, spacing, stretch = (np.array(numbers[name], float).reshape(d) for name in _SCALES)
    table = Table(heights, shifts, first, spacing, stretch, float(numbers["epsilon"]))
    frame = np.array(numbers["frame"], float).reshape(d, d)
    start, end, dilation = (np.array(numbers[name], float).reshape(d) for name in _PLACING[1:])
    periods = np.array(numbers["periods"], float) if "periods" in numbers else None
    return Potential(table, frame, start, end, dilation, periods)
