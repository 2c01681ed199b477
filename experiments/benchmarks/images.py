"""Image completion with 70% of the pixels missing. In place of an error: PSNR."""

from typing import Any
from unittest import mock

import numpy as np
import skimage.data
import skimage.io
from skimage.restoration import inpaint_biharmonic

import gpuquat as gq

from .._output import Row
from ._data import data_file
from ._timing import race, versus

BIHARMONIC, NUMPY_LOOP = "inpaint_biharmonic", "the loop on np.linalg.pinv"


def numpy_pinv(A: gq.QArray) -> gq.QArray:
    """With the cheapest conversion back, which is a small part of the SVD's time."""
    result = np.linalg.pinv(gq.to_complex(A))
    first, second = np.split(result[: len(result) // 2], 2, axis=-1)
    return gq.QArray(np.stack([first.real, first.imag, second.real, second.imag]))


def compare(name: str, image: Any) -> list[Row]:
    missing = np.random.default_rng(0).random(image.shape[:2]) < 0.7

    def cur() -> Any:
        return gq.image.complete(image, missing, "cur", rng=1)

    def cur_on_numpy() -> Any:
        with mock.patch("gpuquat.image._cur.pinv", lambda A, *_, **__: numpy_pinv(A)):
            return cur()

    def quality(result: Any) -> str:
        return f"{gq.image.psnr(result, image):.2f} dB"

    timings = race(
        {
            "gpuquat": lambda: gq.image.complete(image, missing),
            BIHARMONIC: lambda: inpaint_biharmonic(image, missing, channel_axis=-1),
        },
        3,
    )
    rows = [versus(f"auto, {name}", timings, BIHARMONIC, 3, quality)]
    if name == "kodim16":
        rows.append(
            versus(
                f"cur, {name}",
                race({"gpuquat": cur, NUMPY_LOOP: cur_on_numpy}, 3),
                NUMPY_LOOP,
                5,
                quality,
            )
        )
    return rows


def run() -> list[Row]:
    rows = []
    for name in ("kodim16", "kodim20"):
        rows += compare(name, skimage.io.imread(data_file(f"{name}.png")))
    for name in ("astronaut", "chelsea", "coffee"):
        rows += compare(name, getattr(skimage.data, name)())
    rows += compare("astronaut, 300×300", skimage.data.astronaut()[:300, 100:400])
    return rows
