"""Fill in the missing pixels of images, and the CUR decomposition."""

from ._complete import complete
from ._cur import cur
from ._quality import psnr, ssim

__all__ = ["complete", "cur", "psnr", "ssim"]
