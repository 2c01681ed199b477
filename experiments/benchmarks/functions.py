"""Functions of each entry, rotations, Fourier transforms and a product in PyTorch.

The transforms' peer is the two complex transforms alone, on ready-made arrays and with every core,
so it is a floor that a quaternion transform cannot beat. The product is a forward and a backward
pass for 256 inputs in float32; its peer assembles the 4×4 block matrix, as quaternion networks do.
Error: the relative distance from a result in higher precision.
"""

import importlib.util
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import quaternion
import scipy.fft
from scipy.spatial.transform import Rotation

import gpuquat as gq

from .._output import Row
from ._sweep import Case, Curve, distance, sweep

_LENGTHS = (31, 1000, 32_768, 2_000_000)
_SAMPLE = 99  # entries on which an error is measured: extended precision is slow
_INPUTS = 256


def _extended(q: gq.QArray) -> Any:
    return q[:_SAMPLE].to_numpy().astype(np.longdouble)


def entrywise(
    ours: Callable[..., Any], theirs: Callable[..., Any], of_complex: Any, n: int
) -> Case:
    q = gq.random.normal(n, 0)
    parts, peer = _extended(q), q.to_quaternion()
    length = np.sqrt((parts[:, 1:] ** 2).sum(axis=1, keepdims=True))
    value = of_complex(parts[:, :1] + 1j * length)
    exact = np.c_[value.real, parts[:, 1:] / length * value.imag]

    def error(found: Any) -> float:
        if np.iscomplexobj(value):
            return distance(_extended(gq.asarray(found[:_SAMPLE])), exact)
        return distance(found[:_SAMPLE], value[:, 0])

    return Case(partial(ours, q), {"numpy-quaternion": partial(theirs, peer)}, error)


def _half_angle(q: Any) -> Any:
    """Its own `angle` is that of the rotation, and is no ufunc."""
    parts = quaternion.as_float_array(q)
    return np.arctan2(np.sqrt(np.einsum("ij,ij->i", parts[:, 1:], parts[:, 1:])), parts[:, 0])


def rotate(n: int) -> Case:
    q, v = gq.random.normal(n, 0), np.random.default_rng(1).normal(size=(n, 3))
    peer, parts = gq.rotation.to_scipy(q), _extended(q)
    w, u, some = parts[:, :1], parts[:, 1:], v[:_SAMPLE]
    exact = some + 2 * np.cross(u, np.cross(u, some) + w * some) / (parts**2).sum(axis=1)[:, None]
    return Case(
        lambda: gq.rotation.rotate(q, v),
        {"SciPy": lambda: Rotation.apply(peer, v)},
        lambda found: distance(found[:_SAMPLE], exact),
    )


def transform(shape: tuple[int, ...], side: str) -> Case:
    """About i, so that the complex transform of ``w + xi`` is half of the answer."""
    A = gq.random.normal(shape, 0)
    pair = np.stack([A.w + 1j * A.x, A.y + 1j * A.z])
    axes, exact = range(1, pair.ndim), scipy.fft.fftn(pair[0].astype(np.clongdouble))

    def error(found: Any) -> float:
        return distance(found.w + 1j * found.x if isinstance(found, gq.QArray) else found[0], exact)

    ours = gq.fft.fft if len(shape) == 1 else gq.fft.fft2
    peers = {"SciPy": lambda: scipy.fft.fftn(pair, axes=axes, workers=-1)}
    return Case(lambda: ours(A, mu=[1, 0, 0], side=side), peers, error)


def layer(n: int) -> Case:
    import torch

    import gpuquat.torch

    def by_blocks(X: Any, W: Any) -> Any:
        w, x, y, z = W
        rows = [(w, x, y, z), (-x, w, -z, y), (-y, z, w, -x), (-z, -y, x, w)]
        return X @ torch.cat([torch.cat(row, dim=1) for row in rows])

    def passes(forward: Callable[..., Any], X: Any, W: Any, G: Any) -> Callable[[], Any]:
        inputs = X.contiguous().requires_grad_(), W.contiguous().requires_grad_()
        G = G.contiguous()
        return lambda: torch.autograd.grad(forward(*inputs), inputs, G)[1]

    shapes = (_INPUTS, n), (n, n), (_INPUTS, n)
    arrays = [gq.random.normal(shape, seed, "f") for seed, shape in enumerate(shapes)]
    X, W, G = (torch.from_numpy(array.to_numpy()) for array in arrays)
    exact = (arrays[0].astype(float).H @ arrays[2]).to_numpy()
    theirs = passes(by_blocks, X.mT.flatten(1), W.permute(2, 0, 1), G.mT.flatten(1))
    return Case(
        passes(gpuquat.torch.matmul, X, W, G),
        {"PyTorch": lambda: theirs().permute(1, 2, 0)},
        partial(distance, expected=exact),
    )


def _power(q: Any) -> Any:
    return q**0.3


_FFT_TARGET = {250: 1 / 1.5}
CURVES = (
    *(
        Curve(title, partial(entrywise, *how), {2 * 10**6: 1}, _LENGTHS, _LENGTHS[3:], "entries")
        for title, *how in (
            ("exp", gq.exp, np.exp, np.exp),
            ("log", gq.log, np.log, np.log),
            ("sqrt", gq.sqrt, np.sqrt, np.sqrt),
            ("a ** 0.3", _power, _power, _power),
            ("sign", gq.sign, vars(np)["normalized"], lambda z: z / abs(z)),
            ("angle", gq.angle, _half_angle, np.angle),
        )
    ),
    Curve("rotate", rotate, {2 * 10**6: 3}, _LENGTHS, _LENGTHS[3:], "pairs"),
    Curve(
        "fft",
        lambda n: transform((n,), "left"),
        {2**16: 1 / 1.5},
        (1000, 2**16, 2**20),
        (2**20,),
        "entries",
    ),
    Curve("fft2", lambda n: transform((n, n), "left"), _FFT_TARGET, (64, 256, 1000, 2048), (1000,)),
    Curve(
        "fft2, both sides", lambda n: transform((n, n), "both"), _FFT_TARGET, (256, 1000), (1000,)
    ),
)
LAYER = Curve("torch.matmul", layer, {64: 1}, (16, 64, 256, 1024), (256,), "inputs and outputs")


def run(quick: bool) -> Iterator[Row]:
    return sweep([*CURVES, *([LAYER] if importlib.util.find_spec("torch") else [])], quick)
