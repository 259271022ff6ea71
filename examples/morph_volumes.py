"""Morph one voxel volume into another: a knot melts into a ring along the optimal map.

The volume with the finer detail is the source, which the grid resolves better than the target.

python examples/morph_volumes.py [--n N] [--output PICTURE]
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter

import hessframe as hf

BOX = hf.Box((-1, -1, -1), (1, 1, 1))
VOXELS = 48
ANGLE = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
RING = 0.62 * np.column_stack([np.cos(ANGLE), np.sin(ANGLE), 0.6 * np.sin(ANGLE)])
KNOT = 0.27 * np.column_stack(
    [
        np.sin(ANGLE) + 2 * np.sin(2 * ANGLE),
        np.cos(ANGLE) - 2 * np.cos(2 * ANGLE) + 0.45,
        -1.6 * np.sin(3 * ANGLE),
    ]
)


def scan(curve, radius):
    """An 8-bit volume, as a scanner might give: a bright tube about `curve` in a faint haze."""
    counts = np.histogramdd(curve, VOXELS, [(-1, 1)] * 3)[0]
    tube = gaussian_filter(counts, radius * VOXELS / 2)
    return np.uint8(2 + 253 * tube / tube.max())


def volumes():
    return scan(KNOT, 0.06), scan(RING, 0.11)


def morph(first, last, n):
    densities = (hf.Sampled(voxels, *BOX.bounds, cell_centered=True) for voxels in (first, last))
    return hf.transport(BOX, BOX, *densities, n=n)


def draw(plan, first):
    """X-rays of the mass on its way, from above and from the side."""
    random = np.random.default_rng(0)
    voxels = random.choice(first.size, 20_000 * plan.n, p=first.ravel() / first.sum())
    corners = np.column_stack(np.unravel_index(voxels, first.shape))
    particles = (corners + random.random(corners.shape)) * 2 / VOXELS - 1

    figure, axes = plt.subplots(2, 5, figsize=(11, 4.7), layout="constrained")
    for column, t in zip(axes.T, np.linspace(0, 1, 5), strict=True):
        x, y, z = plan.interpolate(particles, t).T
        for ax, up in zip(column, (y, z), strict=True):
            xray = np.histogram2d(up, x, 160, [(-1, 1)] * 2, density=True)[0]
            ax.imshow(gaussian_filter(xray, 1.5), "magma", origin="lower", vmin=0, vmax=1.7)
            ax.set(xticks=[], yticks=[])
        column[0].set_title(f"t = {t:g}")
    axes[0, 0].set_ylabel("from above")
    axes[1, 0].set_ylabel("from the side")
    return figure


def main(arguments=None):
    parser = argparse.ArgumentParser(description="Morph a knot into a ring.")
    parser.add_argument("--n", type=int, default=48, help="cells along a side")
    parser.add_argument("--output", default="morph_volumes.png", help="where the picture goes")
    options = parser.parse_args(arguments)

    knot, ring = volumes()
    plan = morph(knot, ring, options.n)
    print(plan)
    draw(plan, knot).savefig(options.output, dpi=110)
    return plan


if __name__ == "__main__":
    main()
