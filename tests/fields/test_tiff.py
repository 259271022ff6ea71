"""A TIFF is read as its viewers show it, or refused with the cause."""

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

import hessframe as hf

RANDOM = np.random.default_rng(0)
ROWS, STACK = RANDOM.integers(256, size=(6, 9), dtype=np.uint8), RANDOM.random((5, 6, 7))


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows_of(path):
    """The rows from top to bottom, with the greatest value as 1."""
    values = hf.Sampled.read(path).values
    return values.T[::-1] / values.max()


def test_a_stack_written_page_by_page_is_whole():
    for page in STACK:
        tifffile.imwrite("a.tif", page, append=True)
    first, *others = (Image.fromarray(page.astype(np.float32)) for page in STACK)
    first.save("b.tif", save_all=True, append_images=others, compression="tiff_lzw")
    np.testing.assert_array_equal(hf.Sampled.read("a.tif").values, STACK.T)
    np.testing.assert_allclose(hf.Sampled.read("b.tif").values, STACK.T, rtol=1e-6)


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGB", "RGBA"])
@pytest.mark.parametrize("compression", [None, "tiff_lzw", "packbits"])
def test_a_picture_is_the_same_as_in_png(mode, compression):
    picture = Image.fromarray(RANDOM.integers(256, size=(6, 9, 4), dtype=np.uint8))
    picture = (picture if "A" in mode else picture.convert("RGB")).convert(mode)
    picture.save("a.png")
    picture.save("a.tif", compression=compression)
    np.testing.assert_allclose(rows_of("a.tif"), rows_of("a.png"), atol=5e-3)


def test_white_may_be_zero():
    tifffile.imwrite("a.tif", 255 - ROWS, photometric="miniswhite")
    np.testing.assert_array_equal(hf.Sampled.read("a.tif").values.T[::-1], ROWS)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_orientation_is_that_of_the_same_tag_in_a_png(orientation):
    tifffile.imwrite("a.tif", ROWS, extratags=[(274, "H", 1, orientation, True)])
    picture = Image.fromarray(ROWS)
    picture.getexif()[274] = orientation
    picture.save("a.png", exif=picture.getexif())
    shown = np.asarray(ImageOps.exif_transpose(Image.open("a.png")))
    np.testing.assert_array_equal(hf.Sampled.read("a.tif").values.T[::-1], shown)


def test_a_saved_picture_is_upright_and_one_in_the_former_layout_reads_as_it_did():
    samples = hf.Sampled(ROWS[::-1].T, (0, 0), (3, 1))
    samples.save("new.tif")
    np.testing.assert_array_equal(tifffile.imread("new.tif"), ROWS)
    notes = {"affine": samples.affine.tolist(), "cell_centered": False}
    tifffile.imwrite("old.tif", samples.values.T, photometric="minisblack", metadata=notes)
    for name in ("new.tif", "old.tif"):
        np.testing.assert_array_equal(hf.Sampled.read(name).values, samples.values)
        np.testing.assert_array_equal(hf.Sampled.read(name).affine, samples.affine)


@pytest.mark.parametrize(
    ("options", "spacing", "unit"),
    [
        (
            {
                "ome": True,
                "metadata": {
                    "PhysicalSizeX": 0.3,
                    "PhysicalSizeY": 0.2,
                    "PhysicalSizeZ": 2e-3,
                    "PhysicalSizeZUnit": "mm",
                },
            },
            (0.3, 0.2, 2),
            "µm",
        ),
        (
            {
                "imagej": True,
                "resolution": (0.02, 0.01),
                "metadata": {"unit": "nm", "zunit": "micron", "spacing": 0.3},
            },
            (50, 100, 300),
            "nm",
        ),
        (
            {"imagej": True, "resolution": (4, 5), "metadata": {"unit": "\\u00B5m"}},
            (0.25, 0.2),
            "µm",
        ),
        ({"resolution": (300, 300), "metadata": {}}, (1, 1), None),
    ],
)
def test_each_axis_has_its_own_unit(options, spacing, unit):
    axes = "ZYX"[-len(spacing) :]
    pixels = np.ones((5, 6, 7)[-len(spacing) :], np.uint16)
    tifffile.imwrite(
        "a.tif", pixels, **options | {"metadata": options["metadata"] | {"axes": axes}}
    )
    samples = hf.Sampled.read("a.tif")
    np.testing.assert_allclose(samples.spacing, spacing)
    assert samples.unit == unit


@pytest.mark.parametrize(
    ("axes", "cause"), [("CYX", "channel"), ("TYX", "time"), ("ZCYX", "channel")]
)
def test_channels_and_times_are_refused(axes, cause):
    pixels = np.ones((2,) * (len(axes) - 2) + (6, 7), np.uint16)
    tifffile.imwrite("a.tif", pixels, imagej=True, metadata={"axes": axes})
    with pytest.raises(hf.InputError, match=f"2 along {cause}"):
        hf.Sampled.read("a.tif")


def test_unlike_images_in_one_file_are_refused():
    for pixels in (ROWS, ROWS.T):
        tifffile.imwrite("a.tif", pixels, append=True)
    with pytest.raises(hf.InputError, match="2 separate images"):
        hf.Sampled.read("a.tif")
