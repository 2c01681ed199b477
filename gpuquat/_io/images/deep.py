"""PNG and TIFF images of 16 bits, which Pillow would cut to 8 in colour, and misread in grey."""

import io
import zlib
from typing import IO

import numpy as np

from ..._backend import HostArray

_ORIENTATION, _ICC_PROFILE = 274, 34675  # TIFF tags
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB = range(3)
_PREMULTIPLIED, _STRAIGHT = 1, 2  # kinds of alpha
_PNG_HEADER_BYTES = 33


def stable_pinv(pixels: HostArray, orientation: int) -> HostArray:
    """By the orientation tag of TIFF and EXIF."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    down = -1 if orientation in (3, 4, 7, 8) else 1
    return pixels[::down, :: -1 if orientation in (2, 3, 6, 7) else 1]


def read_png(stream: IO[bytes]) -> HostArray:
    import imagecodecs

    stream.seek(0)
    try:
        return np.atleast_3d(imagecodecs.png_decode(stream.read()))
    except imagecodecs.PngError as error:
        raise ValueError(f"it is damaged ({error})") from None


def read_tiff(stream: IO[bytes], most_pixels: int) -> tuple[HostArray, bytes | None] | None:
    """Upright grey or RGB, perhaps with alpha, and the profile. None if Pillow reads it rightly."""
    import tifffile

    with tifffile.TiffFile(stream) as file:
        page = file.pages.first
        bits, kind, extras = np.max(page.bitspersample), page.photometric, page.extrasamples
        if bits <= 8 and not (kind == _WHITE_IS_ZERO and extras):
            return None
        if (
            page.imagewidth * page.imagelength * page.imagedepth > most_pixels
            or page.samplesperpixel > 8
        ):
            raise ValueError(
                f"it has more than the limit of {most_pixels:,} pixels, or of 8 channels"
            )
        if any(not other.is_reduced for other in file.pages[1:50]) or page.imagedepth > 1:
            raise ValueError("it has several frames; save the one that you want by itself")
        if page.dtype is None or page.dtype.kind not in "iu" or kind not in range(3):
            raise ValueError(
                "with more than 8 bits, only grey and RGB integers are read; use a .npy file"
            )
        try:
            pixels = page.asarray(squeeze=False)[:, 0]
        except RuntimeError as error:  # of any codec
            raise ValueError(f"it is damaged ({error})") from None
        orientation, profile = (page.tags.valueof(tag) for tag in (_ORIENTATION, _ICC_PROFILE))
    pixels = np.concatenate(list(pixels), axis=2)  # channels may be planes of their own
    if pixels.min() < 0 or pixels.max() >= 2**16:
        raise ValueError(
            "images of 32-bit or signed integers are not read; use 16 bits, or a .npy file"
        )
    count = 3 if kind == _RGB else 1
    alpha = extras[0] if extras else _STRAIGHT if pixels.shape[2] > count else 0
    dtype = np.uint8 if bits <= 8 else np.uint16
    pixels, white = pixels[..., : count + bool(alpha)].astype(dtype), np.iinfo(dtype).max
    if bits not in (8, 16, 32):
        pixels = np.rint(pixels * (white / (2 ** int(bits) - 1))).astype(dtype)
    if alpha == _PREMULTIPLIED:
        straight = pixels[..., :count] * (white / np.maximum(pixels[..., count:], 1))
        pixels[..., :count] = np.rint(np.minimum(straight, white))
    if kind == _WHITE_IS_ZERO:
        pixels[..., 0] = white - pixels[..., 0]
    return stable_pinv(pixels, orientation), profile


def write(stream: IO[bytes], pixels: HostArray, kind: str, profile: bytes | None) -> None:
    channels = pixels.shape[2]
    pixels = np.ascontiguousarray(pixels[..., 0] if channels == 1 else pixels)
    if kind == "TIFF":
        import tifffile

        tifffile.imwrite(
            buffer := io.BytesIO(),
            pixels,
            photometric="rgb" if channels > 2 else "minisblack",
            planarconfig="contig" if channels > 1 else None,
            extrasamples=None if channels % 2 else [_STRAIGHT],
            iccprofile=profile,
            metadata=None,
        )
        stream.write(buffer.getvalue())
        return
    import imagecodecs
    from PIL.PngImagePlugin import putchunk

    data = imagecodecs.png_encode(pixels)
    stream.write(data[:_PNG_HEADER_BYTES])
    if profile:
        putchunk(stream, b"iCCP", b"ICC Profile\0\0" + zlib.compress(profile))
    stream.write(data[_PNG_HEADER_BYTES:])
