"""Poisson's equation on a mesh: its errors, and the share of the time that geometry takes.

`HESSFRAME_BENCH_MESH` names a file. Without it the mesh is a fine torus. Then 27 spheres that
overlap are timed beside the same spheres apart.
"""

import os
from functools import partial

import numpy as np
import trimesh

import hessframe as hf
from benchmarks.timing import fastest, in_turns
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
    _compare_assemblies()


def _compare_assemblies() -> None:
    def solve(mesh: hf.Mesh) -> None:
        hf.solve(hf.Poisson(1), mesh, hf.Dirichlet(0), n=24)

    def build_and_solve(spheres: trimesh.Trimesh) -> None:
        solve(hf.Mesh(spheres))

    assemblies = [_spheres(2.1), _spheres(1.2)]
    for label, works in (
        ("solve", [partial(solve, hf.Mesh(each)) for each in assemblies]),
        ("Mesh and solve", [partial(build_and_solve, each) for each in assemblies]),
    ):
        apart, overlapping = in_turns(works, 3)
        print(
            f"27 spheres, {label}: {apart:.2f} s apart, {overlapping:.2f} s overlapping, "
            f"ratio {overlapping / apart:.2f}"
        )


def _spheres(step: float) -> trimesh.Trimesh:
    ball = trimesh.creation.icosphere(3)
    places = step * np.array(list(np.ndindex(3, 3, 3)))
    return trimesh.util.concatenate([ball.copy().apply_translation(place) for place in places])
