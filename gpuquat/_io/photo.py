"""Photographs and masks, through Pillow."""

import io
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._backend import HostArray
from .._core.array import QArray
from .._core.creation import from_components

FORMATS = {
    ".png": "PNG",
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".bmp": "BMP",
    ".webp": "WEBP",
}
READ_ONLY_FORMATS = {".gif": "GIF", ".ppm": "PPM", ".pgm": "PPM"}
MOST_PIXELS = 150_000_000

_BITS_PER_SAMPLE = 258  # a TIFF tag
_SAVE_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
}


@dataclass(frozen=True)
class Photo:
    """Upright pixels ``(height, width, channels)`` in the mode L, LA, RGB, RGBA, CMYK or I;16."""

    pixels: HostArray
    mode: str
    profile: bytes | None = None

    @property
    def alpha(self) -> HostArray | None:
        return self.pixels[..., -1] if self.mode.endswith("A") else None

    def opaque(self) -> "Photo":
        return (
            self
            if self.alpha is None
            else replace(self, pixels=self.pixels[..., :-1], mode=self.mode[:-1])
        )

    def without_cmyk(self) -> "Photo":
        if self.mode != "CMYK":
            return self
        from PIL import ImageCms

        image = self._image()
        if self.profile:
            source = ImageCms.ImageCmsProfile(io.BytesIO(self.profile))
            if source.profile.xcolor_space.strip() == "CMYK":
                image = ImageCms.profileToProfile(
                    image, source, ImageCms.createProfile("sRGB"), outputMode="RGB"
                )
        return Photo(np.asarray(image.convert("RGB")), "RGB")

    def rgb(self) -> HostArray:
        """Red, green and blue in [0, 1]."""
        colour = self.opaque().without_cmyk().pixels
        return np.broadcast_to(colour / np.iinfo(colour.dtype).max, (*colour.shape[:2], 3))

    def _image(self) -> Any:
        from PIL import Image

        data = self.pixels.astype(self.pixels.dtype.newbyteorder("<")).tobytes()
        return Image.frombytes(self.mode, self.pixels.shape[1::-1], data)


def read_photo(path: Path) -> Photo:
    from PIL import Image, ImageOps, UnidentifiedImageError

    too_large = f"it has more than the limit of {MOST_PIXELS:,} pixels"
    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            opened = Image.open(
                path, formats=sorted({*FORMATS.values(), *READ_ONLY_FORMATS.values()})
            )
    except Image.DecompressionBombError as error:
        raise ValueError(f"{too_large}: {error}") from None
    except UnidentifiedImageError:
        raise ValueError("this is not a PNG, JPEG, TIFF, BMP, WebP, GIF or PPM image") from None
    with opened:
        if opened.width * opened.height > MOST_PIXELS:
            raise ValueError(f"{too_large}: {opened.width}×{opened.height}")
        if (
            getattr(opened, "n_frames", 1) > 1 and opened.format != "MPO"
        ):  # a phone's JPEG with extras
            raise ValueError("it has several frames; save the one that you want by itself")
        _refuse_lost_depth(opened)
        profile = opened.info.get("icc_profile")
        image = ImageOps.exif_transpose(opened)
    assert image is not None
    if image.mode.startswith("I"):
        pixels = np.asarray(image)
        if pixels.min() < 0 or pixels.max() >= 2**16:
            raise ValueError(
                "images of 32-bit or signed integers are not read; use 16 bits, or a .npy file"
            )
        return Photo(pixels.astype(np.uint16)[..., None], "I;16", profile)
    if image.mode in ("F", "LAB"):
        raise ValueError(
            f"images of mode {image.mode} are not read; use grey or RGB, or a .npy file"
        )
    if image.mode != "CMYK":
        image = image.convert(
            ("L" if image.mode in ("1", "L", "LA") else "RGB") + "A" * image.has_transparency_data
        )
    return Photo(np.atleast_3d(np.asarray(image)), image.mode, profile)


def _refuse_lost_depth(image: Any) -> None:
    """Pillow has no 16-bit colour mode, and would silently keep the upper 8 bits."""
    decoder = image.tile[0][3] if image.tile else ()
    deep = image.format != "BMP" and ";16" in str(decoder)
    deep |= (
        image.format == "PPM"
        and isinstance(decoder, tuple)
        and isinstance(decoder[-1], int)
        and decoder[-1] > 255
    )
    deep |= image.format == "TIFF" and np.max(image.tag_v2.get(_BITS_PER_SAMPLE, 8)) > 8
    if deep and not image.mode.startswith(("I", "F")):
        raise ValueError(
            "16-bit colour is not read, as it would be cut to 8 bits; "
            "convert it to 8 bits yourself, "
            "or pass the array to gpuquat in Python"
        )


def read_mask(path: Path) -> HostArray:
    """True where the mask is bright."""
    mask = read_photo(path).without_cmyk()
    level = mask.opaque().pixels.max(axis=2).astype(np.float32)
    if mask.alpha is not None:
        if mask.alpha.min() < mask.alpha.max() and not level[mask.alpha > 0].any():
            raise ValueError("the mask is black on transparent; paint the missing pixels white")
        level *= mask.alpha
    bright: HostArray = level > level.max() / 2
    return bright


def check_photo_format(photo: Photo, suffix: str) -> None:
    if suffix not in FORMATS:
        raise ValueError(
            f"an image is written as one of {', '.join(FORMATS)}, not {suffix or 'no extension'}"
        )
    if photo.mode == "I;16" and FORMATS[suffix] not in ("PNG", "TIFF"):
        raise ValueError(f"{suffix} cannot hold 16-bit pixels; use .png or .tif")
    if photo.alpha is not None and photo.alpha.min() < 255 and FORMATS[suffix] in ("JPEG", "BMP"):
        raise ValueError(f"{suffix} cannot hold transparency; use .png, .tif or .webp")


def write_photo(stream: IO[bytes], photo: Photo, suffix: str) -> None:
    check_photo_format(photo, suffix)
    kind = FORMATS[suffix]
    photo = photo.opaque() if kind in ("JPEG", "BMP") else photo
    photo = photo if kind in ("JPEG", "TIFF") else photo.without_cmyk()
    profile = {"icc_profile": photo.profile} if photo.profile else {}
    photo._image().save(stream, kind, **profile, **_SAVE_OPTIONS.get(kind, {}))


def read_image_matrix(path: Path) -> QArray:
    return from_components(None, *np.moveaxis(read_photo(path).rgb(), -1, 0))


def write_image_matrix(stream: IO[bytes], A: QArray, suffix: str) -> None:
    levels = np.rint(255 * A.to_numpy())
    if (
        A.ndim != 2
        or not A.size
        or levels[..., 0].any()
        or not (0 <= levels.min() <= levels.max() <= 255)
    ):
        raise ValueError(
            "an image holds a matrix with no scalar part and other parts in [0, 1]; "
            "use .npy or .npz"
        )
    write_photo(stream, Photo(levels[..., 1:].astype(np.uint8), "RGB"), suffix)
