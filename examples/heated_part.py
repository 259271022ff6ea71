"""The steady temperature of a part that is heated throughout and cooled at its surface.

    −Δu = 1 inside,    ∂u/∂n + α u = 0 on the surface

python examples/heated_part.py [MESH] [--n N] [--output PICTURE]
"""

import argparse
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import trimesh

import hessframe as hf

COOLING = 12  # α, times the longest side of the part


def write_gear(path):
    """A helical gear, in millimetres: turn a blank with a hub and a web, then cut 18 teeth."""
    hub = [(15, 4), (15, 12), (14, 13), (8, 13), (7, 12), (7, -9), (15, -9), (15, -4)]
    rim = [(27, -4), (29, -8), *((40, z) for z in range(-8, 9, 4)), (29, 8), (27, 4)]
    gear = trimesh.creation.revolve([*hub, *rim, hub[0]], sections=18 * 12)
    x, y, z = gear.vertices.T
    rise = np.clip(1.5 * np.cos(18 * np.arctan2(y, x)), -1, 1)
    scale = np.where(np.hypot(x, y) > 39, 0.92 + 0.08 * rise, 1)
    turned = (x + 1j * y) * scale * np.exp(1j * z / 120)
    trimesh.Trimesh(np.column_stack([turned.real, turned.imag, z]), gear.faces).export(path)
    return path


def heat(part, n):
    alpha = COOLING / np.ptp(part.bounds, axis=0).max()
    return hf.solve(hf.Poisson(1), part, hf.Robin(alpha, 0), n=n)


def portrait(u, ax, pixels, cmap="plasma", through=True):
    """Draw u on its domain with a corner cut away, by following a ray from each pixel."""
    lower, upper = u.domain.bounds
    middle, size = (lower + upper) / 2, np.linalg.norm(upper - lower)
    solid = u.domain - hf.Box(middle - (0, 0, size if through else 0), middle + size)
    air = hf.Ball(middle, 2 * size) - solid

    eye, right = np.array([0.64, 0.48, 0.6]), np.array([-0.6, 0.8, 0])
    across = size * np.linspace(-0.5, 0.5, pixels)[:, None]
    starts = middle + size * eye + across * right - across[:, None] * np.cross(eye, right)
    starts = starts.reshape(-1, 3)
    depth = air.first_exit(starts, np.tile(-2 * size * eye, (len(starts), 1)))
    seen = depth <= 1
    points = starts[seen] - 2 * size * depth[seen, None] * eye

    colours = plt.cm.ScalarMappable(plt.Normalize(u.values.min(), u.values.max()), cmap)
    image = np.zeros((len(starts), 4))
    image[seen] = colours.to_rgba(u(points))
    image[seen, :3] *= 0.76 + 0.24 * (solid.normal(points) @ (0.6, 0.0, 0.8))[:, None]
    hits = seen.reshape(pixels, pixels)
    image = image.reshape(pixels, pixels, 4)[hits.any(axis=1)][:, hits.any(axis=0)]
    ax.imshow(image, interpolation="hanning")
    ax.set_axis_off()


def draw(u):
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
    portrait(u, left, pixels=10 * u.n)
    u.plot(ax=right, cmap="plasma", vmin=u.values.min(), vmax=u.values.max(), label="temperature")
    return figure


def main(arguments=None):
    parser = argparse.ArgumentParser(description="Heat a part, and draw its temperature.")
    parser.add_argument("mesh", nargs="?", help="an STL, OBJ, PLY or OFF file (default: a gear)")
    parser.add_argument("--n", type=int, default=96, help="cells along the longest side")
    parser.add_argument("--output", default="heated_part.png", help="where the picture goes")
    options = parser.parse_args(arguments)

    with tempfile.TemporaryDirectory() as folder:
        part = hf.Mesh(options.mesh or write_gear(Path(folder) / "gear.stl"))
    u = heat(part, options.n)
    print(u)
    draw(u).savefig(options.output, dpi=130)
    return u


if __name__ == "__main__":
    main()
