"""Morph one scan into another along the optimal map: by default, grey matter into white matter.

Those two are the MNI152 templates that come with nilearn (pip install nilearn).

python examples/morph_volumes.py [A B] [--n N] [--output PICTURE]
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import hessframe as hf


def brains():
    from nilearn.datasets import load_mni152_gm_template, load_mni152_wm_template

    return load_mni152_gm_template(), load_mni152_wm_template()


def draw(plan):
    """Two slices of the mass on its way."""
    figure, axes = plt.subplots(2, 5, figsize=(11, 4.6), layout="constrained", height_ratios=(5, 4))
    times = np.linspace(0, 1, 5)
    volumes = [plan.density(t).values for t in times]
    brightest = np.percentile(volumes[-1][volumes[-1] > 0], 99.5)
    for column, t, volume in zip(axes.T, times, volumes, strict=True):
        _, y, z = volume.shape
        for ax, image in zip(column, (volume[:, :, z // 2], volume[:, y // 2]), strict=True):
            ax.imshow(image.T, "magma", origin="lower", vmin=0, vmax=brightest)
            ax.set_axis_off()
        column[0].set_title(f"t = {t:g}")
    return figure


def main(arguments=None):
    parser = argparse.ArgumentParser(description="Morph one volume into another.")
    parser.add_argument("volumes", nargs="*", help="two NIfTI, TIFF, .npy or .zarr files")
    parser.add_argument("--n", type=int, help="cells along a side (default: the voxels)")
    parser.add_argument("--output", default="morph_volumes.png", help="where the picture goes")
    options = parser.parse_args(arguments)
    if len(options.volumes) not in (0, 2):
        parser.error("give two volumes, or none")

    plan = hf.transport(*(options.volumes or brains()), n=options.n)
    print(plan)
    draw(plan).savefig(options.output, dpi=110)
    return plan


if __name__ == "__main__":
    main()
