"""What a file says about its samples besides their places, and what a saved result must repeat."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hessframe.arrays import Floats

METRES = {"km": 1e3, "m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9}
METRES |= {"Å": 1e-10, "pm": 1e-12, "in": 0.0254, "ft": 0.3048}
_PREFIXES = {
    "kilo": "k",
    "deci": "d",
    "centi": "c",
    "milli": "m",
    "micro": "µ",
    "nano": "n",
    "": "",
}
_SPELLINGS = {unit.lower(): unit for unit in METRES}
_SPELLINGS |= {
    long + end: f"{short}m" for long, short in _PREFIXES.items() for end in ("meter", "metre")
}
# The first two have a Greek mu, and the escape that ImageJ writes for the micro sign.
_SPELLINGS |= dict.fromkeys(["\u03bcm", "\\u00b5m", "um", "micron"], "µm")
_SPELLINGS |= {"angstrom": "Å", "inch": "in", "inche": "in", "foot": "ft", "feet": "ft"}


def unit_named(name: Any) -> str | None:
    """Return the key of `METRES` that `name` spells, or None if it is no unit of length."""
    return _SPELLINGS.get(str(name).strip().lower().removesuffix("s")) if name != "ms" else None


def ratio(unit: str | None, other: str | None) -> float:
    """Return the length of `unit` in the `other` one. An unknown unit is taken to be the same."""
    return 1.0 if unit is None or other is None else METRES[unit] / METRES[other]


class Conventions(NamedTuple):
    unit: str | None = None  # of length
    codes: tuple[int, int] | None = None  # of NIfTI's qform and sform
    # NIfTI holds two placements. If they differ, this (4, 4) takes the sform's to the qform's.
    to_qform: Floats | None = None

    def in_unit(self, unit: str | None) -> Conventions:
        scale = np.append(np.full(3, ratio(self.unit, unit)), 1)
        moved = None if self.to_qform is None else self.to_qform * scale[:, None] / scale
        return Conventions(unit or self.unit, self.codes, moved)

    def described(self) -> dict[str, Any]:
        """Return those that are known, for a store's attributes."""
        return {name: value for name, value in self._asdict().items() if value is not None}

    @staticmethod
    def of(described: dict[str, Any]) -> Conventions:
        codes, moved = described.get("codes"), described.get("to_qform")
        return Conventions(
            unit_named(described.get("unit")),
            None if codes is None else (int(codes[0]), int(codes[1])),
            None if moved is None else np.array(moved, float).reshape(4, 4),
        )
