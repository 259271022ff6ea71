"""Cut the faces of a mesh where they meet, into pieces that are wholly buried or wholly exposed."""

from dataclasses import dataclass

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.domains.mesh.edges import SEAM, areas
from hessframe.domains.queries.triangle_cuts import TOUCHED, cut, meetings
from hessframe.domains.queries.triangles import Triangles
from hessframe.domains.queries.vectors import length
from hessframe.machine.threads import in_blocks

_BLOCK = 1 << 13
_OFF_CENTRE = np.array([0.2593, 0.4196, 0.3211])  # another part may touch the centre of a face


@dataclass(frozen=True, eq=False)
class Pieces:
    """Convex polygons. A face that nothing cuts is one piece, and a face without area none."""

    met: Integers  # rows (face, other face, how they meet)
    outlines: Floats  # the corners of one piece after another
    sizes: Integers  # how many corners each piece has
    faces: Integers  # the face that it is part of
    samples: Floats  # a point well within it
    widths: Floats
    gaps: Floats  # the distance to the furthest face that is flush with it, or −1 if none is
    repeated: Mask  # whether an earlier face is flush with it

    def triangles(self, chosen: Mask) -> tuple[Floats, Integers]:
        """Return triangles (m, 3, 3) that fill the chosen pieces, and the piece of each."""
        counts = np.where(chosen, self.sizes - 2, 0)
        pieces = np.repeat(np.arange(len(counts)), counts)
        first = (np.cumsum(self.sizes) - self.sizes)[pieces]
        second = first + 1 + np.arange(len(pieces)) - (np.cumsum(counts) - counts)[pieces]
        return self.outlines[np.column_stack([first, second, second + 1])], pieces


def cut_faces(given: Triangles, shells: Integers) -> Pieces:
    met = _meetings(given, shells)
    cutting = met[met[:, 2] != TOUCHED]
    nothing = np.empty((0, 3)), np.empty((0, 5)), np.empty((0, 3), np.int64)
    # Most meshes have nothing to cut, and so need not compile that kernel.
    outlines, measures, table = (
        cut(given.tree, cutting, given.rounding) if len(cutting) else nothing
    )

    whole = np.setdiff1d(np.flatnonzero(np.isfinite(given.normals[:, 0])), table[:, 0])
    corners = given.corners[whole]
    perimeters = length(corners - np.roll(corners, 1, axis=1)).sum(axis=1)
    return Pieces(
        met=met,
        outlines=np.vstack([corners.reshape(-1, 3), outlines + given.middle]),
        sizes=np.r_[np.full(len(whole), 3), table[:, 1]],
        faces=np.r_[whole, table[:, 0]],
        samples=np.vstack([_OFF_CENTRE @ given.tree.corners[whole], measures[:, :3]])
        + given.middle,
        widths=np.r_[4 * areas(corners) / perimeters, measures[:, 3]],
        gaps=np.r_[np.full(len(whole), -1.0), measures[:, 4]],
        repeated=np.r_[np.zeros(len(whole), dtype=bool), table[:, 2] < table[:, 0]],
    )


def _meetings(given: Triangles, shells: Integers) -> Integers:
    seam = max(SEAM * float(np.ptp(given.corners, axis=(0, 1)).max()), given.rounding)

    def search(start: int, stop: int, room: int = 8 * _BLOCK) -> Integers:
        found = np.empty((room, 3), dtype=np.int64)
        count = meetings(given.tree, shells, start, stop, given.rounding, seam, found)
        return found[:count].copy() if count <= room else search(start, stop, count)

    return np.vstack(in_blocks(search, len(shells), _BLOCK))
