"""Shape a lens so that its caustic draws a picture, and check it by tracing rays.

Parallel light leaves the glass through the surface z = h(x, y), and lands on a far screen at about
x + DISTANCE·(INDEX − 1)·∇h. That is the optimal map ∇u from even light to the picture, if
h = (u − |x|²/2) / (DISTANCE·(INDEX − 1)).

python examples/caustic_lens.py [PICTURE] [--n N] [--output PICTURE]
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data
from scipy.interpolate import RectBivariateSpline

import hessframe as hf

INDEX, DISTANCE = 1.5, 20  # of the glass; and to the screen, in widths of the lens
AMBIENT = 0.1  # is added to the picture: black would need a crease in the glass


def design(path, n):
    """The picture on the screen, the plan, and the surface as a spline."""
    pixels = hf.Sampled.read(path).values + AMBIENT
    size = np.divide(pixels.shape, len(pixels))
    picture = hf.Sampled(pixels, (0, 0), size, cell_centered=True)
    plan = hf.transport(hf.Box((0, 0), size), picture, n=n)
    x, y = np.linspace((0, 0), size, n + 1).T
    heights = plan(x[:, None], y) - (x[:, None] ** 2 + y**2) / 2
    return picture, plan, RectBivariateSpline(x, y, heights / (DISTANCE * (INDEX - 1)))


def trace(surface, size, rays, bins):
    """The light on the screen, by Snell's law, from rays² rays."""
    x, y = (np.arange(rays) + 0.5) / rays * size[:, None]
    slopes = np.array([surface(x, y, dx=1), surface(x, y, dy=1)])
    cosine = 1 / np.sqrt(1 + (slopes**2).sum(axis=0))
    bend = np.sqrt(1 - INDEX**2 * (1 - cosine**2)) - INDEX * cosine  # along the normal
    sideways, forwards = -bend * cosine * slopes, INDEX + bend * cosine
    hits = np.meshgrid(x, y, indexing="ij") + (DISTANCE - surface(x, y)) * sideways / forwards
    return np.histogram2d(*hits.reshape(2, -1), bins, [(0, size[0]), (0, size[1])])[0]


def draw(picture, surface, rays=2500):
    x, y = np.linspace(picture.lower, picture.upper, 300).T
    panels = {
        "the picture": (picture.values, "gray"),
        "the height of the lens": (surface(x, y), "viridis"),
        "where traced rays land": (trace(surface, picture.upper, rays, rays // 10), "gray"),
    }
    figure, axes = plt.subplots(1, 3, figsize=(10, 4.1), layout="constrained")
    for ax, (title, (values, colours)) in zip(axes, panels.items(), strict=True):
        ax.imshow(values.T, colours, origin="lower", extent=(0, x[-1], 0, y[-1]))
        ax.set(title=title, xticks=[], yticks=[])
    return figure


def portrait():
    return get_sample_data("grace_hopper.jpg", asfileobj=False)


def main(arguments=None):
    parser = argparse.ArgumentParser(description="Shape a lens whose caustic draws a picture.")
    parser.add_argument("picture", nargs="?", default=portrait(), help="a PNG or JPEG file")
    parser.add_argument("--n", type=int, default=400, help="cells along the longer side")
    parser.add_argument("--output", default="caustic_lens.png", help="where the picture goes")
    options = parser.parse_args(arguments)

    picture, plan, surface = design(options.picture, options.n)
    print(plan)
    draw(picture, surface, 6 * options.n).savefig(options.output, dpi=130)
    return picture, surface


if __name__ == "__main__":
    main()
