"""The true boundary of a mesh: the pieces of its faces that have the solid on just one side."""

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.checks import format_point
from hessframe.domains.mesh.pieces import Pieces
from hessframe.domains.queries.triangle_cuts import CUT, FLUSH
from hessframe.domains.queries.triangle_queries import Shells
from hessframe.domains.queries.triangles import Triangles
from hessframe.errors import InputError, warn_of_accuracy

_PROBE = 100  # in units of the rounding: a point so far off a face is surely on one side of it
# Faces that are flush up to a file's precision leave cracks at their rims, where only one of them
# is kept. A crack is narrower than this many times the greatest distance between the faces.
_CRACK = 4


def true_boundary(
    given: Triangles, shells: Shells, pieces: Pieces, name: str
) -> tuple[Triangles, Floats, Triangles | None]:
    """Return the boundary, its outward normals, and the buried faces where parts touch or None."""
    normals, probe = given.normals[pieces.faces], _PROBE * given.rounding

    def sides(which: Mask | slice, depths: Floats) -> Mask:
        points, steps = pieces.samples[which], depths[:, None] * normals[which]
        return np.array([given.encloses(points + way * steps, shells) for way in (1, -1)])

    # A probe steps over the faces that are flush, unless they bound a very thin plate.
    solid = sides(slice(None), probe + 2 * np.maximum(pieces.gaps, 0))
    plate = (pieces.gaps > probe) & ~solid.any(axis=0)
    solid[:, plate] = sides(plate, np.full(plate.sum(), probe))
    ahead, behind = solid
    exposed = (ahead != behind) & (plate | ~pieces.repeated)
    if not exposed.any():
        raise InputError(f"{name} encloses no volume: its faces lie flat against one another")
    _warn_of_unoriented(shells, pieces, ~ahead & ~behind, name)
    outwards = np.where(ahead[:, None], -normals, normals)

    # Ignore slivers narrower than the probe's length, which may have been misclassified.
    if (pieces.met[:, 2] < CUT).all() and (exposed | (pieces.widths < probe)).all():
        of_faces = given.normals.copy()
        of_faces[pieces.faces] = outwards
        return given, of_faces, None

    merged = (pieces.gaps >= 0) & ~exposed
    slack = _CRACK * _mismatch(given, pieces.met, pieces.faces[merged])
    # Where several joints meet, strips as narrow as the cracks face one another inside the solid.
    wide = pieces.widths > slack / 2
    corners, owners = pieces.triangles(exposed & wide if (exposed & wide).any() else exposed)
    surface = Triangles(corners, normals[owners], slack)
    outwards = outwards[owners][surface.order]
    corners, owners = pieces.triangles(merged & ahead & behind & ~pieces.repeated)
    joints = Triangles(corners, normals[owners], surface.slack) if len(corners) else None
    return surface, outwards, joints


def _mismatch(given: Triangles, met: Integers, faces: Integers) -> float:
    """Return the greatest distance between one of `faces` and a face that is flush with it."""
    pairs = met[(met[:, 2] == FLUSH) & np.isin(met[:, 0], faces), :2]
    planes, corners = given.tree.planes[pairs, 0], given.tree.corners[pairs[:, ::-1]]
    heights = np.einsum("pfi,pfci->pfc", planes[..., :3], corners) - planes[..., 3:]
    return float(np.abs(heights).max(axis=2).min(axis=1).max(initial=0))


def _warn_of_unoriented(shells: Shells, pieces: Pieces, outside: Mask, name: str) -> None:
    """Warn if an unoriented shell overlaps itself, since the overlap counts as outside."""
    first, second = shells.of_face[pieces.met[:, :2]].T
    crossed = pieces.met[(first == second) & (pieces.met[:, 2] == CUT), 0]
    suspect = np.where(pieces.gaps < 0, np.isin(pieces.faces, crossed), outside)
    suspect &= ~shells.oriented[shells.of_face[pieces.faces]]
    if suspect.any():
        warn_of_accuracy(
            f"{name} overlaps itself near {format_point(pieces.samples[suspect][0])}, and its "
            "faces there cannot be sorted into parts, so what they enclose twice counts as "
            "outside. Turn all faces outwards in a mesh editor"
        )
