"""Photographs, through Pillow."""

import io
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._backend import HostArray
from ..._core.array import QArray
from ..._core.creation import from_components
from ..options import quietly
from . import deep

FORMATS = {
    ".png": "PNG",
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".jfif": "JPEG",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".bmp": "BMP",
    ".webp": "WEBP",
}
READ_ONLY_FORMATS = {".gif": "GIF", ".ppm": "PPM", ".pgm": "PPM"}
MOST_PIXELS = 150_000_000

_DEEP_FORMATS = ("PNG", "TIFF")
_MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}
_SAVE_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
}


@dataclass(frozen=True)
class Photo:
    """Upright pixels ``(height, width, channels)`` of 8 or 16 bits: L, LA, RGB, RGBA or CMYK."""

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

        return Image.frombytes(self.mode, self.pixels.shape[1::-1], self.pixels.tobytes())


def read_photo(path: Path) -> Photo:
    # From a stream, since Pillow maps a file into memory without minding its orientation.
    with path.open("rb") as stream:
        is_tiff = stream.read(4) in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
        stream.seek(0)
        if is_tiff and (found := deep.read_tiff(stream, MOST_PIXELS)):
            return Photo(found[0], _MODES[found[0].shape[2]], found[1])
        stream.seek(0)
        with _opened(stream) as image:
            return _decoded(image, stream)


def _opened(stream: IO[bytes]) -> Any:
    from PIL import Image, UnidentifiedImageError

    too_large = f"it has more than the limit of {MOST_PIXELS:,} pixels"
    try:
        with quietly(Image.DecompressionBombWarning):
            image = Image.open(
                stream, formats=sorted({*FORMATS.values(), *READ_ONLY_FORMATS.values()})
            )
    except Image.DecompressionBombError as error:
        raise ValueError(f"{too_large}: {error}") from None
    except UnidentifiedImageError:
        raise ValueError("this is not a PNG, JPEG, TIFF, BMP, WebP, GIF or PPM image") from None
    if image.width * image.height > MOST_PIXELS:
        raise ValueError(f"{too_large}: {image.width}×{image.height}")
    if getattr(image, "n_frames", 1) > 1 and image.format != "MPO":  # a phone's JPEG with extras
        raise ValueError("it has several frames; save the one that you want by itself")
    return image


def _decoded(opened: Any, stream: IO[bytes]) -> Photo:
    from PIL import ExifTags, ImageOps

    profile = opened.info.get("icc_profile")
    decoder: Any = opened.tile[0][3] if opened.tile else None
    if opened.format == "PNG" and ";16" in str(decoder):
        orientation = opened.getexif().get(ExifTags.Base.Orientation, 1)
        pixels = deep.stable_pinv(deep.read_png(stream), orientation)
        return Photo(pixels, _MODES[pixels.shape[2]], profile)
    if (
        opened.format == "PPM"
        and opened.mode == "RGB"
        and isinstance(decoder[-1], int)
        and decoder[-1] > 255
    ):
        raise ValueError("16-bit colour is read from PNG and TIFF only")
    image = ImageOps.exif_transpose(opened)
    assert image is not None
    if image.mode.startswith("I"):
        return Photo(np.asarray(image).astype(np.uint16)[..., None], "L", profile)
    if image.mode in ("F", "LAB"):
        raise ValueError(
            f"images of mode {image.mode} are not read; use grey or RGB, or a .npy file"
        )
    if image.mode != "CMYK":
        image = image.convert(
            ("L" if image.mode in ("1", "L", "LA") else "RGB") + "A" * image.has_transparency_data
        )
    return Photo(np.atleast_3d(np.asarray(image)), image.mode, profile)


def check_photo_format(photo: Photo, suffix: str) -> None:
    if suffix not in FORMATS:
        raise ValueError(
            f"an image is written as one of {', '.join(FORMATS)}, not {suffix or 'no extension'}"
        )
    if photo.pixels.itemsize > 1 and FORMATS[suffix] not in _DEEP_FORMATS:
        raise ValueError(f"{suffix} cannot hold 16-bit pixels; use .png or .tif")
    if photo.alpha is not None and photo.alpha.min() < 255 and FORMATS[suffix] in ("JPEG", "BMP"):
        raise ValueError(f"{suffix} cannot hold transparency; use .png, .tif or .webp")


def write_photo(stream: IO[bytes], photo: Photo, suffix: str) -> None:
    check_photo_format(photo, suffix)
    kind = FORMATS[suffix]
    if photo.pixels.itemsize > 1:
        return deep.write(stream, photo.pixels, kind, photo.profile)
    photo = photo.opaque() if kind in ("JPEG", "BMP") else photo
    photo = photo if kind in ("JPEG", "TIFF") else photo.without_cmyk()
    profile = {"icc_profile": photo.profile} if photo.profile else {}
    photo._image().save(stream, kind, **profile, **_SAVE_OPTIONS.get(kind, {}))


def read_image_matrix(path: Path) -> QArray:
    return from_components(None, *np.moveaxis(read_photo(path).rgb(), -1, 0))


def write_image_matrix(stream: IO[bytes], A: QArray, suffix: str, bits: int | None) -> None:
    values = A.to_numpy()
    if bits is None:
        steps = values.astype(float) * 65535
        with np.errstate(invalid="ignore"):
            is_exact = (abs(steps - np.rint(steps)) <= 65535 * np.finfo(A.dtype).eps).all()
            is_deep = is_exact and FORMATS[suffix] in _DEEP_FORMATS and (np.rint(steps) % 257).any()
        bits = 16 if is_deep else 8
    white = 2**bits - 1
    levels = np.rint(white * values.astype(float))
    if (
        A.ndim != 2
        or not A.size
        or levels[..., 0].any()
        or not (0 <= levels.min() <= levels.max() <= white)
    ):
        raise ValueError(
            "an image holds a matrix with no scalar part and other parts in [0, 1]; "
            "use .npy or .npz"
        )
    write_photo(stream, Photo(levels[..., 1:].astype(f"uint{bits}"), "RGB"), suffix)
