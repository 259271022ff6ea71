"""The direction in which u is flattest, for an equation that bounds u_νν.

Near a crease or a tip u is far from quadratic, and a walk can stop short of the direction in which
it is flat. So the nodes where u bends most try all of E_k, and many long vectors near those that
their rows weigh. Where f vanishes, every node with a singular tangent tries
the directions of E_k that fit.
"""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import kernel
from hessframe.machine.threads import in_blocks
from hessframe.schemes.spectral.kept import Operators, Selection
from hessframe.schemes.spectral.screening import screen
from hessframe.schemes.spectral.superbase_search import SuperbaseSearch
from hessframe.stencils.stencil import second_differences
from hessframe.stencils.superbases import bases_along, least_curvatures

SHARPEST = 1 / 8  # times the nodes of a section are searched: those nearest to a crease
TRIALS = 500  # random vectors at each
LONGEST = 4  # times n^¾ cells, so that their length vanishes with h
SCATTER = 0.8  # in cells, about the directions of the row
BLOCK = 16  # nodes


def offer_sharp_lines(search: SuperbaseSearch, directions: Integers, selection: Selection) -> None:
    """Let the sharpest nodes walk from their flattest direction."""
    nodes, n, metric = np.flatnonzero(search.walking), search.lattice_rows.n, search.metric
    reduce, most = search.arms.reduce, int(SHARPEST * n ** (metric.dimension - 1)) + 1
    sizes, seed = search.lattice_rows.size[nodes], reduce.count(search.improvements != 0)
    if len(sharpest := reduce.joined(np.sort(sizes)[-most - 1 :])) > most:
        nodes = nodes[sizes >= np.sort(sharpest)[-most]][:most]
    if not len(nodes):
        return
    random = np.random.default_rng(seed)
    aims, scatter = random.normal(size=(TRIALS, 3)), random.normal(0, SCATTER, (TRIALS, 3))
    scatter[:, metric.dimension :] = 0
    lengths, directions = random.uniform(1, LONGEST * n**0.75, TRIALS), directions.astype(np.int32)

    def flattest(start: int, stop: int) -> Integers:
        part = nodes[start:stop]
        vectors = _trials(directions, search.operators.matrices[part], aims, lengths, scatter)
        second = second_differences(search.arms.ends(part, vectors), part, selection.values)
        second = metric.with_background(second, vectors)
        best = least_curvatures(vectors, second, float(search.equation.sense), metric.scales)[0]
        return vectors[np.arange(len(part)), best]

    bases = bases_along(np.concatenate(in_blocks(flattest, len(nodes), BLOCK)))
    search.step_in_blocks(nodes, bases, selection)


def offer_flat_lines(search: SuperbaseSearch, directions: Integers, selection: Selection) -> bool:
    """Give nodes with a singular tangent the best of `directions`. Return whether any won."""
    edge, rows = search.equation.phi_edge, search.lattice_rows
    nodes: Integers = np.flatnonzero(
        search.walking & (rows.least_weight < rows.floor) & (selection.level <= 0)
    )
    if edge is None or not len(nodes):
        return False
    matrices, squares = search.metric.directions(directions)
    sources = np.tile([edge, float(search.equation.single)], (len(directions), 1))
    sources[:, 0] -= search.metric.trace(matrices)
    lines = directions[:, None], 1 / squares[:, None], sources
    narrowest = selection._replace(margin=selection.margin / squares.max())
    nodes, best = screen(search.arms.nodes, search.kept, nodes, lines, narrowest)
    operators = Operators(matrices, *sources.T).part(best)
    return len(search.try_rows(nodes, bases_along(directions)[best], operators, selection)) > 0


@kernel
def _trials(
    directions: Integers, matrices: Floats, aims: Floats, lengths: Floats, scatter: Floats
) -> Integers:
    """Return for each node `directions`, then lattice vectors of about `lengths` along A·aims."""
    vectors = np.empty((len(matrices), len(directions) + len(aims), 3), np.int32)
    for node in range(len(matrices)):
        vectors[node, : len(directions)] = directions
        xx, yy, zz, xy, xz, yz = matrices[node]
        for trial in range(len(aims)):
            p, q, r = aims[trial]
            along = xx * p + xy * q + xz * r, xy * p + yy * q + yz * r, xz * p + yz * q + zz * r
            scale = lengths[trial] / np.sqrt(along[0] ** 2 + along[1] ** 2 + along[2] ** 2)
            for axis in range(3):
                step = np.rint(scale * along[axis] + scatter[trial, axis])
                vectors[node, len(directions) + trial, axis] = step
    return vectors
