"""Fill in the missing pixels of a photograph."""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from .. import image
from .._atomic import replacing
from .._backend import HostArray
from .._core.checks import check_real
from .._io.formats import naming
from .._io.images.masks import read_mask
from .._io.images.photo import FORMATS, Photo, check_photo_format, read_photo, write_photo
from ..linalg._pinv.entry import METHOD_NAMES
from . import _common as common


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "image", type=Path, help="without --mask or --drop, its transparent pixels are filled"
    )
    parser.add_argument(
        "-o", "--output", type=Path, required=True, help=f"one of {', '.join(FORMATS)}"
    )
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--mask",
        type=Path,
        help="an image that is white, labelled or erased where pixels are missing",
    )
    source.add_argument(
        "--drop", type=float, metavar="SHARE", help="try it out: drop this share of the pixels"
    )
    parser.add_argument(
        "--invert-mask", action="store_true", help="the mask marks the pixels to keep"
    )
    parser.add_argument("--method", choices=("auto", "cur"), default="auto")
    parser.add_argument("--rank", type=int, default=60, help="for cur (default 60)")
    parser.add_argument("--iterations", type=int, default=25, help="for cur (default 25)")
    parser.add_argument("--pinv-method", choices=METHOD_NAMES, default="auto", help="for cur")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--figure", type=Path, metavar="FILE", help="draw before and after")
    common.add_device(parser)


def _missing(photo: Photo, parsed: argparse.Namespace) -> tuple[Photo, HostArray]:
    height, width = photo.pixels.shape[:2]
    if parsed.drop is not None:
        return photo, np.random.default_rng(parsed.seed).random((height, width)) < check_real(
            parsed.drop, "--drop", below=1
        )
    if parsed.mask is not None:
        with naming(parsed.mask):
            return photo, read_mask(parsed.mask, photo) ^ parsed.invert_mask
    if photo.alpha is None or photo.alpha.all():
        raise ValueError(
            f"{parsed.image} has no transparent pixels; say what is missing with --mask or --drop"
        )
    return photo.opaque(), photo.alpha == 0


def run(parsed: argparse.Namespace) -> None:
    if parsed.invert_mask and parsed.mask is None:
        raise ValueError("--invert-mask needs --mask")
    common.check_outputs(
        [parsed.image, parsed.mask],
        (parsed.output, FORMATS),
        (parsed.figure, common.FIGURE_SUFFIXES),
    )
    with naming(parsed.image):
        photo = read_photo(parsed.image)
    photo, missing = _missing(photo, parsed)
    if missing.all():
        raise ValueError("the mask hides every pixel, so there is nothing to fill in from")
    check_photo_format(photo, parsed.output.suffix.lower())
    kind = f"{photo.mode}{' of 16 bits' if photo.pixels.itemsize > 1 else ''}"
    common.report(
        "image", f"{missing.shape[1]}x{missing.shape[0]} {kind}, {missing.mean():.1%} missing"
    )
    if parsed.drop is None and missing.mean() > 0.5:
        change = "leave out" if parsed.invert_mask else "add"
        remedy = f"; if it is the wrong part, {change} --invert-mask"
        common.report(
            "note", "most of the picture is taken as missing" + (remedy if parsed.mask else "")
        )
    with common.progress_bar("inpainting") as bar:

        def show(done: int, total: int) -> None:
            bar.total = total
            bar.update()

        start = time.perf_counter()
        settings = {name: getattr(parsed, name) for name in ("rank", "iterations", "pinv_method")}
        settings["device"] = common.device_for(parsed, missing.size)
        pixels = image.complete(
            photo.pixels, missing, parsed.method, parsed.seed + 1, callback=show, **settings
        )
        seconds = time.perf_counter() - start
    filled = replace(photo, pixels=pixels)
    common.report("time", f"{seconds:.2f} s")
    if parsed.drop is not None:
        pair = filled.opaque().pixels, photo.opaque().pixels
        common.report("quality", f"PSNR {image.psnr(*pair):.2f} dB, SSIM {image.ssim(*pair):.4f}")
    with replacing(parsed.output) as stream:
        write_photo(stream, filled, parsed.output.suffix.lower())
    common.report("wrote", parsed.output)
    if parsed.figure:
        panels = {
            f"{missing.mean():.0%} missing": photo.rgb() * ~missing[..., None],
            "filled in": filled.rgb(),
        }
        with common.figure(
            parsed.figure, 8.2, min(12, 0.6 + 4 * missing.shape[0] / missing.shape[1])
        ) as drawing:
            for axes, (title, rgb) in zip(drawing.subplots(1, 2), panels.items(), strict=True):
                axes.imshow(rgb)
                axes.set_title(title)
                axes.set_axis_off()
