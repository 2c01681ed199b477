"""Which pixels a mask image marks as missing, however it was made."""

from pathlib import Path

import numpy as np

from ..._backend import HostArray
from .photo import FORMATS, Photo, read_photo

_FEW_LEVELS = 8
_MOST_PAINTS = 16  # distinct levels; more than that is a picture


def read_mask(path: Path, photo: Photo) -> HostArray:
    """True where it is bright, labelled, or erased from a copy of the picture."""
    mask = read_photo(path).without_cmyk()
    if mask.pixels.shape[:2] != photo.pixels.shape[:2]:
        sizes = ("x".join(map(str, image.pixels.shape[1::-1])) for image in (mask, photo))
        raise ValueError("the mask is {}, but the upright image is {}".format(*sizes))
    level, alpha = mask.opaque().pixels.max(axis=2), mask.alpha
    if alpha is not None and alpha.min() < alpha.max():
        is_solid = alpha > alpha.max() / 2
        is_copy = (abs(mask.rgb() - photo.rgb())[is_solid] < 0.02).mean() > 0.98
        if is_copy or len(np.unique(level[alpha == alpha.max()])) > _MOST_PAINTS:
            erased: HostArray = alpha < alpha.max()  # a soft eraser's rim is not the picture either
            return erased
        if not level[alpha > 0].any():
            raise ValueError(
                "the mask is black on transparent; paint the missing pixels white, or erase them "
                "from a copy of the picture"
            )
        return _marked(level * is_solid, is_lossy=False)
    return _marked(
        level if alpha is None else level * (alpha > 0), FORMATS.get(path.suffix.lower()) == "JPEG"
    )


def _marked(level: HostArray, is_lossy: bool) -> HostArray:
    levels = np.unique(level)
    is_bright: HostArray = level > levels[-1] / 2
    if len(levels) == 1:
        return is_bright
    is_labelled: HostArray = level > levels[0]
    is_dim = is_labelled & ~is_bright
    if not is_lossy:
        # Labels cover areas or are few. The rim of a soft brush, and noise, change pixel by pixel.
        corner = level[:-1, :-1]
        is_flat = (corner == level[1:, :-1]) & (corner == level[:-1, 1:])
        covers_areas = 2 * np.count_nonzero(is_flat & is_dim[:-1, :-1]) > np.count_nonzero(is_dim)
        is_faint_noise = levels[-1] >= 128 and not (level[is_dim] > levels[-1] / 16).any()
        if (
            covers_areas
            or len(levels) == 2
            or levels[-1] < 64
            or (len(levels) <= _FEW_LEVELS and not is_faint_noise)
        ):
            return is_labelled
    if (is_bright & (level < 0.75 * levels[-1])).mean() + (
        is_dim & (level > levels[-1] / 4)
    ).mean() > 0.3:
        raise ValueError(
            "it looks like a picture, not a mask; paint the missing pixels white on black"
        )
    return is_bright
