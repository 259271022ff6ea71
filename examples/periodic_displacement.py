"""Find the displacement that makes a periodic lognormal density uniform.

Cosmologists use it to tell where the matter of today's clusters came from.

python examples/periodic_displacement.py [--n N] [--output PICTURE]
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter

import hessframe as hf

TORUS = hf.Box((0, 0), (1, 1), periodic="xy")


def lognormal(n):
    noise = gaussian_filter(np.random.default_rng(1).normal(size=(n, n)), n / 40, mode="wrap")
    return hf.Sampled(np.exp(noise / noise.std()), (0, 0), (1, 1), cell_centered=True)


def flatten(density):
    return hf.transport(TORUS, TORUS, density)


def draw(density, plan, lines=40):
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4.7), layout="constrained")
    for ax in (left, right):
        ax.imshow(np.log(density.values).T, "YlOrRd", origin="lower", extent=(0, 1, 0, 1))
        ax.set(xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[])

    x = np.stack(np.meshgrid(*[(np.arange(28) + 0.5) / 28] * 2), axis=-1).reshape(-1, 2)
    left.quiver(*x.T, *(plan.map(x) - x).T, angles="xy", scale_units="xy", scale=1, width=0.003)
    left.set_title("the density, and its displacement")

    # Straight lines of the uniform density, carried back. They run on beyond the box.
    across, along = np.arange(-lines // 4, 5 * lines // 4) / lines, np.linspace(-0.25, 1.25, 900)
    grid = np.stack(np.meshgrid(across, along), axis=-1)
    for curves in (plan.inverse(grid), plan.inverse(grid[..., ::-1])):
        right.plot(curves[..., 0], curves[..., 1], color="#20203a", linewidth=0.5)
    right.set_title("cells of equal mass")
    return figure


def main(arguments=None):
    parser = argparse.ArgumentParser(description="Make a periodic lognormal density uniform.")
    parser.add_argument("--n", type=int, default=256, help="pixels along a side")
    parser.add_argument("--output", default="periodic_displacement.png", help="for the picture")
    options = parser.parse_args(arguments)

    plan = flatten(density := lognormal(options.n))
    print(plan)
    draw(density, plan).savefig(options.output, dpi=130)
    return density, plan


if __name__ == "__main__":
    main()
