"""A forward and a backward pass through the layers of `gpuquat.torch.nn`.

The peer is the block form, which assembles a real weight of 4×4 blocks, as quaternion networks do.
The size counts quaternion channels. `Linear` gets 256 rows, and a convolution a batch of 8 with 576
positions each. Numbers are float32 unless a row says otherwise; few CPUs are quick in half
precision, so those rows are for their errors. Error: the output's relative distance from float64's.
"""

import copy
import importlib.util
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from .._output import Row
from ._sweep import Case, Curve, distance, sweep

_POSITIONS = {"Conv1d": (576,), "Conv2d": (24, 24), "Conv3d": (4, 12, 12)}


def _by_blocks(layer: Any, x: Any) -> Any:
    import torch

    r, i, j, k = layer.r_weight, layer.i_weight, layer.j_weight, layer.k_weight
    rows = (r, -i, -j, -k), (i, r, -k, j), (j, k, r, -i), (k, -j, i, r)
    if x.dim() == 2:
        return torch.addmm(layer.bias, x, torch.cat([torch.cat(row) for row in rows], dim=1))
    weight = torch.cat([torch.cat(row, dim=1) for row in rows])
    return getattr(torch, f"conv{x.dim() - 2}d")(x, weight, layer.bias, padding=layer.padding)


def passes(
    name: str,
    taps: int,
    n: int,
    dtype: str = "float32",
    autocast: bool = False,
    channels_last: bool = False,
) -> Case:
    import torch

    from gpuquat.torch import nn

    torch.manual_seed(0)
    precision = getattr(torch, dtype)
    stored = torch.float32 if autocast else precision
    if name == "Linear":
        layer, x = nn.Linear(4 * n, 4 * n), torch.randn(256, 4 * n)
    else:
        layer = getattr(nn, name)(4 * n, 4 * n, taps, padding=taps // 2)
        x = torch.randn(8, 4 * n, *_POSITIONS[name])
    if channels_last:
        x = x.contiguous(memory_format=torch.channels_last)
    layer, x = layer.to(stored), x.to(stored).requires_grad_()
    gradient = torch.randn_like(x, dtype=precision)
    exact = _by_blocks(copy.deepcopy(layer).double(), x[:2].double()).detach().numpy()

    def both(forward: Callable[[Any], Any]) -> Any:
        with torch.autocast("cpu", torch.bfloat16, enabled=autocast):
            output = forward(x)
        torch.autograd.grad(output, [x, *layer.parameters()], gradient)
        return output[:2].detach().double()

    peers = {"block form": partial(both, partial(_by_blocks, layer))}
    return Case(partial(both, layer), peers, partial(distance, expected=exact))


def _curve(title: str, sizes: tuple[int, ...], name: str, taps: int = 1, **options: Any) -> Curve:
    targets = {} if "dtype" in options else {1: 0.95, 64: 1.4}
    quick_sizes = (64,) if name == "Conv2d" and not options else ()
    return Curve(title, partial(passes, name, taps, **options), targets, sizes, quick_sizes)


_SIZES = (4, 16, 32, 64, 128)
CURVES = (
    _curve("Linear", (4, 16, 64, 128, 256, 1024), "Linear"),
    _curve("Conv1d, 3 taps", _SIZES, "Conv1d", 3),
    _curve("Conv1d, 5 taps", _SIZES, "Conv1d", 5),
    _curve("Conv2d, 1×1", (16, 64, 256), "Conv2d"),
    _curve("Conv2d, 3×3", _SIZES, "Conv2d", 3),
    _curve("Conv2d, 3×3, channels last", _SIZES, "Conv2d", 3, channels_last=True),
    _curve("Conv3d, 3×3×3", _SIZES[:-1], "Conv3d", 3),
    _curve("Conv2d, autocast to bfloat16", (32,), "Conv2d", 3, dtype="bfloat16", autocast=True),
    _curve("Linear, autocast to bfloat16", (128,), "Linear", dtype="bfloat16", autocast=True),
    _curve("Linear, bfloat16", (128,), "Linear", dtype="bfloat16"),
    _curve("Linear, float16", (128,), "Linear", dtype="float16"),
)


def run(quick: bool) -> Iterator[Row]:
    if not importlib.util.find_spec("torch"):
        raise FileNotFoundError("the layers need PyTorch")
    return sweep(CURVES, quick, rounds=11)  # since narrow layers all but tie
