"""The node on which an arm lands, and whether it may have left the domain on the way.

An arm between two nodes is surely whole if the domain is convex, or if the clear balls about its
two ends cover it. The others are *doubtful*, and the domain is asked about them.
"""

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.grid.narrow import SLOTS, NodeArrays
from hessframe.machine.compiler import inner_kernel, kernel
from hessframe.stencils.hessian import Neighbours
from hessframe.stencils.stencil import BLOCKED, DIRICHLET, FLAT, Ends


@inner_kernel
def _node_at(numbers: Integers, periods: Integers, i: int, j: int, k: int) -> int:
    nx, ny, nz = numbers.shape
    if not (0 <= i < nx and 0 <= j < ny and 0 <= k < nz):
        i, j = i % periods[0] if periods[0] else i, j % periods[1] if periods[1] else j
        k = k % periods[2] if periods[2] else k
    return int(numbers[i, j, k]) if 0 <= i < nx and 0 <= j < ny and 0 <= k < nz else -1


@kernel
def follow(
    layout: NodeArrays, neighbours: Neighbours, nodes: Integers, vectors: Integers
) -> tuple[Integers, Floats, Floats, Integers]:
    """Return the arrays of `Ends` for `vectors` (m, arms, 3), and the doubtful wide arms."""
    numbers, cells, clearance, convex, room, periods = layout
    table, cut_length, cut_value = neighbours
    (_, ny, nz), flat, planar = numbers.shape, numbers.reshape(-1), periods[2] == 1
    shape = (len(nodes), 2 * vectors.shape[1])
    columns = np.empty(shape, np.int32)
    length, value = np.empty(shape, np.float64), np.empty(shape, np.float64)
    doubtful, count = np.empty(columns.size, np.int64), 0
    for row in range(len(nodes)):
        node = np.uint32(nodes[row])
        place = (cells[node, 0] * ny + cells[node, 1]) * nz + cells[node, 2]
        clear = max(room[node], 1e-3) ** 2
        for arm in range(vectors.shape[1]):
            x, y, z = vectors[row, arm, 0], vectors[row, arm, 1], vectors[row, arm, 2]
            if planar and z:
                z = np.int32(0)
                if not (x or y):
                    columns[row, 2 * arm] = columns[row, 2 * arm + 1] = FLAT
                    continue
            square = x * x + y * y + z * z
            if square < clear:
                offset = (x * ny + y) * nz + z
                ahead, behind = flat[np.uint64(place + offset)], flat[np.uint64(place - offset)]
                if ahead >= 0 and behind >= 0:
                    columns[row, 2 * arm], columns[row, 2 * arm + 1] = ahead, behind
                    continue
            for side in range(2):
                slot, sign = 2 * arm + side, 1 - 2 * side
                if square <= 2:
                    end = table[node, np.uint32(SLOTS[x + 1, y + 1, z + 1] ^ side)]
                    if end < 0:
                        length[row, slot], value[row, slot] = cut_length[~end], cut_value[~end]
                        end = DIRICHLET
                else:
                    i, j = cells[node, 0] + sign * x, cells[node, 1] + sign * y
                    end = _node_at(numbers, periods, i, j, cells[node, 2] + sign * z)
                    if end < 0 or not (convex or (clearance[node] + clearance[end]) ** 2 > square):
                        doubtful[count] = row * shape[1] + slot
                        count += 1
                columns[row, slot] = end
    return columns, length, value, doubtful[:count]


@kernel
def arms_of(
    entries: Integers, nodes: Integers, vectors: Integers, columns: Integers
) -> tuple[Integers, Integers, Mask]:
    """Return the nodes and signed vectors of some `entries`, and which of them end on a node."""
    owners, signed = np.empty(len(entries), np.int64), np.empty((len(entries), 3), np.int32)
    landed, slots = np.empty(len(entries), np.bool_), np.uint32(columns.shape[1])
    for i in range(len(entries)):
        row, slot = divmod(np.uint32(entries[i]), slots)
        owners[i], landed[i] = nodes[row], columns[row, slot] >= 0
        for axis in range(3):
            signed[i, axis] = vectors[row, slot >> 1, axis] * (1 - 2 * np.int32(slot & 1))
    return owners, signed, landed


@kernel
def narrow_values(
    neighbours: Neighbours, nodes: Integers, vectors: Integers, planar: bool
) -> tuple[Floats, Integers]:
    """Return u at the ends of the cut arms `vectors` that are narrow, and which arms are wide."""
    values, wide, count = np.empty(len(nodes)), np.empty(len(nodes), np.int64), 0
    for i in range(len(nodes)):
        x, y, z = vectors[i, 0], vectors[i, 1], 0 if planar else vectors[i, 2]
        if x * x + y * y + z * z <= 2:
            values[i] = neighbours.value[~neighbours.table[nodes[i], SLOTS[x + 1, y + 1, z + 1]]]
        else:
            wide[count] = i
            count += 1
    return values, wide[:count]


@kernel
def cut_arms(ends: Ends, entries: Integers, length: Floats, dirichlet: Mask, value: Floats) -> None:
    """Note in `ends` that the arms `entries` meet the boundary."""
    columns, lengths, values = ends.columns.ravel(), ends.length.ravel(), ends.value.ravel()
    for i in range(len(entries)):
        at = np.uint64(entries[i])
        columns[at], lengths[at], values[at] = (
            DIRICHLET if dirichlet[i] else BLOCKED,
            length[i],
            value[i],
        )
