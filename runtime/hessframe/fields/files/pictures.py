"""PNG and JPEG, through Pillow. A pixel is its brightness from 0 to 1, times its opacity."""

from pathlib import Path

import numpy as np

from hessframe.errors import InputError
from hessframe.extras import require_extra
from hessframe.fields.layout import Volume
from hessframe.storage.atomic import replacing

LUMINANCE = np.array([0.2126, 0.7152, 0.0722])  # of red, green and blue, by Rec. 709


def read(path: Path) -> Volume:
    with require_extra("PIL.Image", "volumes").open(path) as file:
        picture = require_extra("PIL.ImageOps", "volumes").exif_transpose(file)
    if picture.mode.startswith("I"):  # grey in 16 bits, which a conversion would clip
        levels = np.asarray(picture)
        return Volume.pictured(levels * (levels != picture.info.get("transparency")) / 65535)
    pixels = np.asarray(picture.convert("RGBA")) / 255
    return Volume.pictured(pixels[..., :3] @ LUMINANCE * pixels[..., 3])


def write(volume: Volume, path: Path) -> None:
    """Write `volume` as a grey picture. If values exceed 1, scale them so the greatest is white."""
    along = volume.regular("a picture").along(np.eye(volume.values.ndim))
    if volume.values.ndim != 2 or along is None or not volume.values.min() >= 0:
        raise InputError("a picture needs upright planar samples, none negative: save as .zarr")
    rows = along[1](volume.values).T[::-1] / max(volume.values.max(), 1)
    form, depth = ("PNG", np.uint16) if path.suffix.lower() == ".png" else ("JPEG", np.uint8)
    levels = np.rint(rows * np.iinfo(depth).max).astype(depth)
    with replacing(path) as new:
        require_extra("PIL.Image", "volumes").fromarray(levels).save(new, form)
