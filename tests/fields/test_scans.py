"""Scans keep their place and their unit, and other programs agree with what is saved."""

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
import xarray
from PIL import Image
from scipy import ndimage

import hessframe as hf
from hessframe.cli import main
from hessframe.gallery import rotation

VALUES = np.random.default_rng(0).random((5, 6, 7))
OBLIQUE = nibabel.affines.from_matvec(rotation() * (1, 2, 0.5), (9, -4, 2))


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def blob(*centre, size=24):
    offsets = np.indices((size,) * len(centre)).T - centre
    return np.exp(-(offsets**2).sum(axis=-1).T / 8)


def nifti(name, values, affine, unit="mm"):
    image = nibabel.Nifti1Image(values, affine)
    image.header.set_xyzt_units(unit)
    image.to_filename(name)


@pytest.mark.parametrize(
    "name",
    ["a.nrrd", "a.nhdr", "a.mha", "a.mhd", "a.hdr", "a.img.gz", "a.mgz", "a.nii.bz2", "object"],
)
def test_a_scan_lies_in_one_place_whatever_holds_it(name):
    nifti("a.nii", VALUES.astype(np.float32), OBLIQUE)
    if name.endswith(("gz", ".hdr", "bz2")):
        nibabel.save(nibabel.load("a.nii"), name)
    elif name != "object":
        sitk.WriteImage(sitk.ReadImage("a.nii"), name)
    samples = hf.Sampled(sitk.ReadImage("a.nii")) if name == "object" else hf.Sampled.read(name)
    np.testing.assert_allclose(samples.values, VALUES, rtol=1e-6)
    np.testing.assert_allclose(samples.affine, OBLIQUE, atol=1e-5)
    assert samples.unit == "mm"


@pytest.mark.parametrize("name", ["b.nrrd", "b.mha", "b.nii"])
def test_itk_reads_a_saved_scan_as_it_reads_the_original(name):
    nifti("a.nii", VALUES, OBLIQUE, "micron")
    hf.Sampled.read("a.nii").save(name)
    original, saved = sitk.ReadImage("a.nii"), sitk.ReadImage(name)
    np.testing.assert_allclose(saved.GetSpacing(), original.GetSpacing(), rtol=1e-5)
    np.testing.assert_allclose(saved.GetDirection(), original.GetDirection(), atol=1e-5)
    np.testing.assert_array_equal(sitk.GetArrayFromImage(saved), VALUES.T)


def test_a_dicom_series_is_sorted_by_place_and_a_missing_slice_is_refused(tmp_path):
    levels, writer = (1000 * VALUES).astype(np.int16), sitk.ImageFileWriter()
    writer.KeepOriginalImageUIDOn()
    (tmp_path / "scan").mkdir()
    for k in range(7):
        page = sitk.GetImageFromArray(levels[:, :, k].T)
        page.SetSpacing((0.5, 0.25))
        tags = {"0008|0060": "CT", "0020|000e": "1.2.3", "0020|0037": "1\\0\\0\\0\\1\\0"}
        for tag, text in (tags | {"0020|0032": f"10\\20\\{3 * k}"}).items():
            page.SetMetaData(tag, text)
        writer.SetFileName(f"scan/{3 * k % 7}.dcm")
        writer.Execute(page)
    samples = hf.Sampled.read("scan")
    np.testing.assert_array_equal(samples.values, levels)
    np.testing.assert_allclose(samples.affine[:3], np.c_[np.diag([-0.5, -0.25, 3]), (-10, -20, 0)])
    (tmp_path / "scan" / "2.dcm").unlink()
    with pytest.raises(hf.InputError, match="unevenly spaced"):
        hf.Sampled.read("scan")


def test_lengths_are_in_the_sources_unit_even_after_a_plan_is_stored():
    nifti("a.nii", blob(9, 12), np.diag([25.0, 25, 25, 1]), "micron")
    nifti("b.nii", blob(13, 12), np.diag([0.025, 0.025, 0.025, 1]))
    plan = hf.transport("a.nii", "b.nii")
    assert plan.cost**0.5 == pytest.approx(100, rel=1e-3)
    assert plan.pull_back("b.nii")(9 * 25, 12 * 25) == pytest.approx(1, rel=1e-2)
    plan.save("plan.zarr")
    hf.load("plan.zarr").save("d.nii")
    assert nibabel.load("d.nii").header.get_xyzt_units()[0] == "micron"
    plan.density(0.5).save("half.zarr")
    assert hf.Sampled.read("half.zarr").unit == "µm"


@pytest.mark.parametrize("shift", [(4, -3), (3, -2, 1)])
def test_itk_warps_the_target_onto_the_source_by_a_saved_displacement(shift):
    affine = np.diag([0.3, -0.4, 0.5, 1])
    affine[:3, 3] = -130.17, -220.31, -1523.7 * (len(shift) == 3)
    source, target = (blob(*centre) for centre in (np.full(len(shift), 11), np.add(11, shift)))
    nifti("a.nii", source, affine)
    nifti("b.nii", target, affine)
    hf.transport("a.nii", "b.nii").save("d.nii.gz")
    warp = sitk.DisplacementFieldTransform(sitk.ReadImage("d.nii.gz", sitk.sitkVectorFloat64))
    warped = sitk.Resample(sitk.ReadImage("b.nii"), sitk.ReadImage("a.nii"), warp)
    np.testing.assert_allclose(sitk.GetArrayFromImage(warped).T, source, atol=0.01)


