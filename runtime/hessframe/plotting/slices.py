"""Slices of a solution through its domain."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from hessframe.arrays import Floats, Mask
from hessframe.checks import finite_array, real_array
from hessframe.domains.domain import Domain
from hessframe.errors import InputError
from hessframe.extras import require_extra
from hessframe.fields.field import Field
from hessframe.solution import Solution

_PIXELS = 300  # along the longer side of a slice
_INCHES = 3.4  # the same, on paper
_MAX_ASPECT_RATIO = 12  # a slice with a greater aspect ratio is stretched to this one


@dataclass(frozen=True)
class Slice:
    """The plane where the coordinate `normal` equals `offset`, within the box `lower`, `upper`.

    A planar box is its own slice, with the `normal` 2.
    """

    normal: int
    offset: float
    lower: Floats
    upper: Floats

    @property
    def spanned(self) -> list[int]:
        """The horizontal and the vertical axis. A long slice lies on its side."""
        first, second = (axis for axis in range(3) if axis != self.normal)
        sides = self.upper - self.lower
        lying = len(sides) == 3 and sides[second] > 2 * sides[first]
        return [second, first] if lying else [first, second]

    @property
    def size(self) -> Floats:
        """The width and height on paper, in the units of the domain."""
        width, height = (self.upper - self.lower)[self.spanned]
        return np.array([width, max(height, width / _MAX_ASPECT_RATIO)])

    def pixels(self) -> Floats:
        """Return the pixel centres, (rows, columns, dimension), with a margin for the outline."""
        counts = np.ceil(_PIXELS * (4 - len(self.lower)) * self.size / self.size.max()).astype(int)
        across, up = (
            self.lower[axis] + (self.upper - self.lower)[axis] * np.arange(-3.5, count + 4) / count
            for axis, count in zip(self.spanned, np.maximum(counts, 60), strict=True)
        )
        points = np.full((len(up), len(across), len(self.lower)), self.offset)
        points[..., self.spanned] = np.stack(np.meshgrid(across, up), axis=-1)
        return points


def plot_slices(
    solution: Solution,
    field: Any = None,
    *,
    x: float | None = None,
    y: float | None = None,
    z: float | None = None,
    ax: Any = None,
    label: str | None = None,
    **style: Any,
) -> Any:
    """Draw `field` on the planes given by `x`, `y` and `z`. Return the axes: one, or an array.

    `field` is u by default, or "contact", "control", a function of x, y, z, or an array with a
    value for each of `solution.points`. With no plane given, there is one across each axis, or as
    many as `ax` has axes. `style` goes to `pcolormesh`: `cmap`, `vmin`, `vmax`, `norm` and so on.
    """
    require_extra("matplotlib", "plot")
    name, evaluate = _field(solution, field)
    slices = _slices(solution, (x, y, z), 3 if ax is None else np.size(ax))
    axes = None if ax is None else given_axes(ax, slices)

    pixels = [plane.pixels() for plane in slices]
    images = [solution(points) for points in pixels]
    masks = [~np.isnan(image) for image in images]
    for points, image, inside in zip(pixels, images, masks, strict=True):
        if evaluate is not None and inside.any():
            image[inside] = evaluate(solution.domain._wrapped(points[inside]))
    values = np.concatenate([image[np.isfinite(image)] for image in images])
    if field is None:  # an overshoot at a singular edge must not stretch the scale
        values = np.clip(values, solution.values.min(), solution.values.max())
    style, ticks = colours(values, field, style)

    axes = new_axes(slices) if axes is None else axes
    for panel, plane, points, image, inside in zip(
        axes, slices, pixels, images, masks, strict=True
    ):
        coverage = coverage_of(solution.domain, points, inside)
        mesh = draw(panel, plane, points, image, coverage, style)
    bar = axes[0].figure.colorbar(
        mesh, ax=list(axes), ticks=ticks, shrink=0.85, aspect=28, panchor=False
    )
    bar.set_label(name if label is None else label)
    return axes[0] if len(axes) == 1 else axes


def _field(solution: Solution, field: Any) -> tuple[str, Callable[[Floats], Floats] | None]:
    """Return a label for `field`, and a function that evaluates it, which is None for u."""
    if field is None:
        return "u", None
    if callable(field):
        name = getattr(field, "__name__", "")
        return name if name.isidentifier() else "", Field(field, "field").unchecked
    name, points = "", solution.points
    if isinstance(field, str):
        known = [key for key in ("contact", "control") if getattr(solution, key) is not None]
        if field not in known:
            raise InputError(f"field {field!r} is not among this solution's: {known or 'none'}")
        name, points = field, points[: solution.nodes]
        values = getattr(solution, field)
    else:
        values = real_array(field, "field")
        if values.shape != solution.values.shape:
            raise InputError(
                f"field must have one value for each of the {len(points)} points, "
                f"not the shape {values.shape}"
            )
    from scipy.spatial import KDTree

    # Use the nearest point's value, since interpolating labels or errors would invent values.
    tree = KDTree(points, balanced_tree=False)
    return name, lambda pixels: values[tree.query(pixels)[1]]


def given_slices(offsets: tuple[float | None, ...], lower: Floats, upper: Floats) -> list[Slice]:
    if len(lower) == 2:
        if any(offset is not None for offset in offsets):
            raise InputError("a planar solution is drawn whole: leave out x, y and z")
        return [Slice(2, 0.0, lower, upper)]
    slices = []
    for axis, (name, given) in enumerate(zip("xyz", offsets, strict=True)):
        if given is not None:
            offset = float(finite_array(given, name, ()))
            if not lower[axis] <= offset <= upper[axis]:
                raise InputError(
                    f"{name} must lie between {lower[axis]:g} and {upper[axis]:g}, not {offset:g}"
                )
            slices.append(Slice(axis, offset, lower, upper))
    return slices


def _slices(solution: Solution, offsets: tuple[float | None, ...], count: int) -> list[Slice]:
    lower, upper = solution.domain.bounds
    if slices := given_slices(offsets, lower, upper):
        return slices
    # With fewer than three axes, show the largest slices: those across the shortest sides.
    normals = sorted(range(3), key=lambda axis: (solution.lattice.shape[axis], -axis))
    return [Slice(axis, _middle(solution, axis), lower, upper) for axis in sorted(normals[:count])]


def _middle(solution: Solution, axis: int) -> float:
    """Return the middle along `axis`, or the nearest plane with a large enough cross-section."""
    lower, upper = solution.domain.bounds
    middle, planes = (lower[axis] + upper[axis]) / 2, solution.lattice.axes[axis]
    layers = np.rint((solution.points[: solution.nodes, axis] - planes[0]) / solution.h)
    areas = np.bincount(layers.astype(int), minlength=len(planes))
    fair = planes[areas >= 0.4 * areas.max()]
    nearest = fair[np.argmin(np.abs(fair - middle))]
    offset = middle if abs(nearest - middle) < 0.6 * solution.h else nearest
    return round(float(offset), 2 - int(np.floor(np.log10(solution.h)))) + 0.0  # no −0 in a title


def colours(values: Floats, field: Any, style: dict[str, Any]) -> tuple[dict[str, Any], Any]:
    """Return `style` with one colour scale for all the panels, and the ticks of its bar."""
    from matplotlib import colormaps, colors

    style = dict(style)
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    ticks, palette = None, colormaps["viridis"]
    if isinstance(field, str):
        ticks = np.arange(min(low, 0), max(high, 1) + 1)
        low, high = ticks[0] - 0.5, ticks[-1] + 0.5
        palette = colormaps["Blues" if field == "contact" else "viridis"]
        palette = colors.ListedColormap(palette(np.linspace(0.15, 0.85, len(ticks))))
        ticks = ticks[:: 1 + len(ticks) // 12]
    elif field is not None and min(-low, high) > 0.05 * (high - low):  # both signs matter
        palette, low, high = colormaps["RdBu_r"], -max(-low, high), max(-low, high)
    style.setdefault("cmap", palette)
    if "norm" not in style:
        style["norm"] = colors.Normalize(style.pop("vmin", low), style.pop("vmax", high))
    elif isinstance(style["norm"], str):
        shown = values[values > 0] if style["norm"] == "log" else values
        if len(shown):
            style = {"vmin": shown.min(), "vmax": shown.max()} | style
    else:
        style["norm"].autoscale_None(values)
    return style, ticks


def given_axes(ax: Any, slices: list[Slice]) -> Any:
    """Return the user's `ax` as a flat array, which must have one axes for each of `slices`."""
    axes = np.ravel(ax)
    if len(axes) != len(slices) or not hasattr(axes[0], "pcolormesh"):
        raise InputError(f"ax must be {len(slices)} matplotlib axes, one for each plane")
    return axes


