"""Move a mesh so that its cells are small where a monitor function is large.

The map from the uniform density to the monitor gives every cell the same share of the monitor, and
of all such maps it moves the vertices least.

python examples/moving_mesh.py [--n N] [--output PICTURE]
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm

import hessframe as hf

CUBE = hf.Box((-1, -1, -1), (1, 1, 1))


def monitor(x, y, z):
    """Twelve times as large on a spherical front as away from it."""
    radius = np.sqrt((x + 0.15) ** 2 + (y + 0.15) ** 2 + (z + 0.15) ** 2)
    return 1 + 11 / np.cosh((radius - 0.65) / 0.09) ** 2


def move_mesh(n):
    return hf.transport(CUBE, CUBE, target_density=monitor, n=n)


def draw(plan, ax, cells=35):
    """The moved mesh with one corner taken out, coloured by the monitor."""
    axis, cut = np.linspace(-1, 1, cells + 1), 2 * cells // 5
    vertices = plan.map(np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), axis=-1))
    eye, right = np.array([0.68, 0.51, 0.53]), np.array([-0.6, 0.8, 0])
    near, far = slice(cut, None), slice(cut + 1)

    # The three walls of the notch first, then what is left of the three faces in front of them.
    patches = [(cut, near, near), (-1, far, far), (-1, far, near), (-1, near, far)]
    for patch in patches:
        for normal, light in enumerate((0.9, 0.76, 1)):
            sheet = np.moveaxis(vertices, normal, 0)[patch]
            centres = (sheet[1:, 1:] + sheet[:-1, :-1]) / 2
            shares = LogNorm(1, 12)(monitor(*np.moveaxis(centres, -1, 0)))
            colours = light * plt.cm.RdYlBu_r(0.32 + 0.58 * shares)[..., :3]
            across, up = sheet @ right, sheet @ np.cross(eye, right)
            ax.pcolormesh(across, up, colours, edgecolor="#20203a", lw=0.35, antialiased=True)
    ax.set(xlim=(-1.45, 1.45), ylim=(-1.65, 1.65), aspect="equal")
    ax.set_axis_off()


def main(arguments=None):
    parser = argparse.ArgumentParser(description="Gather a cubic mesh on a spherical front.")
    parser.add_argument("--n", type=int, default=48, help="cells along a side, in the solve")
    parser.add_argument("--output", default="moving_mesh.png", help="where the picture goes")
    options = parser.parse_args(arguments)

    plan = move_mesh(options.n)
    print(plan)
    figure, ax = plt.subplots(figsize=(6, 6), layout="constrained")
    draw(plan, ax)
    figure.savefig(options.output, dpi=130)
    return plan


if __name__ == "__main__":
    main()
