"""Deposit masses on the cells of a grid.

No mass is lost: the outermost cells reach to infinity, or else the axis wraps.

Positions are in the indices of that grid, where the cell i spans i ± ½.
"""

import numpy as np

from hessframe.arrays import Floats
from hessframe.fields.voxels import Voxels, solid_affine
from hessframe.lattice import lifted
from hessframe.machine.compiler import inner_kernel, kernel
from hessframe.machine.threads import in_blocks

MIN_THREADED_CELLS = 30_000  # fewer are not worth a second thread
# The map counts as torn where one neighbour lands this many times as far from a cell as the other.
TEAR_RATIO = 3.0
MOST_PARTS = 6  # along an axis, into which a sheared cell is cut


def deposit_points(points: Floats, masses: Floats, onto: Voxels) -> Floats:
    """Return the masses on `onto`, with each point spread over a cube the size of a cell.

    That is cloud-in-cell deposition, which keeps the centre of mass.
    """
    out = np.zeros(onto.shape)
    _deposit_points(lifted(onto.indices(points)), masses, np.atleast_3d(out))
    return out


def deposit_cells(
    masses: Floats,
    placing: Floats,
    onto: Voxels,
    shifts: Floats | None = None,
    turn: Floats | None = None,
) -> Floats:
    """Return the masses on `onto` after their cells have moved.

    The cell at the index i moves to placing·(i, 1) + turn·shifts[i], and deforms to match. In space
    `placing` is (4, 4), `shifts` (..., 3) and `turn` (3, 3).
    """
    dimension = masses.ndim
    shifts = np.zeros((1,) * dimension + (dimension,)) if shifts is None else shifts
    turn = onto.inverse[:-1, :-1] @ (np.eye(dimension) if turn is None else turn)
    masses, shifts = np.ascontiguousarray(masses), shifts.astype(np.float32, copy=False)
    placing, margins = onto.inverse @ placing, np.zeros(dimension, int)
    for axis in onto.periodic:
        farthest = np.abs(turn[axis]).sum() * np.abs(shifts).max()
        ends = placing[axis, -1] + np.array([-1, masses.shape[axis]]) * placing[axis, axis]
        margins[axis] = 2 + farthest + max(-ends.min(), ends.max() - onto.shape[axis], 0)
    placing[:-1, -1] += margins
    if dimension == 2:  # a slab one cell thick
        masses, shifts = masses[:, :, None], lifted(shifts)[:, :, None]
        turn, placing = solid_affine(np.pad(turn, (0, 1)))[:3, :3].copy(), solid_affine(placing)

    def work(start: int, stop: int) -> Floats:
        out = np.zeros(onto.shape + 2 * margins)
        _deposit_cells(masses, placing, shifts, turn, np.atleast_3d(out), start, stop)
        return out

    # Each block needs a grid of its own, so there are only two.
    total, *rest = in_blocks(
        work, len(masses), len(masses) - (masses.size > MIN_THREADED_CELLS and len(masses) > 1)
    )
    for part in rest:
        total += part
    for axis in onto.periodic:
        total = _folded(total, axis, margins[axis], onto.shape[axis])
    return total


def _folded(padded: Floats, axis: int, margin: int, period: int) -> Floats:
    layers = np.moveaxis(padded, axis, 0)
    folded = np.zeros((period, *layers.shape[1:]))
    for index, layer in enumerate(layers):
        folded[(index - margin) % period] += layer
    return np.ascontiguousarray(np.moveaxis(folded, 0, axis))


@kernel
def _deposit_points(places: Floats, masses: Floats, out: Floats) -> None:
    for at in range(len(masses)):
        _add_box(out, masses[at], (places[at, 0], places[at, 1], places[at, 2]), (1.0, 1.0, 1.0))


Triple = tuple[float, float, float]


@inner_kernel
def _deposit_cells(
    masses: Floats,
    placing: Floats,
    shifts: Floats,
    turn: Floats,
    out: Floats,
    start: int,
    stop: int,
) -> None:
    def image(i: int, j: int, k: int) -> Triple:
        """Return where the cell's centre moves to, or NaN for an index beyond the grid."""
        if min(i, j, k) < 0 or i == masses.shape[0] or j == masses.shape[1] or k == masses.shape[2]:
            return np.nan, np.nan, np.nan
        a, b, c = (i, j, k) if shifts.size > 3 else (0, 0, 0)
        x, y, z = shifts[a, b, c, 0], shifts[a, b, c, 1], shifts[a, b, c, 2]

        def along(axis: int) -> float:
            placed = placing[axis, 0] * i + placing[axis, 1] * j + placing[axis, 2] * k
            moved = turn[axis, 0] * x + turn[axis, 1] * y + turn[axis, 2] * z
            return float(placed + placing[axis, 3] + moved)

        return along(0), along(1), along(2)

    def column(axis: int) -> Triple:
        return placing[0, axis], placing[1, axis], placing[2, axis]

    plain = column(0), column(1), column(2)
    for i in range(start, stop):
        for j in range(masses.shape[1]):
            for k in range(masses.shape[2]):
                if masses[i, j, k] == 0:
                    continue
                here = image(i, j, k)
                u, off_u = _edge(image(i - 1, j, k), here, image(i + 1, j, k), plain[0])
                v, off_v = _edge(image(i, j - 1, k), here, image(i, j + 1, k), plain[1])
                w, off_w = _edge(image(i, j, k - 1), here, image(i, j, k + 1), plain[2])
                centre = _plus(_plus(_plus(here, 1.0, off_u), 1.0, off_v), 1.0, off_w)
                _add_parallelepiped(out, masses[i, j, k], centre, u, v, w)