def test_a_qform_of_its_own_is_kept_or_warned_of():
    image = nibabel.Nifti1Image(blob(5, 5, 5, size=11), np.eye(4))
    image.to_filename("plain.nii")
    image.set_qform(
        nibabel.affines.from_matvec(np.eye(3), (20, 0, 0)), "scanner", update_affine=False
    )
    image.to_filename("a.nii")
    hf.transport("a.nii", "a.nii").save("d.nii")
    assert sitk.ReadImage("d.nii").GetOrigin() == sitk.ReadImage("a.nii").GetOrigin() == (-20, 0, 0)
    with pytest.warns(hf.AccuracyWarning, match="qform"):
        hf.transport("a.nii", "plain.nii").save("d.nii")


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_packed_values_are_unpacked(zarr_format):
    values = np.where(VALUES > 0.9, np.nan, VALUES)
    axes = {
        name: (name, np.arange(size) * 1.0, {"units": unit})
        for name, size, unit in zip("xyz", values.shape, ("km", "km", "metres"), strict=True)
    }
    packing = {"dtype": "int16", "scale_factor": 1e-4, "add_offset": 0.5, "_FillValue": -32768}
    dataset = xarray.Dataset({"f": (list(axes), values)}, axes)
    dataset.to_zarr("f.zarr", encoding={"f": packing}, zarr_format=zarr_format, consolidated=False)
    samples = hf.Sampled.read("f.zarr")
    np.testing.assert_allclose(samples.values, values, atol=1e-4)
    assert (samples.unit, samples.spacing.tolist()) == ("km", pytest.approx([1, 1, 1e-3]))


def test_a_file_too_large_for_memory_is_refused_from_its_header():
    header = nibabel.Nifti1Header()
    header.set_data_shape((30000,) * 3)
    with open("a.nii", "wb") as file:
        header.write_to(file)
    with open("a.mha", "w") as file:
        file.write(
            "NDims = 3\nDimSize = 30000 30000 30000\nElementType = MET_UCHAR\n"
            "ElementDataFile = LOCAL\n"
        )
    for name in ("a.nii", "a.mha"):
        with pytest.raises(hf.InputError, match=r"30000×30000×30000 samples need .* of memory"):
            hf.Sampled.read(name)


def test_a_pillow_image_is_its_file_and_what_is_no_plain_array_is_refused():
    Image.fromarray((255 * blob(6, 14)).astype(np.uint8)).save("a.png")
    with Image.open("a.png") as picture:
        np.testing.assert_array_equal(hf.Sampled(picture).values, hf.Sampled.read("a.png").values)
        assert hf.transport("a.png", picture).cost < 1e-9
        with pytest.raises(hf.InputError, match="colour"):
            hf.transport(*[np.asarray(picture.convert("RGBA"))] * 2)

    class Unknown:
        shape, dtype, spacing = VALUES.shape, VALUES.dtype, (1, 1, 3)

        def __array__(self, *_, **__):
            return VALUES

    with pytest.raises(hf.InputError, match="source must be a domain"):
        hf.transport(Unknown(), VALUES)


def test_rounding_below_zero_is_zero_and_clip_takes_the_rest():
    first = np.pad(np.ones((6, 6)), 9)
    moved = ndimage.shift(first, (2, 0))
    assert moved.min() < 0
    assert hf.transport(first, moved).cost == pytest.approx(4, rel=1e-3)
    spoilt = np.where(moved > 0.5, moved, -0.1)
    with pytest.raises(hf.InputError, match=r"must not be negative.*clip=True"):
        hf.transport(first, spoilt)
    spoilt[0] = np.nan
    assert hf.transport(first, spoilt, clip=True).cost == pytest.approx(4, rel=1e-3)
    box, cap = hf.Box((-2, -2), (2, 2)), lambda shift: lambda x, y: 1 - (x - shift) ** 2 - y * y
    assert hf.transport(box, box, cap(0), cap(0.5), n=24, clip=True).cost == pytest.approx(
        0.25, rel=1e-2
    )


def test_pull_back_takes_what_transport_takes():
    target = hf.Sampled(blob(14, 12), (5, 5), (6, 6), cell_centered=True)
    plan = hf.transport(blob(10, 12), target)
    target.save("b.tif")
    for data in ("b.tif", target.values):
        np.testing.assert_allclose(plan.pull_back(data).values, plan.pull_back(target).values)


def test_the_command_writes_a_visible_halfway_picture_and_refuses_one_name_for_two(capsys):
    np.save("a.npy", blob(8, 12) - 0.01)
    np.save("b.npy", blob(14, 12) - 0.01)
    command = ["transport", "a.npy", "b.npy", "--quiet", "--clip"]
    assert main([*command, "--halfway", "half.png"]) == 0
    with Image.open("half.png") as picture:
        assert np.asarray(picture)[11, 11] == 65535
    assert main([*command, "-o", "d.nii", "--inverse", "./d.nii"]) != 0
    assert "named for two outputs" in capsys.readouterr().err
