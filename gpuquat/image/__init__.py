"""Fill in the missing pixels of images, and the CUR decomposition."""

from .._pickles import publish as _publish
from ._complete import complete
from ._cur import CURResult, cur
from ._quality import Quality, psnr, ssim

__all__ = ["CURResult", "Quality", "complete", "cur", "psnr", "ssim"]

_publish(__name__)
