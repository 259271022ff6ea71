"""Slices of what a problem is made of: samples, and domains."""

from typing import Any

import numpy as np

from hessframe.arrays import Floats
from hessframe.domains import Domain
from hessframe.extras import require_extra
from hessframe.fields import Sampled
from hessframe.plotting.slices import (
    Slice,
    colours,
    coverage_of,
    draw,
    given_axes,
    given_slices,
    new_axes,
)

Offsets = tuple[float | None, float | None, float | None]


def plot_samples(samples: Sampled, offsets: Offsets, ax: Any, style: dict[str, Any]) -> Any:
    """Draw `samples` on the planes at `offsets`, or through their middle. Return the axes."""
    slices, axes = _panels(offsets, samples.lower, samples.upper, ax)
    images = [seen(samples, plane.pixels()) for plane in slices]
    style = colours(
        np.concatenate([image[np.isfinite(image)] for image in images]), samples, style
    )[0]
    for panel, plane, image in zip(axes, slices, images, strict=True):
        mesh = draw(panel, plane, plane.pixels(), image, np.ones(1), style)
        if samples.unit is not None:
            panel.set_xlabel(f"{panel.get_xlabel()} ({samples.unit})")
            panel.set_ylabel(f"{panel.get_ylabel()} ({samples.unit})")
    axes[0].figure.colorbar(mesh, ax=list(axes), shrink=0.85, aspect=28, panchor=False)
    return axes[0] if len(axes) == 1 else axes


def plot_domain(domain: Domain, offsets: Offsets, ax: Any, style: dict[str, Any]) -> Any:
    """Draw `domain` on the planes at `offsets`, or through its middle. Return the axes."""
    slices, axes = _panels(offsets, *domain.bounds, ax)
    for panel, plane in zip(axes, slices, strict=True):
        points = plane.pixels()
        inside = domain.contains(points.reshape(-1, points.shape[-1])).reshape(points.shape[:2])
        shade = {"cmap": "Blues", "vmin": 0, "vmax": 3} | style
        draw(
            panel,
            plane,
            points,
            np.where(inside, 1, np.nan),
            coverage_of(domain, points, inside),
            shade,
        )
    return axes[0] if len(axes) == 1 else axes


def seen(samples: Sampled, pixels: Floats) -> Floats:
    """Return `samples` at `pixels`, with NaN where they do not reach."""
    points, values = pixels.reshape(-1, pixels.shape[-1]), np.full(pixels.shape[:2], np.nan)
    covered = ~samples._beyond(points)
    values.ravel()[covered] = samples(*points[covered].T)
    return values


def _panels(offsets: Offsets, lower: Floats, upper: Floats, ax: Any) -> tuple[list[Slice], Any]:
    require_extra("matplotlib", "plot")
    middles = [Slice(axis, float(at), lower, upper) for axis, at in enumerate((lower + upper) / 2)]
    slices = given_slices(offsets, lower, upper) or middles[-np.size(ax) if ax is not None else 0 :]
    return slices, new_axes(slices) if ax is None else given_axes(ax, slices)