@inner_kernel
def _edge(before: Triple, here: Triple, after: Triple, plain: Triple) -> tuple[Triple, Triple]:
    """Return one edge vector of a moved cell, and the offset of that edge's middle from `here`.

    The cell reaches halfway to each of its two neighbours, unless the map is torn between them.
    """
    back, forth = _plus(here, -1.0, before), _plus(after, -1.0, here)
    behind, ahead = (
        back[0] ** 2 + back[1] ** 2 + back[2] ** 2,
        forth[0] ** 2 + forth[1] ** 2 + forth[2] ** 2,
    )
    if np.isnan(behind) and np.isnan(ahead):
        back = forth = plain
    elif np.isnan(behind) or behind > TEAR_RATIO**2 * ahead:
        back = forth
    elif np.isnan(ahead) or ahead > TEAR_RATIO**2 * behind:
        forth = back
    bend = _plus(forth, -1.0, back)
    return _plus(back, 0.5, bend), _plus((0.0, 0.0, 0.0), 0.25, bend)


@inner_kernel
def _add_parallelepiped(
    out: Floats, mass: float, centre: Triple, u: Triple, v: Triple, w: Triple
) -> None:
    """Deposit a parallelepiped as enough axis-aligned boxes to resolve its shear.

    Each box has the variances of the part that it replaces.
    """
    a, b, c = _parts(u), _parts(v), _parts(w)
    sides = (
        np.sqrt((u[0] / a) ** 2 + (v[0] / b) ** 2 + (w[0] / c) ** 2),
        np.sqrt((u[1] / a) ** 2 + (v[1] / b) ** 2 + (w[1] / c) ** 2),
        np.sqrt((u[2] / a) ** 2 + (v[2] / b) ** 2 + (w[2] / c) ** 2),
    )
    for i in range(a):
        for j in range(b):
            line = _plus(_plus(centre, (i + 0.5) / a - 0.5, u), (j + 0.5) / b - 0.5, v)
            for k in range(c):
                _add_box(out, mass / (a * b * c), _plus(line, (k + 0.5) / c - 0.5, w), sides)


@inner_kernel
def _parts(edge: Triple) -> int:
    """Return into how many parts to cut `edge`, so that each is within half a cell of an axis."""
    x, y, z = abs(edge[0]), abs(edge[1]), abs(edge[2])
    middle = max(min(x, y), min(max(x, y), z))
    return 1 + int(min(2 * middle, MOST_PARTS - 1))


@inner_kernel
def _add_box(out: Floats, mass: float, centre: Triple, sides: Triple) -> None:
    x, y, z = (
        _span(centre[0], sides[0], out.shape[0]),
        _span(centre[1], sides[1], out.shape[1]),
        _span(centre[2], sides[2], out.shape[2]),
    )
    for i in range(x[0], x[1] + 1):
        slab = mass * _share(x, i)
        for j in range(y[0], y[1] + 1):
            line = slab * _share(y, j)
            for k in range(z[0], z[1] + 1):
                out[np.uint64(i), np.uint64(j), np.uint64(k)] += line * _share(z, k)


Span = tuple[int, int, float, float]  # the first and last cell, the lower end, and 1/length
_SLIVER = 1e-6  # of a cell: an overlap that only rounding has made


@inner_kernel
def _span(centre: float, length: float, count: int) -> Span:
    low = centre + 0.5 - length / 2
    first = int(min(max(low + _SLIVER, 0), count - 1))
    last = max(int(min(max(low + length - _SLIVER, 0), count - 1)), first)
    return first, last, low, 1 / length


@kernel
def _share(span: Span, cell: int) -> float:
    first, last, low, slope = span
    below = 0.0 if cell == first else (cell - low) * slope
    return (1.0 if cell == last else (cell + 1 - low) * slope) - below


@kernel
def _plus(first: Triple, factor: float, second: Triple) -> Triple:
    return (
        first[0] + factor * second[0],
        first[1] + factor * second[1],
        first[2] + factor * second[2],
    )
