"""The kernels of image completion."""

import numpy as np

from ..arrays import DeviceArray, HostArray
from ..protocol.pictures import PIXELS, SIDE
from .catalogue import FILL_TILE, THREADS, WARP
from .gpu import Gpu
from .launch import pieces
from .structs import pointer, struct, view


def _resampling(source: DeviceArray, out: DeviceArray) -> np.void:
    views = view(source[:, None]), view(out[:, None])
    return struct("Resampling", out.dtype, *views, *source.shape, *out.shape[1:])


def _patches(
    image: DeviceArray,
    starts: DeviceArray | None,
    planes: int = 0,
    neighbours: int = 0,
    levelled: float = 0,
) -> np.void:
    sizes = 0 if starts is None else len(starts), image.shape[1], image.size, planes, neighbours
    return struct("Patches", image.dtype, pointer(image), pointer(starts), *sizes, levelled)


class CudaPictures(Gpu):
    def mirrored(self, planes: DeviceArray, margin: int) -> DeviceArray:
        height, width = (size + 2 * margin for size in planes.shape[1:])
        out = self.xp.empty((len(planes), height, width), dtype=planes.dtype)
        blocks = pieces(height * width, THREADS)
        self.launcher.run("mirror", out.dtype, blocks, _resampling(planes, out))
        return out

    def halved(self, planes: DeviceArray, divisors: HostArray) -> DeviceArray:
        out = self.xp.empty((len(planes), *divisors.shape), dtype=planes.dtype)
        arguments = _resampling(planes, out), self.xp.asarray(np.ascontiguousarray(divisors))
        self.launcher.run("halve", out.dtype, pieces(divisors.size, THREADS), *arguments)
        return out

    def relaxed(
        self,
        coarse: DeviceArray,
        planes: DeviceArray,
        missing: HostArray,
        taps: HostArray,
        sweeps: int,
    ) -> DeviceArray:
        out, radius = self.xp.empty_like(planes), len(taps) // 2
        core = FILL_TILE - 2 * radius * sweeps
        blocks = len(planes) * pieces(planes.shape[1], core) * pieces(planes.shape[2], core)
        given = [self.xp.asarray(np.ascontiguousarray(a, out.dtype)) for a in (missing, taps)]
        arguments = _resampling(coarse, out), planes, *given, np.int32(radius), np.int32(sweeps)
        self.launcher.run("relax", out.dtype, blocks, *arguments)
        return out

    def patch_energies(self, image: DeviceArray, levelled: float) -> DeviceArray:
        out, work = self.xp.empty_like(image), _patches(image, None, levelled=levelled)
        self.launcher.run("patch_energies", out.dtype, pieces(out.size, THREADS), work, out)
        return out

    def nearest_patches(
        self,
        image: DeviceArray,
        energies: DeviceArray,
        corners: HostArray,
        starts: HostArray,
        count: int,
        levelled: float,
    ) -> DeviceArray:
        windows, places = (self.xp.asarray(a, dtype=np.int64) for a in (corners, starts))
        out = self.xp.empty((len(starts), count), dtype=np.int64)
        work, blocks = _patches(image, places, 0, count, levelled), pieces(len(out) * WARP, THREADS)
        self.launcher.run("nearest_patches", image.dtype, blocks, work, energies, windows, out)
        return out

    def condition_patches(
        self,
        image: DeviceArray,
        planes: DeviceArray,
        known: DeviceArray,
        starts: HostArray,
        neighbours: DeviceArray,
        taper: DeviceArray,
        prior: DeviceArray,
        levelled: float,
    ) -> DeviceArray:
        places = self.xp.asarray(starts, dtype=np.int64)
        out = self.xp.empty((len(starts), len(planes) + 1, PIXELS), dtype=image.dtype)
        work = _patches(image, places, len(planes), neighbours.shape[1], levelled)
        arguments = work, planes, known, neighbours, taper, prior, out
        self.launcher.run("condition_patches", image.dtype, len(starts), *arguments)
        return out

    def add_patches(
        self, totals: DeviceArray, starts: HostArray, values: DeviceArray, weights: DeviceArray
    ) -> None:
        order = starts.argsort(kind="stable")
        ascending, places = (self.xp.asarray(a, dtype=np.int64) for a in (starts[order], order))
        blocks = pieces(int(np.ptp(starts)) + SIDE * totals.shape[2], THREADS)
        work = _patches(totals[0], ascending, len(totals) - 1)
        self.launcher.run(
            "add_patches", totals.dtype, blocks, work, places, values, weights, totals
        )
