"""Read a PLY file. trimesh reads neither triangle strips nor binary polygons of mixed sizes.

A `ValueError` says what is wrong with the file.
"""

import re
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hessframe.arrays import Integers
from hessframe.domains.mesh.polygons import fans, strip_triangles
from hessframe.domains.mesh.reading.text import lines_of, numbers

_TYPES = dict(
    zip(
        "char uchar short ushort int uint float double "  # noqa: SIM905
        "int8 uint8 int16 uint16 int32 uint32 float32 float64 int64 uint64 float16".split(),
        2 * "bBhHiIfd" + "qQe",
        strict=True,
    )
)


class Property(NamedTuple):
    name: str
    code: str  # of its type, for `struct` and NumPy
    count_code: str  # of the length of a list, and empty for a single number


class Element(NamedTuple):
    name: str
    size: int
    properties: list[Property]


def read_ply(content: bytes) -> tuple[Any, Any]:
    end = re.search(rb"end_header[ \t]*\r?\n", content, re.IGNORECASE)
    binary = end and re.search(rb"format\s+binary_(\w+)", content[: end.end()], re.IGNORECASE)
    split = end.end() if end and binary else len(content)
    lines = (line.lower() for line in lines_of(content[:split]))
    lines = (line for line in lines if not line.startswith(("comment", "obj_info")))
    elements = _header(lines)

    tables: dict[str, dict[str, Any]] = {}
    for element in elements:
        if not (element.size and element.properties):
            continue
        if binary:
            order = ">" if b"big" in binary[1].lower() else "<"
            columns, split = _binary_columns(element, content, split, order)
        else:
            columns = _text_columns(element, lines)
        tables[element.name] = {p.name: c for p, c in zip(element.properties, columns, strict=True)}

    if "vertex" not in tables:
        return np.empty((0, 3)), []
    if missing := [axis for axis in "xyz" if axis not in tables["vertex"]]:
        raise ValueError(f"its vertices have no property {missing[0]}")
    faces: list[Integers] = [np.empty((0, 3), dtype=np.int64)]
    for element in elements:
        if element.size and element.name in ("face", "tristrips"):
            lists = [each.name for each in element.properties if each.count_code]
            if not lists:
                raise ValueError(f"its element {element.name} has no list of vertices")
            rows = tables[element.name][min(lists, key=lambda name: "vertex_ind" not in name)]
            if element.name == "tristrips":
                faces += map(strip_triangles, rows)
            else:
                faces.append(fans(rows if isinstance(rows, np.ndarray) else _polygons(rows)))
    return np.column_stack([tables["vertex"][axis] for axis in "xyz"]), np.vstack(faces)


def _polygons(rows: list[Any]) -> list[Any]:
    return [row for row in rows if len(row) > 2]


def _header(lines: Iterator[str]) -> list[Element]:
    if "ply" not in next(lines, ""):
        raise ValueError("its first line should be 'ply'")
    elements: list[Element] = []
    known = set(_TYPES)
    for line in lines:
        match line.split():
            case ["end_header", *_]:
                return elements
            case ["element", name, size] if size.isdecimal():
                elements.append(Element(name, int(size), []))
            case ["property", "list", count, kind, name, *_] if elements and {count, kind} <= known:
                elements[-1].properties.append(Property(name, _TYPES[kind], _TYPES[count]))
            case ["property", kind, name, *_] if elements and kind in known:
                elements[-1].properties.append(Property(name, _TYPES[kind], ""))
            case ["element" | "property", *_]:
                raise ValueError(f"the line {line[:60]!r} of its header is not understood")
    raise ValueError("its header has no line 'end_header'")


def _text_columns(element: Element, lines: Iterator[str]) -> list[Any]:
    columns: list[Any] = [[] for _ in element.properties]
    for done in range(element.size):
        if (line := next(lines, None)) is None:
            raise ValueError(f"it ends after {done} of its {element.size} {element.name} lines")
        values, at = numbers(line.split(), 1), 0
        for column, each in zip(columns, element.properties, strict=True):
            size = values[at] if each.count_code and at < len(values) else 0
            if not 0 <= size < len(values) - at:
                raise ValueError(f"the {element.name} line {line[:60]!r} has too few numbers")
            column.append(values[at + 1 : at + 1 + int(size)] if each.count_code else values[at])
            at += 1 + int(size)
    # Coordinates are rounded to their declared type, so text and binary give the same mesh.
    return [
        np.array(column, np.float32) if each.code == "f" and not each.count_code else column
        for column, each in zip(columns, element.properties, strict=True)
    ]


def _binary_columns(element: Element, content: bytes, at: int, order: str) -> tuple[list[Any], int]:
    """Return the columns of the element that starts at byte `at`, and where the next one starts."""

    def take(code: str, count: int = 1) -> tuple[Any, ...]:
        nonlocal at
        start, at = at, at + count * struct.calcsize(order + code)
        if not start <= at <= len(content):
            raise ValueError(f"it ends within its {element.size} {element.name} records")
        return struct.unpack_from(f"{order}{count}{code}", content, start)

    def record() -> list[Any]:
        return [
            take(each.code, int(take(each.count_code)[0]))
            if each.count_code
            else take(each.code)[0]
            for each in element.properties
        ]

    # Most often all lists are as long as the first, and the records form one array.
    start, first = at, record()
    fields: list[Any] = []
    for index, (each, value) in enumerate(zip(element.properties, first, strict=True)):
        fields += [(f"count{index}", order + each.count_code)] if each.count_code else []
        fields.append((f"value{index}", order + each.code, np.shape(value)))
    stop = start + element.size * np.dtype(fields).itemsize
    if stop <= len(content):
        table = np.frombuffer(content, fields, element.size, start)
        if all(np.ptp(table[name]) == 0 for name, *_ in fields if name.startswith("count")):
            return [table[f"value{index}"] for index in range(len(first))], stop
    records = [first, *(record() for _ in range(element.size - 1))]
    return [list(column) for column in zip(*records, strict=True)], at
