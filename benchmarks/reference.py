"""The paper's method: its kernels against SciPy, its threads and memory, and the last release."""

import subprocess
import sys

import numba
import numpy as np
from scipy import sparse
from scipy.optimize import nnls
from scipy.spatial import cKDTree

import hessframe as hf
from benchmarks.release import RELEASE, against_release, released_runtime
from benchmarks.timing import in_turns, least_time, on_one_and_two_threads, threads
from hessframe.arrays import Floats
from hessframe.gallery import PAPER
from hessframe.lattice import Lattice
from hessframe.problem import Problem
from hessframe.reference import ReferenceScheme
from hessframe.reference.cloud import Cloud
from hessframe.reference.generalised import MOMENTS, StencilBuilder
from hessframe.reference.inner.gauss_seidel import SWEEPS, GaussSeidel
from hessframe.reference.octants import axes_about
from hessframe.sampling.data import DiscreteProblem

EXAMPLE = PAPER["monge-ampere"]
N, WIDTH = 64, 8
LATTICE = Lattice.covering(*EXAMPLE.domain.bounds, N)
ITERATED = ("monge-ampere", "neumann", "lagrangian")
AGAINST_RELEASE = [
    *((name, 40, "reference", None, 2) for name in ITERATED),
    *(("convex-envelope", n, "reference", None, 10) for n in (32, N)),
    *((name, N, "reference", "multigrid", 4) for name in ITERATED),
    *((name, N, "monotone", None, 2.5) for name in ("smooth", "monge-ampere")),
]
LARGEST = f"""
import time
from benchmarks.timing import peak_memory
from hessframe.gallery import PAPER
started = time.perf_counter()
PAPER["monge-ampere"].solve({N}, method="reference", progress=False)
print(time.perf_counter() - started, peak_memory())
"""


def run() -> None:
    with threads(1):
        stencils()
        sweep()
    second_thread()
    memory()
    since_release()


def since_release() -> None:
    if (released := released_runtime()) is None:
        print(f"against {RELEASE}: not measured, as this checkout lacks that commit")
        return
    for name, n, method, inner, target in AGAINST_RELEASE:
        new = {"inner": inner} if inner else {}
        repeats = 2 if n < N or method == "monotone" else 1
        ours, theirs = against_release(released, name, n, repeats, new, method=method)
        print(
            f"{name}, n={n}, {inner or method}: {ours.seconds:.1f} s, {RELEASE} "
            f"{theirs.seconds:.1f} s: {theirs.seconds / ours.seconds:.1f}× faster (target: "
            f"{target}×), with {ours.error / theirs.error:.3f}× its error",
            flush=True,
        )


def stencils() -> None:
    """Random directions of E_8, at random nodes where the centred stencil does not exist."""
    cloud = Cloud.sample(EXAMPLE.domain, LATTICE, WIDTH)
    vectors, random = hf.load_tables().directions(WIDTH), np.random.default_rng(0)
    nodes = np.sort(random.integers(cloud.nodes, size=200_000))
    directions = random.integers(len(vectors), size=len(nodes))
    ends = cloud.points[nodes] + np.multiply.outer([1, -1], LATTICE.h * vectors[directions])
    cut = ~(EXAMPLE.domain.contains(ends[0]) & EXAMPLE.domain.contains(ends[1]))
    nodes, directions = nodes[cut], directions[cut]
    builder = StencilBuilder(cloud, vectors, WIDTH)
    ours = least_time(lambda: builder(nodes, directions))

    # The loop is spared the building of its tree, and searches no farther than the width.
    tree, axes = cKDTree(cloud.coordinates), axes_about(vectors.astype(float))
    some = list(zip(nodes[::100], directions[::100], strict=True))
    loop = least_time(lambda: [scipy_stencil(tree, node, axes[along]) for node, along in some])
    ours, loop = ours / len(nodes), loop / len(some)
    print(
        f"generalised stencil, n={N}: {ours * 1e6:.1f} µs, cKDTree and nnls {loop * 1e6:.0f} µs: "
        f"{loop / ours:.0f}× faster (target: at least 30×)"
    )


def scipy_stencil(tree: cKDTree, node: int, axes: Floats) -> Floats:
    centre = tree.data[node]
    x, y, z = axes @ (tree.data[tree.query_ball_point(centre, WIDTH)] - centre).T
    angles = np.arctan2(y, np.abs(x)) ** 2 + np.arctan2(z, np.hypot(x, y)) ** 2
    angles[x == 0] = np.inf
    octants = 4 * (x < 0) + 2 * (y < 0) + (z < 0)
    best = [np.where(octants == octant, angles, np.inf).argmin() for octant in range(8)]
    return nnls(np.array([x[best], y[best], z[best], x[best] ** 2 / 2]), MOMENTS)[0]


def sweep() -> None:
    """On the rows that Monge–Ampère chooses from W_2 at its exact solution."""
    problem = Problem(EXAMPLE.equation, EXAMPLE.domain, EXAMPLE.boundary)
    scheme = ReferenceScheme(DiscreteProblem.of(problem, LATTICE.n), hf.load_tables(), WIDTH)
    values = EXAMPLE.exact(*scheme.points.T)
    scheme.linearise(values, 0.0)
    scheme.interior.refine()
    rows = scheme.linearise(values, 0.0).rows
    row, slot = np.nonzero(rows.weights)
    where = (row.astype(np.int32), rows.columns[row, slot])
    matrix = sparse.csr_array((-rows.weights[row, slot], where), shape=(len(values),) * 2)
    matrix = sparse.csr_array(matrix + sparse.diags_array(rows.diagonal))
    relaxation = GaussSeidel(rows.weights.shape, 1)
    works = (
        lambda: relaxation.sweep(rows, (values,), SWEEPS),
        lambda: [matrix @ values for _ in range(SWEEPS)],
    )
    ours, product = np.divide(in_turns(works, 40), SWEEPS)
    print(
        f"Gauss–Seidel sweep, n={N}: {ours * 1e3:.2f} ms, CSR product {product * 1e3:.2f} ms: "
        f"{ours / product:.2f}× its time (target: at most 1.5×)"
    )


def second_thread(n: int = 40) -> None:
    if numba.config.NUMBA_NUM_THREADS < 2:
        print("Monge–Ampère on two threads: not measured, as only one is allowed")
        return
    EXAMPLE.solve(16, method="reference", progress=False)
    one, two = on_one_and_two_threads(
        lambda: EXAMPLE.solve(n, method="reference", progress=False), 3
    )
    print(
        f"Monge–Ampère, n={n}: {one:.1f} s on one thread, {two:.1f} s on two: "
        f"{one / two:.2f}× faster (target: at least 1.5×)"
    )


def memory() -> None:
    output = subprocess.run([sys.executable, "-c", LARGEST], check=True, capture_output=True)
    seconds, peak = map(float, output.stdout.split())
    print(
        f"Monge–Ampère, n={N}: {seconds:.0f} s, and {peak / 1e9:.2f} GB at the peak: "
        f"{peak / 4e9:.2f} of the 4 GB allowed"
    )


if __name__ == "__main__":
    run()
