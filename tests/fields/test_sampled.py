import pickle

import numpy as np
import pytest
import xarray
import zarr
from scipy.interpolate import RegularGridInterpolator

from hessframe.domains import Ball, Box, Implicit
from hessframe.errors import InputError
from hessframe.fields import Field, Sampled

LOWER, UPPER = np.array([-1.0, 0.0, 2.0]), np.array([1.0, 0.5, 5.0])
VALUES = np.random.default_rng(0).integers(0, 100, (5, 7, 4))
AXES = tuple(map(np.linspace, LOWER, UPPER, VALUES.shape))
POINTS = np.random.default_rng(1).uniform(LOWER, UPPER, (300, 3))
EXPECTED = RegularGridInterpolator(AXES, VALUES.astype(float))(POINTS)


def smooth(x, y, z):
    return np.exp(x + 0.5 * y) * np.cos(z) + 2


def cube_grid(count):
    axis = np.linspace(-1.1, 1.1, count)
    return np.meshgrid(axis, axis, axis, indexing="ij")


def on_sphere(count=2000):
    points = np.random.default_rng(2).normal(size=(count, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


@pytest.mark.parametrize(
    "array",
    [
        VALUES.astype(np.uint8),
        VALUES.astype(np.float16),
        VALUES.astype(">f4"),
        np.asfortranarray(VALUES),
        VALUES[::-1].copy()[::-1],
        VALUES.tolist(),
        zarr.array(VALUES, chunks=(2, 3, 2)),
        xarray.DataArray(VALUES.transpose(2, 0, 1), dims=("z", "x", "y")),
    ],
)
def test_any_array_is_interpolated_as_scipy_does(array):
    sampled = pickle.loads(pickle.dumps(Sampled(array, LOWER, UPPER)))
    assert sampled(*POINTS.T) == pytest.approx(EXPECTED, abs=1e-11)


@pytest.mark.parametrize("names", [("Z", "X", "Y"), ("z", "east", "north")])
def test_an_xarray_brings_its_order_and_its_uneven_descending_coordinates(names):
    x, y, z = AXES[0] ** 3, AXES[1], AXES[2]
    array = xarray.DataArray(
        VALUES.transpose(2, 0, 1)[::-1], coords=list(zip(names, (z[::-1], x, y), strict=True))
    )
    sampled = Sampled(array)
    expected = RegularGridInterpolator((x, y, z), VALUES.astype(float))(POINTS)
    assert sampled(*POINTS.T) == pytest.approx(expected, abs=1e-11)
    assert (sampled.lower == LOWER).all() and (sampled.upper == UPPER).all()
    with pytest.raises(InputError, match="upper is"):
        Sampled(array, LOWER, UPPER + 1)


def test_voxels_hold_their_values_at_their_middles_and_out_to_the_box():
    sampled = Sampled(VALUES, LOWER, UPPER, cell_centered=True)
    middles = (
        LOWER + (np.indices(VALUES.shape).reshape(3, -1).T + 0.5) * (UPPER - LOWER) / VALUES.shape
    )
    assert sampled(*middles.T) == pytest.approx(VALUES.ravel(), abs=1e-11)
    assert sampled(*LOWER) == VALUES[0, 0, 0]
    assert sampled(*UPPER) == VALUES[-1, -1, -1]


def test_values_stay_within_the_samples_even_in_rounding():
    spikes = np.where(VALUES > 70, 0.1, 0.0)
    values = Sampled(spikes, LOWER, UPPER)(*POINTS.T)
    assert values.min() == 0 and values.max() <= 0.1
    assert (Sampled(np.full((3, 3, 3), 0.1), LOWER, UPPER)(*POINTS.T) == 0.1).all()


def test_arguments_broadcast_and_later_changes_to_the_array_do_not_count():
    array = VALUES.astype(float)
    sampled = Sampled(array, LOWER, UPPER)
    array[:] = 0
    assert sampled(AXES[0][:, None], AXES[1], 2) == pytest.approx(VALUES[:, :, 0])


def test_nan_outside_the_domain_costs_no_order_at_the_boundary():
    errors = []
    for count in (23, 45, 89):
        x, y, z = cube_grid(count)
        array = np.where(x * x + y * y + z * z < 1, smooth(x, y, z), np.nan)
        field = Field(Sampled(array, [-1.1] * 3, [1.1] * 3), "g")
        field.require_covers(Ball())
        errors.append(abs(field(on_sphere()) - smooth(*on_sphere().T)).max())
    assert np.log2(errors[0] / errors[2]) / 2 > 1.7


def test_extrapolation_into_nan_keeps_a_density_positive():
    x, y, z = cube_grid(15)
    depth = 0.9 - np.sqrt(x * x + y * y + z * z)
    array = np.ma.masked_less_equal(depth, 0)
    assert Sampled(array, [-1.1] * 3, [1.1] * 3)(*on_sphere().T).min() > 0


def test_one_nan_inside_the_domain_is_refused_by_name_and_place():
    array = np.ones((5, 5, 5))
    array[3, 2, 2] = np.nan
    field = Field(Sampled(array, [-1] * 3, [1] * 3), "f")
    with pytest.raises(InputError, match=r"f: the sample at \(0.5, 0, 0\) is NaN"):
        field.require_covers(Ball())
    field.require_covers(Ball(radius=0.5))


def test_samples_must_cover_the_domain():
    field = Field(Sampled(VALUES, LOWER, UPPER), "density")
    field.require_covers(Box(LOWER.astype(np.float32), UPPER + 1e-9))
    with pytest.raises(InputError, match=r"density: .* do not cover the domain"):
        field.require_covers(Box(LOWER, UPPER + 0.01))
    with pytest.raises(InputError, match=r"density: .* do not cover the point \(0, 1, 3\)"):
        field(np.array([[0.0, 1.0, 3.0]]))


def test_a_sampled_level_gives_its_boundary_and_normals_to_second_order():
    errors = []
    for count in (12, 45):
        x, y, z = cube_grid(count)
        level = Sampled(np.exp(x * x + y * y + z * z) - np.exp(0.64), [-1.1] * 3, [1.1] * 3)
        domain, rays = Implicit(level, level.lower, level.upper), on_sphere(300)
        t = domain.first_exit(0 * rays, rays)
        errors.append([abs(t - 0.8).max(), abs(domain.normal(t[:, None] * rays) - rays).max()])
    assert (np.log2(np.divide(*errors)) / 2 > 1.7).all()


def test_a_sampled_level_with_nan_inside_is_refused():
    x, y, z = cube_grid(15)
    array = x * x + y * y + z * z - 1
    array[7, 7, 7] = np.nan
    with pytest.raises(InputError, match=r"level: the sample at .* is NaN"):
        Implicit(Sampled(array, [-1.1] * 3, [1.1] * 3), [-1.1] * 3, [1.1] * 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((VALUES[0, 0], LOWER, UPPER), "three axes"),
        ((VALUES[:1], LOWER, UPPER), "length 2 or more"),
        ((VALUES * 1j, LOWER, UPPER), "not complex"),
        ((VALUES * np.nan, LOWER, UPPER), "no finite sample"),
        ((VALUES,), "lower and upper are needed"),
        ((VALUES, UPPER, LOWER), "lower must be below upper"),
        ((VALUES, [0], UPPER), "lower must have shape"),
        ((xarray.Dataset({"rho": (("x", "y", "z"), VALUES)}),), "Dataset.*rho"),
    ],
)
def test_bad_samples_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Sampled(*arguments)
