from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
import xarray
import zarr
from scipy.spatial.transform import Rotation

import hessframe as hf

VALUES = np.random.default_rng(0).random((5, 6, 7))
OBLIQUE = np.eye(4)
OBLIQUE[:3] = np.c_[Rotation.from_rotvec((0.3, 0.5, -0.2)).as_matrix() * (-1, 2, 0.5), (9, -4, 2)]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.filterwarnings("ignore:the error at")  # n=6 is at the threshold
def test_voxels_lie_where_the_affine_puts_them():
    sampled = hf.Sampled(VALUES, affine=OBLIQUE)
    points = nibabel.affines.apply_affine(OBLIQUE, np.argwhere(VALUES >= 0))
    assert np.allclose(sampled(*points.T), VALUES.ravel())
    assert np.allclose(sampled.spacing, (1, 2, 0.5))
    with pytest.raises(hf.InputError, match="oblique samples"):
        sampled(*sampled.lower)
    inner = hf.Ball(points.mean(axis=0), 1.5)
    assert hf.solve(hf.Poisson(sampled), inner, hf.Dirichlet(0), n=6).converged
    with pytest.raises(hf.InputError, match="do not cover the domain"):
        hf.solve(hf.Poisson(sampled), hf.Ball(points.mean(axis=0), 2), hf.Dirichlet(0), n=6)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "A.NII.GZ", "a.zarr", "a.tif", "a.npy"])
def test_what_is_saved_is_read_back(name):
    holed = np.where(VALUES > 0.95, np.nan, VALUES)
    for _ in range(2):
        hf.Sampled(holed, affine=OBLIQUE).save(name)
    back = hf.Sampled.read(name)
    assert np.array_equal(back.values, holed, equal_nan=True)
    assert np.allclose(back.affine, np.eye(4) if "npy" in name else OBLIQUE, atol=1e-6)


def test_the_frozen_store_opens():
    old = hf.Sampled.read(Path(__file__).parents[1] / "data" / "samples-1.zarr")
    assert old(1.5, 2, 3) == 7 and not old.cell_centered


FAR = pytest.param(1e7 + 0.3, marks=pytest.mark.filterwarnings("ignore:the voxels are too far"))


@pytest.mark.parametrize("offset", [0, FAR])
def test_nibabel_places_corners_and_centres(offset):
    for centred, first in (True, 0.5), (False, 0):
        upper = np.add(VALUES.shape, offset - (not centred))
        hf.Sampled(VALUES, [offset] * 3, upper, cell_centered=centred).save("a.nii")
        assert np.allclose(nibabel.load("a.nii").affine[:3, 3] - offset, first, atol=1e-4)


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.int32, np.float32, ">i2"])
def test_scaled_integers_keep_their_zero(dtype):
    values = 731.3 * np.maximum(VALUES - 0.3, 0)[..., None]
    nibabel.Nifti1Image(values, OBLIQUE, dtype=dtype).to_filename("a.nii")
    read = hf.Sampled.read("a.nii").values
    assert read.min() == 0 and np.abs(read - values[..., 0]).max() < 1.1


def test_other_programs_files_are_read():
    stack = (255 * VALUES.T).astype(np.uint8)
    tifffile.imwrite(
        "a.tif", stack, imagej=True, resolution=(2, 4), metadata={"spacing": 3, "axes": "ZYX"}
    )
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 3, "axes": "ZYX"}
    tifffile.imwrite("b.tif", stack, ome=True, metadata=sizes)
    for name in ("a.tif", "b.tif"):
        read = hf.Sampled.read(name)
        assert np.array_equal(read.values, stack.T) and np.allclose(read.spacing, (0.5, 0.25, 3))

    zarr.save_array("a.zarr", VALUES)
    assert np.array_equal(hf.Sampled.read("a.zarr").values, VALUES)
    axes = {"z": np.arange(5.0) ** 2, "y": -np.arange(6.0), "x": np.arange(7.0)}
    xarray.Dataset({"f": (list(axes), VALUES)}, axes).to_zarr("b.zarr", consolidated=False)
    uneven = hf.Sampled.read("b.zarr")
    uneven.save("c.zarr")
    assert uneven(2, -1, 9) == hf.Sampled.read("c.zarr")(2, -1, 9) == VALUES[3, 1, 2]
    with pytest.raises(hf.InputError, match="NIfTI needs equal steps"):
        uneven.save("c.nii")


def test_what_is_no_single_volume_is_told_what_to_pass():
    nibabel.Nifti1Image(np.stack([VALUES] * 2, -1), OBLIQUE).to_filename("series.nii")
    colours = np.zeros((3, 3, 3), [("R", "u1"), ("G", "u1"), ("B", "u1")])
    nibabel.Nifti1Image(colours, OBLIQUE).to_filename("colour.nii")
    tifffile.imwrite("colour.tif", np.zeros((5, 6, 7, 3), np.uint8), photometric="rgb")
    hf.Sampled(VALUES, affine=OBLIQUE).save("cut.nii.gz")
    Path("cut.nii.gz").write_bytes(Path("cut.nii.gz").read_bytes()[:900])
    for name, message in (
        ("series.nii", r"series of volumes.*slicer\[\.\.\., 0\]"),
        ("colour.nii", "colour image: pass one channel"),
        ("colour.tif", "colour image: pass one channel"),
        ("cut.nii.gz", "cannot be read"),
        ("a.txt", "must end in"),
    ):
        with pytest.raises(hf.InputError, match=f"^{name}: .*{message}"):
            hf.Sampled.read(name)


def test_a_cloud_keeps_its_weight_and_its_centre():
    random = np.random.default_rng(0)
    points, weights = random.normal(size=(50, 3)) * (1, 3, 0), random.random(50)
    density = hf.Sampled.from_points(points, weights, n=12)
    masses = density.values.ravel() * density.spacing.prod()
    centres = nibabel.affines.apply_affine(density.affine, np.argwhere(density.values >= 0))
    assert density.shape[1] == 12 and masses.sum() == pytest.approx(weights.sum())
    assert np.allclose(masses @ centres, weights @ points)
    with pytest.raises(hf.InputError, match="points must lie from"):
        hf.Sampled.from_points(points, n=12, lower=(-1, -1, -1), upper=(1, 1, 1))
    with pytest.raises(hf.InputError, match="weights must not be negative"):
        hf.Sampled.from_points(points, -weights, n=12)
