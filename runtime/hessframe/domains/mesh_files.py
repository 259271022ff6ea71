"""Vertices and faces from a file, which trimesh parses once its text is plain ASCII."""

import codecs
import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from hessframe.errors import InputError
from hessframe.extras import require_extra

_FORMATS = ("stl", "obj", "ply", "off")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_mesh(path: Path) -> tuple[Any, Any]:
    kind = path.suffix.lower().removeprefix(".")
    try:
        content = path.expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"the mesh file {path} cannot be read: {error.strerror}") from None
    if kind not in _FORMATS:
        raise InputError(f"the mesh file {path.name} must end in .stl, .obj, .ply or .off")
    if not content.removeprefix(codecs.BOM_UTF8).strip():
        raise InputError(f"the mesh file {path.name} is empty")

    trimesh = require_extra("trimesh", "mesh")
    plain = {"stl": _plain_stl, "obj": _plain_obj, "ply": _plain_ply, "off": _plain_off}[kind]
    try:
        stream = io.BytesIO(plain(content))
        return arrays_of(trimesh.load(stream, file_type=kind, process=False, skip_materials=True))
    except Exception as error:  # the parsers raise whatever they trip over
        raise InputError(
            f"{path.name} is damaged, or is no {kind.upper()} file: {error}"
        ) from error


def arrays_of(mesh: Any) -> tuple[Any, Any]:
    """The vertices and faces of a trimesh object: a mesh, a scene, or a cloud with no faces."""
    if hasattr(mesh, "geometry") and hasattr(mesh, "graph"):
        vertices, faces = [np.empty((0, 3))], [np.empty((0, 3), dtype=int)]
        for node in mesh.graph.nodes_geometry:
            transform, name = mesh.graph[node]
            points, triangles = arrays_of(mesh.geometry[name])
            faces.append(np.reshape(triangles, (-1, 3)).astype(int) + sum(map(len, vertices)))
            vertices.append(points @ transform[:3, :3].T + transform[:3, 3])
        return np.vstack(vertices), np.vstack(faces)
    if not hasattr(mesh, "vertices"):
        raise InputError(
            "Mesh takes a path, a trimesh object, or vertices and faces, "
            f"but got only a {type(mesh).__name__}"
        )
    return np.asarray(mesh.vertices), np.asarray(getattr(mesh, "faces", []))


def _lines(content: bytes) -> list[str]:
    """The lines that are not blank, with single spaces. Only names and comments are not ASCII."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    text = content.decode(encoding, errors="replace").replace("\x1a", "")
    lines = (" ".join(line.split()) for line in re.split("[\r\n]", text))
    return [line for line in lines if line]


def _encode(lines: list[str]) -> bytes:
    return "\n".join([*lines, ""]).encode("ascii", errors="replace")


def _without_comments(content: bytes) -> list[str]:
    return [kept for line in _lines(content) if (kept := line.partition("#")[0].strip())]


def _plain_stl(content: bytes) -> bytes:
    size = 84 + 50 * int.from_bytes(content[80:84], "little")
    if 84 <= size <= len(content) and b"\0" in content[80:84]:  # text would declare gigabytes
        return bytes(80) + content[80:size]
    lines = [line.lower() for line in _lines(content)]
    if not any(line.startswith(("solid", "facet")) for line in lines[:20]) or "\0" in "".join(
        lines
    ):
        raise ValueError(f"it has {len(content)} bytes, but as binary STL should have {size}")
    # Names go, since a word such as "vertex" in one would be taken for data.
    facets = [
        line for line in lines if not line.startswith(("solid", "endsolid", "end solid", "#"))
    ]
    return _encode(["solid", *facets, "endsolid"])


def _plain_obj(content: bytes) -> bytes:
    """Only the positions and the faces, with every index counted from the start of the file."""
    vertices, faces = [], []
    for line in "\n".join(_without_comments(content)).replace("\\\n", " ").splitlines():
        keyword, *words = line.split() or [""]
        if keyword.lower() == "v":
            vertices.append("v " + " ".join(str(float(word)) for word in words[:3]))
        elif keyword.lower() == "f":
            indices = (int(word.partition("/")[0]) for word in words)
            faces.append(
                "f " + " ".join(str(i + len(vertices) + 1 if i < 0 else i) for i in indices)
            )
    return _encode(vertices + faces)


def _plain_off(content: bytes) -> bytes:
    first, *rest = _without_comments(content)
    return _encode([first.upper(), *rest])


def _plain_ply(content: bytes) -> bytes:
    end = re.search(rb"^end_header[ \t]*\r?\n", content, re.IGNORECASE | re.MULTILINE)
    binary = end and re.search(rb"format\s+binary", content[: end.end()], re.IGNORECASE)
    split = end.end() if end and binary else len(content)
    lines = [line.lower() for line in _lines(content[:split])]
    kept = [line for line in lines if not line.startswith(("comment", "obj_info"))]
    return _encode(kept) + content[split:]
