"""Poisson's equation on a mesh: its errors, and the share of the time that geometry takes.

`HESSFRAME_BENCH_MESH` names a file. Without it the mesh is a fine torus.
"""

import os

import numpy as np
import trimesh

import hessframe as hf
from benchmarks.timing import fastest
from hessframe.gallery import Example, Exponential, rotated


def run() -> None:
    mesh = hf.Mesh(os.environ.get("HESSFRAME_BENCH_MESH") or trimesh.creation.torus(1, 0.4, 96, 48))
    lower, upper = mesh.bounds
    shape = Exponential(rotated(-2, 1, 3) / (upper - lower).max() ** 2)
    middle = (lower + upper)[:, None] / 2

    def exact(*x: np.ndarray) -> np.ndarray:
        return shape(*(x - middle))

    example = Example(
        "", hf.Poisson(lambda *x: -shape.laplacian(*(x - middle))), mesh, hf.Dirichlet(exact), exact
    )
    print(mesh)
    for n in (64, 96, 128):
        seconds, solution = fastest(lambda n=n: example.solve(n))
        geometry = solution.timings["geometry"] / seconds
        print(
            f"n={n}: {solution.nodes:,} nodes, error {example.error(solution):.1e}, "
            f"{seconds:.2f} s, of which geometry {geometry:.0%}"
        )
