"""Vertices and faces from a file, which trimesh or meshio parses once its text is plain ASCII."""

import codecs
import io
import json
import re
import tempfile
import zipfile
from collections.abc import Callable
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Any

from hessframe.domains.mesh.reading.objects import arrays_of
from hessframe.domains.mesh.reading.ply import read_ply
from hessframe.domains.mesh.reading.text import ascii_of, lines_of, numbers
from hessframe.errors import InputError
from hessframe.extras import require_extra

_FORMATS = ("stl", "obj", "ply", "off", "3mf", "glb", "msh", "vtu")
_CAD_FORMATS = ("step", "stp", "iges", "igs", "brep")
_GLB_COMPRESSIONS = ("KHR_draco_mesh_compression", "EXT_meshopt_compression")


def read_mesh(path: Path) -> tuple[Any, Any]:
    kind = path.suffix.lower().removeprefix(".")
    try:
        content = path.expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"the mesh file {path} cannot be read: {error.strerror}") from None
    if kind not in _FORMATS:
        endings = f"must end in .{', .'.join(_FORMATS[:-1])} or .{_FORMATS[-1]}"
        if kind in _CAD_FORMATS:
            raise InputError(
                f"{path.name} is a CAD model (STEP, IGES or BREP), and a mesh file {endings}. "
                "Convert it: export STL or 3MF from your CAD program or FreeCAD, or run "
                f'gmsh "{path.name}" -2 -o "{path.stem}.stl"'
            )
        raise InputError(
            f"the mesh file {path.name} {endings}. For another format, pass the object that "
            "trimesh.load, meshio.read or pyvista.read gives"
        )
    if not content.removeprefix(codecs.BOM_UTF8).strip():
        raise InputError(f"the mesh file {path.name} is empty")

    try:
        if kind == "ply":
            return read_ply(content)
        return arrays_of((_by_meshio if kind in ("msh", "vtu") else _by_trimesh)(content, kind))
    except (ImportError, MemoryError):
        raise
    except InputError as error:
        raise InputError(f"{path.name} cannot be used: {error}") from None
    except Exception as error:
        # This file's own checks raise a plain ValueError. Parsers raise whatever they trip over,
        # in words that say nothing of the file.
        reason = str(error) if _is_ours(error) else "its contents do not follow that format"
        raise InputError(
            f"{path.name} is damaged, or is no {kind.upper()} file: {reason}"
        ) from error


def _is_ours(error: Exception) -> bool:
    trace = error.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    module = trace.tb_frame.f_globals.get("__name__", "") if trace else ""
    return type(error) is ValueError and module.startswith("hessframe.")


def _by_trimesh(content: bytes, kind: str) -> Any:
    trimesh = require_extra("trimesh", "mesh")
    prepare: dict[str, Callable[[bytes], bytes]] = {
        "stl": _plain_stl,
        "obj": _plain_obj,
        "off": _plain_off,
        "3mf": _checked_3mf,
        "glb": _checked_glb,
    }
    stream = io.BytesIO(prepare[kind](content))
    return trimesh.load(stream, file_type=kind, process=False, skip_materials=True)


def _by_meshio(content: bytes, kind: str) -> Any:
    meshio = require_extra("meshio", "mesh")
    _complete_meshio()
    content = _plain_msh(content) if kind == "msh" else _plain_vtu(content)
    # `meshio.read` ends the process when it fails, and the formats' own readers need a real file.
    reader = meshio.vtu if kind == "vtu" else meshio.ansys if content[:1] == b"(" else meshio.gmsh
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"mesh.{kind}")
        copy.write_bytes(content)
        try:
            mesh = reader.read(str(copy))
        except Exception as error:
            # It also fails on sound files, as on polyhedra in VTK's newer layout.
            way_out = "Pass pyvista.read(path) instead" if kind == "vtu" else "Export it again"
            raise InputError(
                f"either it is damaged, or meshio does not know its layout or its cells. {way_out}"
            ) from error
    declared = sum(map(int, re.findall(rb"<Piece[^>]*NumberOfCells=\W\s*(\d+)", content)))
    if (found := sum(len(block.data) for block in mesh.cells)) < declared:
        raise InputError(
            f"meshio reads only {found} of its {declared} cells. Pass pyvista.read(path) instead"
        )
    return mesh


def _complete_meshio() -> None:
    """Add the kinds of cell that meshio 5.3 lacks in its tables, and would fail on or skip."""
    dimensions = getattr(import_module("meshio._mesh"), "topological_dimension", {})
    sizes = getattr(import_module("meshio._common"), "num_nodes_per_cell", {})
    names = getattr(import_module("meshio._vtk_common"), "vtk_to_meshio_type", {})
    for number, kind, size in ((11, "voxel", 8), (26, "wedge15", 15), (27, "pyramid13", 13)):
        dimensions.setdefault(kind, 3)
        sizes.setdefault(kind, size)
        names.setdefault(number, kind)


