"""The best of Selling's rows for det D²u = f in the plane, by descent of the Stern–Brocot tree.

A superbase is three lattice vectors e, f and e + f with det(e, f) = 1. Let a, b and c be the second
differences of u along them, in cells. The best row on that superbase asks that

    a b − (c − a − b)²/4 = h⁴ f   if each of a, b, c is under the sum of the others,

and otherwise that the product of the two least be h⁴ f. The best superbase is the one that asks
u(x) to fall furthest. If u is convex, none between e and f can win unless c < a + b, and then it
lies beside the one with the lesser difference (Benamou, Collino and Mirebeau, Math. Comp. 2016).
A cut arm reads data that u need not attain, so near the boundary more may have to be tried.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.grid.narrow import SLOTS, NodeArrays
from hessframe.lattice import lifted
from hessframe.machine.compiler import inner_kernel, kernel
from hessframe.stencils.hessian import Neighbours
from hessframe.stencils.stencil import BLOCKED, DIRICHLET
from hessframe.system import Affine

LONGEST_CUT = 16  # the greatest component of a vector whose arms may be cut


class WideArms(NamedTuple):
    """The ends of those wide arms that the domain has been asked about, in a list for each node."""

    first: Integers  # the first entry of each node, or −1
    following: Integers  # the next entry of the same node, or −1
    nodes: Integers
    vectors: Integers  # (k, 3)
    columns: Integers  # (k, 2), and so are the next two, as in `Ends`
    length: Floats
    value: Floats


AllArms = tuple[NodeArrays, Neighbours, WideArms]


class Target(NamedTuple):
    """The equation det(D²u + known − shift·identity) = root², in cells."""

    root: Floats  # at each node, or none if it is zero
    shift: Floats  # the same
    known: Floats  # xx, yy and xy of the background's Hessian
    squares: Floats  # the squared lengths of the two axes' steps


class Found(NamedTuple):
    nodes: Integers
    vectors: Integers  # (m, 3, 3)
    weights: Floats  # (m, 3), up to a factor


@kernel
def descend(
    grid: AllArms,
    target: Target,
    nodes: Integers,
    u: Floats,
    bars: Floats,
    limits: tuple[int, float],
) -> tuple[Integers, Integers, Floats, Integers]:
    """Return the arrays of `Found` for the `nodes` whose best row would lower u by over `bars`.

    `limits` are the greatest component of a vector, and the rounding of a second difference. The
    last array lists a node and a vector wherever a descent stopped at an arm with unknown ends.
    """
    vectors, weights = np.zeros((len(nodes), 3, 3), np.int32), np.empty((len(nodes), 3))
    winners, count = np.empty(len(nodes), np.int64), 0
    unknown, unknowns = np.zeros((len(nodes), 4), np.int32), 0
    for i in range(len(nodes)):
        fall, best, (x, y) = _best(grid, target, nodes[i], u, limits)
        if x or y:
            unknown[unknowns, 0], unknown[unknowns, 1], unknown[unknowns, 2] = nodes[i], x, y
            unknowns += 1
        elif fall > bars[i]:
            ex, ey, fx, fy, weights[count, 0], weights[count, 1], weights[count, 2] = best
            for arm, (x, y) in enumerate(((ex, ey), (fx, fy), (ex + fx, ey + fy))):
                if weights[count, arm] > 0:
                    vectors[count, arm, 0], vectors[count, arm, 1] = x, y
            winners[count], count = nodes[i], count + 1
    return winners[:count], vectors[:count], weights[:count], unknown[:unknowns].copy()


@kernel
def sweep(
    grid: AllArms,
    target: Target,
    nodes: Integers,
    u: Floats,
    kept: tuple[Affine, Floats],
    bounds: tuple[Floats, Floats],
    limits: tuple[int, float],
    effort: tuple[int, float],
) -> None:
    """Solve for u at one of `nodes` after another, within `bounds` unless those are empty.

    The `kept` rows, with their sources, compete.
    `effort` is the number of sweeps, and the least change that counts. A node rests until its own
    value or a neighbour's has changed by that much.
    """
    (sweeps, least), (lower, upper), table = effort, bounds, grid[1].table
    due, (rows, source) = np.ones(len(u), np.bool_), kept
    for turn in range(sweeps):
        for step in range(len(nodes)):
            node = nodes[len(nodes) - 1 - step if turn & 1 else step]
            if not due[node]:
                continue
            total = rows.constant[node] + source[node]
            for slot in range(6):
                total -= rows.weights[node, slot] * u[rows.columns[node, slot]]
            fall = u[node] + total / rows.diagonal[node]
            fall = max(fall, _best(grid, target, node, u, limits)[0])
            if len(lower):
                fall = max(min(fall, u[node] - lower[node]), u[node] - upper[node])
            u[node], due[node] = u[node] - fall, abs(fall) > least
            for slot in range(4 if due[node] else 0):
                due[max(table[node, slot], 0)] = True


@kernel
def best_of_all(
    superbases: Integers, second: Floats, roots: Floats
) -> tuple[Integers, Floats, Floats]:
    """Return each node's best of `superbases` (k, 3), its weights, and the t that it asks for.

    They index the differences `second` (m, vectors). Each comes after its parent in the tree.
    """
    best, weights, ts = (
        np.zeros(len(second), np.int64),
        np.zeros((len(second), 3)),
        np.empty(len(second)),
    )
    for i in range(len(second)):
        t, weights[i, 0], weights[i, 1] = _on_pair(
            (second[i, 0], 1.0), (second[i, 1], 1.0), roots[i]
        )
        for k in range(len(superbases)):
            a, b, c = (
                second[i, superbases[k, 0]],
                second[i, superbases[k, 1]],
                second[i, superbases[k, 2]],
            )
            if c < a + b + t:
                new, p, q, r = _on_superbase((a, 1.0), (b, 1.0), (c, 1.0), roots[i], t)
                if new > t:
                    t, best[i], weights[i, 0], weights[i, 1], weights[i, 2] = new, k, p, q, r
        ts[i] = t
    return best, weights, ts


@cache
def all_superbases(longest: int) -> tuple[Integers, Integers]:
    """Return the vectors (k, 3) of the superbases with no component over `longest`, and those."""
    vectors, superbases, pending = [(1, 0), (0, 1), (0, -1)], [], [(0, 2), (0, 1)]
    while pending:
        e, f = pending.pop()
        mediant = vectors[e][0] + vectors[f][0], vectors[e][1] + vectors[f][1]
        if max(mediant[0], abs(mediant[1])) <= longest:
            superbases.append((e, f, len(vectors)))
            pending += [(e, len(vectors)), (len(vectors), f)]
            vectors.append(mediant)
    return lifted(np.array(vectors, np.int32)), np.array(superbases)


@inner_kernel
def _best(
    grid: AllArms,
    target: Target,
    node: int,
    u: Floats,
    limits: tuple[int, float],
) -> tuple[float, tuple[int, int, int, int, float, float, float], tuple[int, int]]:
    """Return how far u(x) must fall, the vectors e and f and the weights of the row that says so.

    Last comes the vector of an arm whose ends are not known, or else zero.
    """
    (longest, rounding), unknown = limits, (0, 0)
    root = target.root[node] if len(target.root) else 0.0
    along_x, along_y = _arm(grid, target, node, 1, 0, u), _arm(grid, target, node, 0, 1, u)
    t, first, second = _on_pair(along_x, along_y, root)
    best = 1, 0, 0, 1, first, second, 0.0
    for sign in (1, -1):
        ex, ey, fx, fy, e, f = 1, 0, 0, sign, along_x, along_y
        while max(ex + fx, abs(ey + fy)) <= longest:
            mediant = _arm(grid, target, node, ex + fx, ey + fy, u)
            if mediant[1] == 0:
                unknown = ex + fx, ey + fy
            if not mediant[0] + t * mediant[1] < e[0] + f[0] + t * (e[1] + f[1]) - rounding:
                break
            new, of_e, of_f, of_mediant = _on_superbase(e, f, mediant, root, t)
            if new > t:
                t, best = new, (ex, ey, fx, fy, of_e, of_f, of_mediant)
            if e[0] + t * e[1] < f[0] + t * f[1]:
                fx, fy, f = ex + fx, ey + fy, mediant
            else:
                ex, ey, e = ex + fx, ey + fy, mediant
    return t / 2, best, unknown


@inner_kernel
def _on_pair(
    e: tuple[float, float], f: tuple[float, float], root: float
) -> tuple[float, float, float]:
    """Return the t at which the product of two differences is root², and the weights of the row.

    Each of `e` and `f` is a second difference and its growth with t, which is twice the fall of u.
    """
    a, b = e[0] / e[1], f[0] / f[1]
    square, half = root * root / (e[1] * f[1]), abs(a - b) / 2
    if not square > 0:
        return -min(a, b), 1.0 * (a <= b), 1.0 * (a > b)
    greater = half + np.sqrt(half * half + square)
    lesser = square / greater
    if a <= b:
        return lesser - a, greater * f[1], lesser * e[1]
    return lesser - b, lesser * f[1], greater * e[1]


@inner_kernel
def _on_superbase(
    e: tuple[float, float],
    f: tuple[float, float],
    mediant: tuple[float, float],
    root: float,
    t: float,
) -> tuple[float, float, float, float]:
    """Return the t of the best row on a superbase, and its weights, if that t is above this one.

    At this `t`, the product of the differences along `e` and `f` must be at least root².
    """
    found = t, 0.0, 0.0, 0.0
    if (e[0] + t * e[1]) * (mediant[0] + t * mediant[1]) <= root * root:
        new, first, second = _on_pair(e, mediant, root)
        if new > t:
            t, found = new, (new, first, 0.0, second)
    if (f[0] + t * f[1]) * (mediant[0] + t * mediant[1]) <= root * root:
        new, first, second = _on_pair(f, mediant, root)
        if new > t:
            t, found = new, (new, 0.0, first, second)
    a, b, c = e[0] + t * e[1], f[0] + t * f[1], mediant[0] + t * mediant[1]
    p, q, r = (b + c - a) / 2, (c + a - b) / 2, (a + b - c) / 2
    lack = root * root - (p * q + q * r + r * p)
    if not (min(p, q, r) > 0 and lack > 0):
        return found
    dp, dq = (f[1] + mediant[1] - e[1]) / 2, (mediant[1] + e[1] - f[1]) / 2
    dr = (e[1] + f[1] - mediant[1]) / 2
    slope, bend = p * e[1] + q * f[1] + r * mediant[1], dp * dq + dq * dr + dr * dp
    step = 2 * lack / (slope + np.sqrt(max(slope * slope + 4 * bend * lack, 0.0)))
    return t + step, max(p + step * dp, 0.0), max(q + step * dq, 0.0), max(r + step * dr, 0.0)


@inner_kernel
def _arm(
    grid: AllArms,
    target: Target,
    node: int,
    x: int,
    y: int,
    u: Floats,
) -> tuple[float, float]:
    """Return the second difference along (x, y), and half its growth as u(x) falls.

    The first is NaN if an arm is blocked. The second is zero if the ends are not known.
    """
    layout, (table, lengths, values), wide = grid
    p, q, ahead_value, behind_value, square = 1.0, 1.0, 0.0, 0.0, x * x + y * y
    if square <= 2:
        slot = SLOTS[x + 1, y + 1, 1]
        ahead, behind = int(table[node, slot]), int(table[node, slot ^ 1])
        if ahead < 0:
            p, ahead_value = lengths[~ahead], values[~ahead]
        if behind < 0:
            q, behind_value = lengths[~behind], values[~behind]
    else:
        ahead, behind = _landing(layout, node, x, y), _landing(layout, node, -x, -y)
        if ahead < 0 or behind < 0:
            if max(x, abs(y)) > LONGEST_CUT:
                return np.nan, 1.0
            at = wide.first[node]
            while at >= 0 and (wide.vectors[at, 0] != x or wide.vectors[at, 1] != y):
                at = wide.following[at]
            if at < 0:
                return np.nan, 0.0
            ahead, behind = int(wide.columns[at, 0]), int(wide.columns[at, 1])
            if ahead == BLOCKED or behind == BLOCKED:
                return np.nan, 1.0
            if ahead == DIRICHLET:
                p, ahead_value = wide.length[at, 0], wide.value[at, 0]
            if behind == DIRICHLET:
                q, behind_value = wide.length[at, 1], wide.value[at, 1]
    known = target.known[0] * x * x + target.known[1] * y * y + 2 * target.known[2] * x * y
    if len(target.shift):
        known -= target.shift[node] * (target.squares[0] * x * x + target.squares[1] * y * y)
    rise = (u[ahead] if ahead >= 0 else ahead_value) - u[node]
    back = (u[behind] if behind >= 0 else behind_value) - u[node]
    if ahead >= 0 and behind >= 0:
        return rise + back + known, 1.0
    return 2 * (q * rise + p * back) / (p * q * (p + q)) + known, 1 / (p * q)


@inner_kernel
def _landing(layout: NodeArrays, node: int, x: int, y: int) -> int:
    """Return the node at the end of an arm that is surely whole, or else −1."""
    numbers, cells, clearance, convex, _, periods = layout
    i, j = cells[node, 0] + x, cells[node, 1] + y
    if not (0 <= i < numbers.shape[0] and 0 <= j < numbers.shape[1]):
        i, j = i % periods[0] if periods[0] else i, j % periods[1] if periods[1] else j
        if not (0 <= i < numbers.shape[0] and 0 <= j < numbers.shape[1]):
            return -1
    end = int(numbers[i, j, 0])
    if convex or end < 0:
        return end
    # Go along the arm from one clear ball to the next.
    length, reached = np.sqrt(x * x + y * y), float(clearance[node])
    while reached + clearance[end] <= length:
        i = cells[node, 0] + int(np.rint(x * reached / length))
        j = cells[node, 1] + int(np.rint(y * reached / length))
        near = numbers[i, j, 0] if 0 <= i < numbers.shape[0] and 0 <= j < numbers.shape[1] else -1
        if near < 0 or clearance[near] < 1.5:
            return -1
        reached += clearance[near] - 0.75
    return end
