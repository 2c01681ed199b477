"""Image completion by CUR, on kodim16."""

import base64
import time
from typing import Any

import numpy as np
import skimage.data
import skimage.io

import gpuquat as gq

from ._command import run_alone
from ._lab import Lab
from ._output import Row

# PSNR, SSIM and seconds.
PAPER = {
    "qsvd": (27.8005, 0.8111, 235.6),
    "qsai": (27.8559, 0.8113, 135.8),
    "qrapid": (27.8515, 0.8114, 168.2),
    "qhpi19": (27.9134, 0.8126, 150.4),
}


def complete(lab: Lab, image: Any, missing: Any, pinv_method: str | None) -> Row:
    """By CUR on this pseudoinverse, or else by the default method."""
    options: Row = {"method": "cur", "pinv_method": pinv_method} if pinv_method else {}
    options |= {"rng": lab.seed + 1, "rank": lab.size(quick=20, full=60), "device": lab.device}
    start = time.perf_counter()
    filled, info = gq.image.complete(image, missing, reference=image, return_info=True, **options)
    return {
        "PSNR": info.history[-1].psnr,
        "SSIM": info.history[-1].ssim,
        "seconds": time.perf_counter() - start,
        "history": info.history,
        "pixels": [base64.b64encode(filled.tobytes()).decode()],
    }


def run(lab: Lab) -> None:
    path = lab.outside_file("kodim16.png", "NASA's portrait of Eileen Collins, from scikit-image")
    image = skimage.data.astronaut() if path is None else skimage.io.imread(path)[..., :3]
    image = image[::3, ::3] if lab.quick else image
    missing = np.random.default_rng(lab.seed).random(image.shape[:2]) < 0.7
    rows: list[Row] = [
        {"method": f"CUR, {name}"}
        | lab.result(name, complete, lab, image, missing, name)
        | dict(
            zip(
                ("paper PSNR", "paper SSIM", "paper seconds"),
                figures if path and not lab.quick else (),
                strict=False,
            )
        )
        for name, figures in PAPER.items()
    ]
    default = {"method": "auto (patch groups)"} | lab.result(
        "auto", complete, lab, image, missing, None
    )
    lab.text(
        "70% of the pixels are missing. The times include measuring PSNR and SSIM in every round."
    )
    lab.table("quality", [*rows, default])

    masked = image * ~missing[..., None]
    panels = {"original": image, f"masked: {gq.image.psnr(masked, image):.2f} dB": masked}
    for row in rows:
        pixels = np.frombuffer(base64.b64decode(row["pixels"][0]), image.dtype).reshape(image.shape)
        panels[f"{row['method']}: {row['PSNR']:.2f} dB"] = pixels
    with lab.figure("panels", 12, 0.7 + 8 * image.shape[0] / image.shape[1]) as drawing:
        for axes, (title, pixels) in zip(drawing.subplots(2, 3).flat, panels.items(), strict=True):
            axes.imshow(pixels)
            axes.set_title(title)
            axes.set_axis_off()
    with lab.figure("curves", 10, 4) as drawing:
        for index, (axes, name) in enumerate(
            zip(drawing.subplots(1, 2), ("PSNR (dB)", "SSIM"), strict=True)
        ):
            for row, marker in zip(rows, "o+x.", strict=True):
                values = [quality[index] for quality in row["history"]]
                axes.plot(
                    range(1, len(values) + 1),
                    values,
                    marker=marker,
                    fillstyle="none",
                    linewidth=0.7,
                    label=row["method"],
                )
            axes.set(xlabel="iteration", ylabel=name)
        axes.legend()


if __name__ == "__main__":
    run_alone(__file__)
