"""Draw the cover, the gallery and the pictures of the user's guide in docs/images.

Run `python -m benchmarks.figures [NAME ...]`. Every picture shows a solve made here.
"""

import argparse
from collections.abc import Callable
from functools import cache
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np
from examples import caustic_lens, heated_part, morph_volumes, moving_mesh, periodic_displacement
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from PIL import Image

import hessframe as hf
from benchmarks.stencil_figure import stencils
from hessframe.gallery import EXAMPLES, rotation

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
MOST_BYTES = 250_000
CUBE = hf.Box((-1, -1, -1), (1, 1, 1))


def cover() -> Figure:
    figure, axes = plt.subplots(1, 3, figsize=(12, 4.3), width_ratios=(1, 1.3, 0.95))
    figure.subplots_adjust(left=0.01, right=0.99, top=0.99, bottom=0.13, wspace=0.07)
    bands = ListedColormap(plt.cm.YlGnBu_r(np.linspace(0, 0.95, 14)))
    heated_part.portrait(envelope(), axes[0], 1200, bands, through=False)
    heated_part.portrait(gear(), axes[1], 1300)
    moving_mesh.draw(moved_mesh(), axes[2])
    captions = [
        ("Singular solutions", "the level sets of a convex envelope"),
        ("Your own shapes", "heat in a gear read from an STL file"),
        ("Optimal transport", "a mesh moved by Monge–Ampère"),
    ]
    for ax, (title, caption) in zip(axes, captions, strict=True):
        middle = ax.get_position().intervalx.mean()
        figure.text(middle, 0.075, title, ha="center", size=14, weight="bold", color="#20203a")
        figure.text(middle, 0.02, caption, ha="center", size=11.5, color="#55556a")
    return figure


def singular_solutions() -> Figure:
    figure, axes = plt.subplots(1, 4, figsize=(12, 3.9), layout="constrained")
    for ax, name in zip(axes, ("convex-envelope", "c1", "kink", "hemisphere"), strict=True):
        bands = ListedColormap(plt.cm.YlGnBu_r(np.linspace(0, 0.95, 12)))
        u = EXAMPLES[name].solve(32)
        heated_part.portrait(u, ax, 800, bands, through=False)
        ax.set_title(name, family="monospace")
        scale = plt.cm.ScalarMappable(plt.Normalize(u.values.min(), u.values.max()), bands)
        figure.colorbar(scale, ax=ax, location="bottom", shrink=0.8, label="u")
    return figure


def control_and_contact() -> Figure:
    choices = [hf.Linear(np.diag([5, 1, 1]), 1), hf.Linear(np.diag([1, 5, 1]), 1)]
    equations = {"control": hf.Bellman(choices), "contact": hf.Obstacle(hf.Poisson(-6), lower=-0.5)}
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    for ax, (field, equation) in zip(axes, equations.items(), strict=True):
        hf.solve(equation, CUBE, hf.Dirichlet(0), n=64).plot(field, z=0, ax=ax)
    return figure


def heated() -> Figure:
    return heated_part.draw(gear())


def morph() -> Figure:
    return morph_volumes.draw(hf.transport(*morph_volumes.brains()))


def moving() -> Figure:
    figure, ax = plt.subplots(figsize=(5, 5.5), layout="constrained")
    moving_mesh.draw(moved_mesh(), ax)
    return figure


def lens() -> Figure:
    picture, _, surface = caustic_lens.design(caustic_lens.portrait(), 400)
    return caustic_lens.draw(picture, surface)


def displacement() -> Figure:
    density = periodic_displacement.lognormal(256)
    return periodic_displacement.draw(density, periodic_displacement.flatten(density))


@cache
def envelope() -> hf.Solution:
    """Of the distance to the nearest corner of a tetrahedron: its level sets have flat faces."""
    corners = 0.24 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) @ rotation().T

    def distance(*x):
        return np.linalg.norm(np.column_stack(x)[:, None] - corners, axis=2).min(axis=1)

    return hf.solve(hf.ConvexEnvelope(distance), hf.Ball(), hf.Dirichlet(distance), n=40, width=4)


@cache
def gear() -> hf.Solution:
    with TemporaryDirectory() as folder:
        return heated_part.heat(hf.Mesh(heated_part.write_gear(Path(folder) / "gear.stl")), 96)


@cache
def moved_mesh() -> hf.TransportSolution:
    return moving_mesh.move_mesh(48)


PICTURES: dict[str, Callable[[], Figure]] = {
    "cover": cover,
    "stencils": stencils,
    "singular-solutions": singular_solutions,
    "control-and-contact": control_and_contact,
    "heated-part": heated,
    "morph-volumes": morph,
    "moving-mesh": moving,
    "caustic-lens": lens,
    "periodic-displacement": displacement,
}


def save(figure: Figure, path: Path) -> None:
    """With a palette, and at the finest resolution that keeps the file small."""
    for dpi in (150, 135, 120, 105, 90):
        drawn = BytesIO()
        figure.savefig(drawn, dpi=dpi)
        image = Image.open(drawn).convert("RGB")
        image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3).save(path, optimize=True)
        if path.stat().st_size < MOST_BYTES:
            return
    raise SystemExit(f"{path} does not fit in {MOST_BYTES:,} bytes")


def main() -> None:
    parser = argparse.ArgumentParser(description="Draw the manual's pictures.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(PICTURES)}")
    names = parser.parse_args().names or list(PICTURES)
    if unknown := set(names) - set(PICTURES):
        parser.error(f"there is no picture {min(unknown)!r}")
    IMAGES.mkdir(exist_ok=True)
    for name in names:
        path = IMAGES / f"{name}.png"
        save(PICTURES[name](), path)
        print(f"{path.name:26}{path.stat().st_size / 1000:4.0f} kB", flush=True)


if __name__ == "__main__":
    main()
