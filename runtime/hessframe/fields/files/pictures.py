"""Pictures, through Pillow. A pixel is its brightness from 0 to 1, times its opacity."""

from pathlib import Path
from typing import Any

import numpy as np

from hessframe.arrays import Floats
from hessframe.errors import InputError
from hessframe.extras import require_extra
from hessframe.fields.layout import Volume, require_room, without_rounding_below_zero
from hessframe.storage.atomic import replacing

WRITTEN = (".png", ".jpg", ".jpeg")
ENDINGS = (*WRITTEN, ".bmp", ".gif", ".webp", ".pgm", ".ppm")
LUMINANCE = np.array([0.2126, 0.7152, 0.0722])  # of red, green and blue, by Rec. 709
DIM = 0.25  # a picture with nothing brighter is hard to see


def read(path: Path) -> Volume:
    with require_extra("PIL.Image", "volumes").open(path) as file:
        # A camera's JPEG may hold a second picture, which viewers do not show.
        if getattr(file, "n_frames", 1) > 1 and file.format != "MPO":
            raise InputError(
                f"it is an animation of {file.n_frames} frames: open it with Pillow, seek one, and "
                "pass that"
            )
        return volume_of(file)


def volume_of(image: Any) -> Volume:
    """Return the volume of a Pillow image."""
    require_room(image.size)
    picture = require_extra("PIL.ImageOps", "volumes").exif_transpose(image)
    if picture.mode == "F":
        return Volume.pictured(picture)
    if picture.mode.startswith("I"):  # grey in 16 bits, which a conversion would clip
        levels = np.asarray(picture)
        return Volume.pictured(levels * (levels != picture.info.get("transparency")) / 65535)
    return Volume.pictured(brightness(np.asarray(picture.convert("RGBA")), 255))


def brightness(pixels: np.ndarray, full: float) -> Floats:
    """Return the brightness of `pixels` (..., 3 or 4), whose channels reach `full`."""
    light = sum(weight / full * pixels[..., k] for k, weight in enumerate(LUMINANCE))
    return np.asarray(light * (pixels[..., 3] / full if pixels.shape[-1] > 3 else 1))


def write(volume: Volume, path: Path) -> None:
    """Write `volume` as a grey picture, with missing samples black.

    0 is black and 1 is white, unless the greatest value is above 1 or dim. Then that is white.
    """
    along = volume.regular("a picture").along(np.eye(volume.values.ndim))
    values = without_rounding_below_zero(np.where(np.isfinite(volume.values), volume.values, 0))
    if values.ndim != 2 or along is None or values.min() < 0:
        raise InputError("a picture needs upright planar samples, none negative: save as .zarr")
    white = 1 if DIM <= values.max() <= 1 or not values.any() else values.max()
    form, depth = ("PNG", np.uint16) if path.suffix.lower() == ".png" else ("JPEG", np.uint8)
    levels = np.rint(along[1](values).T[::-1] / white * np.iinfo(depth).max).astype(depth)
    with replacing(path) as new:
        require_extra("PIL.Image", "volumes").fromarray(levels).save(new, form)
