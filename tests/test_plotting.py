import sys
from dataclasses import replace

import numpy as np
import pytest

from hessframe.boundaries import Dirichlet
from hessframe.domains import Ball, Box
from hessframe.driver import solve
from hessframe.equations import Poisson
from hessframe.errors import InputError
from hessframe.fields import Sampled

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("agg")
pyplot = pytest.importorskip("matplotlib.pyplot")


def plane(x, y, z):
    return x + 10 * y + 100 * z


@pytest.fixture(scope="module")
def u():
    return solve(Poisson(0), Ball((1, 2, 3)) - Ball((1.2, 2, 3), 0.4), Dirichlet(plane), n=12)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def in_space(ax, pairs):
    """The points (m, 3) that the labels of `ax` claim for the positions `pairs` on it."""
    name, offset = ax.get_title().split(" = ")
    claimed = {name: float(offset), ax.get_xlabel(): pairs[:, 0], ax.get_ylabel(): pairs[:, 1]}
    return np.column_stack(np.broadcast_arrays(*(claimed[name] for name in "xyz")))


def shown(ax):
    mesh = ax.collections[0]
    corners = np.asarray(mesh.get_coordinates())
    centres = (corners[1:, 1:] + corners[:-1, :-1]).reshape(-1, 2) / 2
    return in_space(ax, centres), mesh.get_array().filled(np.nan).ravel()


def test_three_slices_show_what_their_labels_say(u):
    axes = u.plot()
    assert [ax.get_title() for ax in axes] == ["x = 1", "y = 2", "z = 3"]
    assert len({ax.collections[0].get_clim() for ax in axes}) == 1
    for ax in axes:
        points, values = shown(ax)
        expected = np.where(u.domain.distance(points) < 2e-6, plane(*points.T), np.nan)
        assert np.allclose(values, expected, equal_nan=True)
        (outline,) = ax.collections[1].get_paths()
        assert len(outline.to_polygons()) == 2
        assert np.abs(u.domain.distance(in_space(ax, outline.vertices))).max() < 1e-3


def test_given_axes_are_used_and_returned(u):
    _, (left, right) = pyplot.subplots(1, 2)
    assert u.plot(ax=left) is left and left.get_title() == "z = 3"
    assert u.plot(y=2.5, ax=right, cmap="gray", vmin=0, vmax=1) is right
    assert right.get_title() == "y = 2.5" and right.collections[0].get_clim() == (0, 1)
    assert len(pyplot.get_fignums()) == 1


def test_other_fields_are_drawn(u):
    points, values = shown(u.plot(lambda x, y, z: y, z=3))
    assert np.nanmax(np.abs(values - points[:, 1])) < 1e-12
    points, values = shown(u.plot(u.points[:, 0], z=3, norm="log"))
    assert np.nanmax(np.abs(values - points[:, 0])) < u.h
    points, values = shown(replace(u, contact=u.points[:, 1] > 2.1).plot("contact", z=3))
    clear = ~np.isnan(values) & (np.abs(points[:, 1] - 2.1) > u.h)
    assert np.array_equal(values[clear], points[clear, 1] > 2.1)


@pytest.mark.filterwarnings("ignore:the error at")  # n=24 is at the threshold
def test_default_slices_do_not_fall_between_parts():
    domain = Box((0, 0, 0), (1, 1, 1)) | Box((0, 0, 3), (1, 1, 4))
    for ax in solve(Poisson(1), domain, Dirichlet(0), n=24).plot():
        assert np.nanmax(shown(ax)[1]) > 0.01


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"z": 9}, "z"),
        ({"x": "middle"}, "x"),
        ({"field": "contact"}, "field"),
        ({"field": [1, 2]}, "field"),
        ({"ax": "left"}, "ax"),
    ],
)
def test_bad_options_are_refused_by_name(u, options, name):
    with pytest.raises(InputError, match=f"^{name} "):
        u.plot(**options)


def test_without_matplotlib_it_says_what_to_install(u, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"hessframe\[plot\]"):
        u.plot()


def drawn(ax):
    """The centres of the pixels that are drawn, and their values."""
    mesh = ax.collections[0]
    corners, values = mesh.get_coordinates(), mesh.get_array()
    return ((corners[1:, 1:] + corners[:-1, :-1]) / 2)[~values.mask], values.compressed()


def test_samples_plot_themselves_where_they_lie():
    axis = np.linspace(1, 2, 5)
    samples = Sampled(plane(*np.meshgrid(axis, axis, axis, indexing="ij")), (1, 1, 1), (2, 2, 2))
    assert len(samples.plot()) == 3
    centres, values = drawn(samples.plot(y=1.25))
    np.testing.assert_allclose(values, plane(centres[:, 0], 1.25, centres[:, 1]))
    with pytest.raises(InputError, match="y must lie between"):
        samples.plot(y=3)


def test_a_domain_plots_itself():
    radii = np.linalg.norm(drawn((Ball((0, 0), 2) - Ball((0, 0), 1)).plot())[0], axis=1)
    assert (radii.min(), radii.max()) == pytest.approx((1, 2), abs=0.01)