def _plain_msh(content: bytes) -> bytes:
    """Return the file with only its geometry, so that names and data cannot break the parser."""
    if content.lstrip()[:1] == b"(" or re.search(rb"\$MeshFormat\s+[\d.]+ 1 ", content[:4096]):
        return content.lstrip()  # Fluent's format, or Gmsh's binary one
    lines, kept = lines_of(content), []
    marks = {line.lower(): place for place, line in enumerate(lines) if line[0] == "$"}
    for section in ("MeshFormat", "Nodes", "Elements"):
        for mark in (f"${section}", f"$End{section}"):
            if mark.lower() not in marks:
                raise ValueError(f"it has no line {mark}")
        body = lines[marks[f"${section.lower()}"] + 1 : marks[f"$end{section.lower()}"]]
        for line in body:
            numbers(line.split(), 1)
        kept += [f"${section}", *body, f"$End{section}"]
    return ascii_of(kept)


def _plain_vtu(content: bytes) -> bytes:
    if b"<AppendedData" in content:  # which may be raw bytes
        return content
    text = re.sub(r"<\?xml.*?\?>", "", "\n".join(lines_of(content)), flags=re.DOTALL)
    if "<VTKFile" not in text:
        raise ValueError("it has no tag <VTKFile>")
    if "</VTKFile>" not in text:
        raise ValueError("it ends before the tag </VTKFile>")
    return ascii_of([text.strip()])


def _checked_3mf(content: bytes) -> bytes:
    for module in ("lxml", "networkx"):  # trimesh needs both for this format
        require_extra(module, "mesh")
    if not zipfile.is_zipfile(io.BytesIO(content)):
        raise ValueError("it is not a whole ZIP archive")
    return content


def _checked_glb(content: bytes) -> bytes:
    if not content.startswith(b"glTF"):
        raise ValueError("it does not start with 'glTF'")
    header = json.loads(content[20 : 20 + int.from_bytes(content[12:16], "little")])
    for extension in set(header.get("extensionsRequired", [])) & set(_GLB_COMPRESSIONS):
        raise InputError(f"it is compressed with {extension}. Export it without compression")
    return content


def _without_comments(content: bytes) -> list[str]:
    return [kept for line in lines_of(content) if (kept := line.partition("#")[0].strip())]


def _plain_stl(content: bytes) -> bytes:
    size = 84 + 50 * int.from_bytes(content[80:84], "little")
    if 84 <= size <= len(content) and b"\0" in content[80:84]:  # text would declare gigabytes
        return bytes(80) + content[80:size]
    lines = [line.lower() for line in lines_of(content)]
    if not any(line.startswith(("solid", "facet")) for line in lines[:20]) or "\0" in "".join(
        lines
    ):
        raise ValueError(f"it has {len(content)} bytes, but as binary STL should have {size}")
    # Drop the names, since a word such as "vertex" in one would be taken for data.
    facets = [
        line for line in lines if not line.startswith(("solid", "endsolid", "end solid", "#"))
    ]
    for line in facets:
        if line.startswith("vertex"):
            numbers(line.split()[1:4], 3)
    return ascii_of(["solid", *facets, "endsolid"])


def _plain_obj(content: bytes) -> bytes:
    """Return the file with only its positions and triangles, and with absolute indices."""
    vertices, faces = [], []
    for line in "\n".join(_without_comments(content)).replace("\\\n", " ").splitlines():
        keyword, *words = line.split() or [""]
        if keyword.lower() == "v":
            x, y, z = numbers(words[:3], 3)
            vertices.append(f"v {x} {y} {z}")
        elif keyword.lower() == "f":
            indices = map(int, numbers([word.partition("/")[0] for word in words], 0))
            faces += _fan("f", [i + len(vertices) + 1 if i < 0 else i for i in indices])
    return ascii_of(vertices + faces)


def _plain_off(content: bytes) -> bytes:
    """Return the file with its polygons triangulated, since trimesh reads at most four corners."""
    text = re.sub(r"^[A-Z]*OFF\s*", "", "\n".join(_without_comments(content)), flags=re.IGNORECASE)
    counts, *lines = text.splitlines() or [""]
    vertices, polygons = map(int, numbers(counts.split()[:2], 2))
    if len(lines) < vertices + polygons:
        raise ValueError("it ends before its last face")
    for line in lines[:vertices]:
        numbers(line.split()[:3], 3)
    faces = []
    for line in lines[vertices : vertices + polygons]:
        size = int(numbers(line.split()[:1], 1)[0])
        faces += _fan("3", list(map(int, numbers(line.split()[: size + 1], size + 1)[1:])))
    return ascii_of(["OFF", f"{vertices} {len(faces)} 0", *lines[:vertices], *faces])


def _fan(prefix: str, corners: list[Any]) -> list[str]:
    return [f"{prefix} {corners[0]} {a} {b}" for a, b in pairwise(corners[1:])]