def new_axes(slices: list[Slice], bars: int = 1) -> Any:
    """Return new axes for `slices`, to one scale: side by side, or stacked if they are long."""
    from matplotlib import pyplot

    widths, heights = np.array([plane.size for plane in slices]).T
    if (widths > 2 * heights).sum() > len(slices) / 2:
        heights = np.maximum(heights, widths.max() / 8)
        inches = 2 * _INCHES / max(widths.max(), heights.sum())
        size = inches * widths.max() + 2, inches * heights.sum() + 0.9 * len(slices)
        layout = {"nrows": len(slices), "height_ratios": heights}
    else:
        inches = _INCHES / max(widths.max(), heights.max())
        size = inches * widths.sum() + 0.8 * len(slices) + bars, inches * heights.max() + 0.9
        layout = {"ncols": len(slices), "width_ratios": widths}
    return np.ravel(pyplot.subplots(figsize=size, layout="constrained", **layout)[1])


def coverage_of(domain: Domain, points: Floats, inside: Mask) -> Floats:
    """Return the fraction inside the domain of a square, two pixels wide, about each point.

    It crosses ½ at the boundary, to within a small part of a pixel.
    """
    shore = np.zeros_like(inside)
    for shift, axis in product((-1, 1), (0, 1)):
        shore |= inside != np.roll(inside, shift, axis)
    # Fibonacci's lattice, in which no two samples share a row or a column.
    spread = (np.outer(np.arange(34), (1, 21)) % 34 + 0.5) / 17 - 1
    samples = points[shore][:, None] + spread @ (points[(0, 1), (1, 0)] - points[0, 0])
    coverage = inside.astype(float)
    held = domain.contains(samples.reshape(-1, points.shape[-1]))
    coverage[shore] = held.reshape(-1, len(spread)).mean(axis=1)
    return coverage


def draw(
    ax: Any, plane: Slice, points: Floats, image: Floats, coverage: Floats, style: dict[str, Any]
) -> Any:
    first, second = plane.spanned
    across, up = points[0, :, first], points[:, 0, second]
    mesh = ax.pcolormesh(across, up, image, **{"rasterized": True} | style)
    if coverage.min() < 0.5 < coverage.max():
        ax.contour(across, up, coverage, levels=[0.5], colors="black", linewidths=1)
    label_axes(ax, plane)
    return mesh


def label_axes(ax: Any, plane: Slice) -> None:
    first, second = plane.spanned
    ax.set_aspect(plane.size[1] / (plane.upper - plane.lower)[second])
    ax.set_xlabel("xyz"[first])
    ax.set_ylabel("xyz"[second])
    if len(plane.lower) == 3:
        ax.set_title(f"{'xyz'[plane.normal]} = {plane.offset:.12g}")
