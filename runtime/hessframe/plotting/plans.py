"""A transport plan in three slices: the source, the target, and the displacement."""

from typing import Any

import numpy as np

from hessframe.arrays import Floats
from hessframe.errors import InputError
from hessframe.extras import require_extra
from hessframe.plotting.inputs import seen
from hessframe.plotting.slices import Slice, given_slices, label_axes, new_axes
from hessframe.solution import TransportSolution
from hessframe.solution.masses import Masses

ARROWS = 22  # along the longer side
MIN_SHOWN_DENSITY = 0.01  # of the slice's greatest density: no displacement is shown below it


def plot_plan(
    plan: TransportSolution,
    *,
    x: float | None = None,
    y: float | None = None,
    z: float | None = None,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Draw the source, the target and the displacement, and return the three axes.

    The source is cut on the plane given, or across z where it has the most mass, and the target
    where the mass of that slice goes. `style` goes to the `pcolormesh` of the two densities.
    """
    require_extra("matplotlib", "plot")
    source, target = plan._both_masses("this picture")
    planes = given_slices((x, y, z), *plan.source.bounds)
    if len(planes) > 1 or (ax is not None and np.size(ax) != 3):
        raise InputError("the picture of a plan takes at most one plane, and three axes")
    first = planes[0] if planes else Slice(2, _heaviest_plane(source), *plan.source.bounds)
    pixels = first.pixels()
    density, images = seen(source.density(), pixels), plan.map(pixels)
    weights = np.where(np.isnan(images[..., 0]), 0, np.nan_to_num(density))
    offset = 0.0
    if plan.lattice.dimension == 3:
        offset = np.mean(plan.target.bounds, axis=0)[first.normal]
        if weights.any():
            offset = float(np.average(np.nan_to_num(images[..., first.normal]), weights=weights))
    last = Slice(first.normal, _rounded(offset, plan.h), *plan.target.bounds)

    axes = new_axes([first, last, first], bars=3) if ax is None else np.ravel(ax)
    style = {"cmap": "magma"} | ({} if "norm" in style else {"vmin": 0}) | style
    _panel(axes[0], "source", first, density, style)
    _panel(axes[1], "target", last, seen(target.density(), last.pixels()), style)
    shifts = np.where(
        (weights > MIN_SHOWN_DENSITY * weights.max())[..., None], images - pixels, np.nan
    )
    _panel(axes[2], "displacement", first, np.linalg.norm(shifts, axis=-1), {"cmap": "YlGnBu_r"})
    _arrows(axes[2], pixels[..., first.spanned], shifts[..., first.spanned])
    return axes


def _heaviest_plane(masses: Masses) -> float:
    """Return the z nearest to the centre of mass among the planes that hold about the most mass."""
    heights = masses.cells.tabulate(lambda points: points[:, 2]).ravel()
    bins = max(1, round(np.ptp(heights) / masses.cells.spacing.max()) + 1)
    weights, edges = np.histogram(heights, bins, weights=masses.values.ravel())
    heavy = ((edges[1:] + edges[:-1]) / 2)[weights > 0.7 * weights.max()]
    nearest = heavy[np.abs(heavy - heights @ masses.values.ravel()).argmin()]
    return _rounded(nearest, masses.cells.spacing.min())


def _rounded(offset: float, h: float) -> float:
    return round(float(offset), 1 - int(np.floor(np.log10(h)))) + 0.0


def _panel(ax: Any, title: str, plane: Slice, image: Floats, style: dict[str, Any]) -> None:
    pixels = plane.pixels()[..., plane.spanned]
    mesh = ax.pcolormesh(pixels[0, :, 0], pixels[:, 0, 1], image, **{"rasterized": True} | style)
    ax.figure.colorbar(mesh, ax=ax, shrink=0.7, aspect=28)
    label_axes(ax, plane)
    ax.set_title(", ".join(filter(None, [title, ax.get_title()])))


def _arrows(ax: Any, pixels: Floats, shifts: Floats) -> None:
    stride = max(pixels.shape[:2]) // ARROWS
    starts, arrows = (
        each[stride // 2 :: stride, stride // 2 :: stride] for each in (pixels, shifts)
    )
    shown = np.linalg.norm(arrows, axis=-1) > 0
    if shown.any():
        ax.quiver(*starts[shown].T, *arrows[shown].T, angles="xy", color="crimson", width=0.005)
