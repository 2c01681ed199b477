"""Quaternion layers, in eight real products where the usual block form takes sixteen.

Sizes count real channels, and are multiples of four. The channels hold all scalar parts, then all
i, j and k parts. The weight multiplies from the left. The layers consist of PyTorch's own
operations, so they run on any of its devices and in any of its precisions.
"""

import math
import operator
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

__all__ = ["Conv1d", "Conv2d", "Conv3d", "Linear"]

_Table = tuple[tuple[float, ...], ...]
_Size = int | Sequence[int]

# fmt: off
# Howell and Lafon's algorithm, as in kernels/common/algebra.h. For the components w of a weight and
# x of an input, their quaternion product is _RECOMBINE @ ((_LEFT @ w) * (_RIGHT @ x)).
_LEFT = ((0, 0, -1, 1), (1, 1, 0, 0), (1, -1, 0, 0), (0, 0, 1, 1),
         (0, -1, 0, 1), (0, 1, 0, 1), (1, 0, 1, 0), (1, 0, -1, 0))
_RIGHT = ((0, 0, 1, -1), (1, 1, 0, 0), (0, 0, 1, 1), (1, -1, 0, 0),
          (0, 1, -1, 0), (0, 1, 1, 0), (1, 0, 0, -1), (1, 0, 0, 1))
_RECOMBINE = ((1, 0, 0, 0, 0.5, -0.5, 0.5, 0.5),
              (0, 1, 0, 0, 0.5, -0.5, -0.5, -0.5),
              (0, 0, 1, 0, 0.5, 0.5, 0.5, -0.5),
              (0, 0, 0, 1, 0.5, 0.5, -0.5, 0.5))
# The block form: _BLOCKS @ w is the real 4×4 matrix that maps x to that product, row by row.
_BLOCKS = ((1, 0, 0, 0), (0, -1, 0, 0), (0, 0, -1, 0), (0, 0, 0, -1),
           (0, 1, 0, 0), (1, 0, 0, 0), (0, 0, 0, -1), (0, 0, 1, 0),
           (0, 0, 1, 0), (0, 0, 0, 1), (1, 0, 0, 0), (0, -1, 0, 0),
           (0, 0, 0, 1), (0, 0, -1, 0), (0, 1, 0, 0), (1, 0, 0, 0))
# fmt: on

# Eight products save multiplications, but take a pass over the input and one over the output. They
# pay from this *intensity*: the quaternion products for each quaternion that is read or written.
_LEAST_INTENSITY = 128
# A linear layer with few rows spends its time on the weight, of which they form half as much.
_LEAST_INTENSITY_FOR_FEW_ROWS = 48
# A grouped convolution is slow on fewer channels in a group, on fewer pixels, or with one tap.
_LEAST_CHANNELS, _LEAST_PIXELS = 32, 64


@cache
def _as_array(table: _Table) -> Any:
    return np.array(table, dtype=np.float32)


def _matrix(table: _Table, like: Tensor) -> Tensor:
    """Not a buffer of the layer, which would hold garbage after `to_empty`."""
    if torch.compiler.is_compiling():
        return torch.tensor(table, dtype=like.dtype, device=like.device)
    # This is quicker, and does not wait for a GPU.
    return torch.from_numpy(_as_array(table)).to(like, non_blocking=True)


def _mix(table: _Table, rows: Tensor) -> Tensor:
    """Multiply each matrix of a batch by the table."""
    return torch.bmm(_matrix(table, rows).expand(rows.shape[0], -1, -1), rows)


def _quarter(name: str, size: int) -> int:
    if operator.index(size) <= 0 or size % 4:
        raise ValueError(
            f"{name} must be a positive multiple of 4, since it counts real channels and a "
            f"quaternion has four; got {size}"
        )
    return size // 4


def _check_channels(x: Tensor, axis: int, channels: int) -> None:
    if x.dim() < -axis or x.shape[axis] != channels:
        raise ValueError(
            f"the input must have {channels} real channels along axis {axis}; "
            f"got shape {tuple(x.shape)}"
        )


class _Layer(torch.nn.Module):  # type: ignore[misc]
    """The parameters, which are named as in the field's checkpoints."""

    def __init__(
        self, shape: tuple[int, ...], outputs: int, bias: bool, device: Any, dtype: Any
    ) -> None:
        super().__init__()
        if dtype is not None and not dtype.is_floating_point:
            raise TypeError(f"dtype must be a real floating-point type; got {dtype}")

        def parameter(*shape: int) -> torch.nn.Parameter:
            return torch.nn.Parameter(torch.empty(shape, device=device, dtype=dtype))

        self.r_weight = parameter(*shape)
        self.i_weight = parameter(*shape)
        self.j_weight = parameter(*shape)
        self.k_weight = parameter(*shape)
        self.bias = parameter(outputs) if bias else None

    def _components(self) -> list[Tensor]:
        return [self.r_weight, self.i_weight, self.j_weight, self.k_weight]

    def _initialize(self, fan_in: int) -> None:
        # Four independent normal components give a uniform direction and a chi-distributed modulus.
        for component in self._components():
            torch.nn.init.normal_(component, std=1 / math.sqrt(fan_in))
        if self.bias is not None:
            torch.nn.init.zeros_(self.bias)

    def _mixed_weights(self, table: _Table) -> Tensor:
        """One flattened real weight for each row of the table."""
        weights = torch.stack(self._components()).reshape(4, -1)
        matrix, device = _matrix(table, weights), weights.device.type
        if device != "meta" and torch.is_autocast_enabled(device):
            with torch.autocast(device, enabled=False):  # so that the sums are rounded only once
                return torch.mm(matrix, weights)
        return torch.mm(matrix, weights)

    def _has_digits_to_spare(self) -> bool:
        """Eight products cost half-precision parameters 1.5 bits, and bfloat16 has only 8."""
        return self.r_weight.dtype is not torch.bfloat16


class Linear(_Layer):
    """A quaternion `torch.nn.Linear`, with the same arguments.

    `r_weight`, `i_weight`, `j_weight` and `k_weight` have the shape
    ``(in_features / 4, out_features / 4)``.

    Examples
    --------
    >>> import torch
    >>> from gpuquat.torch import nn
    >>> layer = nn.Linear(8, 12)
    >>> layer(torch.randn(5, 8)).shape, layer.r_weight.shape
    (torch.Size([5, 12]), torch.Size([2, 3]))
    """

    def __init__(
        self,
        in_features: int,
        out_features: int,
        bias: bool = True,
        device: Any = None,
        dtype: Any = None,
    ) -> None:
        shape = _quarter("in_features", in_features), _quarter("out_features", out_features)
        super().__init__(shape, out_features, bias, device, dtype)
        self.in_features, self.out_features = in_features, out_features
        self.reset_parameters()

    def reset_parameters(self) -> None:
        """Draw weights that keep the input's variance, and set the bias to zero."""
        self._initialize(self.in_features)

    def extra_repr(self) -> str:
        return f"{self.in_features}, {self.out_features}, bias={self.bias is not None}"

    def forward(self, input: Tensor) -> Tensor:
        _check_channels(input, -1, self.in_features)
        rows, (inputs, outputs) = math.prod(input.shape[:-1]), self.r_weight.shape
        if not self._takes_eight_products(rows):
            blocks = self._mixed_weights(_BLOCKS).view(4, 4, inputs, outputs).permute(1, 2, 0, 3)
            return functional.linear(input, blocks.reshape(4 * inputs, -1).T, self.bias)
        factors = _mix(_RIGHT, input.reshape(rows, 4, inputs))
        weights = self._mixed_weights(_LEFT).view(8, inputs, outputs)
        products = torch.bmm(factors.transpose(0, 1), weights).transpose(0, 1)
        if self.bias is None:
            output = _mix(_RECOMBINE, products)
        else:
            recombine = _matrix(_RECOMBINE, products).expand(rows, 4, 8)
            output = torch.baddbmm(self.bias.view(4, outputs), recombine, products)
        return output.reshape(*input.shape[:-1], self.out_features)

    def _takes_eight_products(self, rows: int) -> bool:
        inputs, outputs = self.r_weight.shape
        intensity = inputs * outputs / (inputs + outputs)
        # A compiled graph must serve every number of rows.
        has_few_rows = not torch.compiler.is_compiling() and rows <= 8 * intensity
        least = _LEAST_INTENSITY_FOR_FEW_ROWS if has_few_rows else _LEAST_INTENSITY
        return intensity >= least and self._has_digits_to_spare()


class _Convolution(_Layer):
    _axes: int

    def __init__(
        self,
        in_channels: int,
        out_channels: int,
        kernel_size: _Size,
        stride: _Size = 1,
        padding: _Size | str = 0,
        dilation: _Size = 1,
        groups: int = 1,
        bias: bool = True,
        padding_mode: str = "zeros",
        device: Any = None,
        dtype: Any = None,
    ) -> None:
        inputs = _quarter("in_channels", in_channels)
        outputs = _quarter("out_channels", out_channels)
        if operator.index(groups) <= 0 or inputs % groups or outputs % groups:
            raise ValueError(
                f"groups must be positive, and divide the {inputs} quaternion channels of the "
                f"input and the {outputs} of the output; got {groups}"
            )
        sizes = kernel_size if isinstance(kernel_size, Sequence) else [kernel_size] * self._axes
        if len(sizes) != self._axes or min(sizes) < 1:
            raise ValueError(
                f"kernel_size must be a positive integer, or {self._axes} such; got {kernel_size}"
            )
        # PyTorch's own layer checks the other arguments, and turns them into tuples.
        real = getattr(torch.nn, f"Conv{self._axes}d")(
            inputs, outputs, sizes, stride, padding, dilation, groups, False, padding_mode,
            device="meta",
        )  # fmt: skip
        super().__init__(tuple(real.weight.shape), out_channels, bias, device, dtype)
        self.in_channels, self.out_channels, self.groups = in_channels, out_channels, groups
        self.kernel_size, self.stride, self.dilation = real.kernel_size, real.stride, real.dilation
        self.padding, self.padding_mode = real.padding, padding_mode
        self.reset_parameters()

    def reset_parameters(self) -> None:
        """Draw weights that keep the input's variance, and set the bias to zero."""
        self._initialize(self.in_channels // self.groups * math.prod(self.kernel_size))

    def extra_repr(self) -> str:
        names = "kernel_size", "stride", "padding", "dilation", "groups", "padding_mode"
        settings = ", ".join(f"{name}={getattr(self, name)!r}" for name in names)
        return f"{self.in_channels}, {self.out_channels}, {settings}, bias={self.bias is not None}"

    def forward(self, input: Tensor) -> Tensor:
        axes = self._axes
        if input.dim() not in (axes + 1, axes + 2):
            raise ValueError(
                f"the input must have {axes + 2} axes, or {axes + 1} without a batch; "
                f"got shape {tuple(input.shape)}"
            )
        _check_channels(input, -axes - 1, self.in_channels)
        is_batched = input.dim() == axes + 2
        x = input if is_batched else input.unsqueeze(0)
        if self.padding_mode != "zeros":
            x = functional.pad(x, self._margins(), self.padding_mode)
        output = self._by_eight_products(x) if self._takes_eight_products(x) else self._by_blocks(x)
        return output if is_batched else output.squeeze(0)

    def _takes_eight_products(self, x: Tensor) -> bool:
        outputs, inputs = self.r_weight.shape[0] // self.groups, self.r_weight.shape[1]
        taps, stride = math.prod(self.kernel_size), math.prod(self.stride)
        if min(inputs, outputs) < _LEAST_CHANNELS or taps == 1 or not self._has_digits_to_spare():
            return False
        is_small = not torch.compiler.is_compiling() and (
            x.numel() < _LEAST_PIXELS * stride * self.in_channels
        )
        # In float64 the block form is a plain GEMM, which is harder to beat.
        least = _LEAST_INTENSITY * (2 if x.dtype == torch.float64 else 1)
        return inputs * outputs * taps / (inputs * stride + outputs) >= least and not is_small

    def _margins(self) -> list[int]:
        """The padding before and after each axis, from the last axis to the first."""
        margins: list[int] = []
        for axis in reversed(range(self._axes)):
            if self.padding == "same":
                total = self.dilation[axis] * (self.kernel_size[axis] - 1)
            else:
                total = 0 if self.padding == "valid" else 2 * self.padding[axis]
            margins += [total // 2, total - total // 2]
        return margins

    def _convolve(self, x: Tensor, weight: Tensor, bias: Tensor | None, groups: int) -> Tensor:
        convolve = getattr(functional, f"conv{self._axes}d")
        padding = self.padding if self.padding_mode == "zeros" else 0
        return convolve(x, weight, bias, self.stride, padding, self.dilation, groups)

    def _by_blocks(self, x: Tensor) -> Tensor:
        groups, outputs, bias = self.groups, self.out_channels // 4 // self.groups, self.bias
        # The axes are the output's component, the input's, the group, its output and the rest.
        blocks = self._mixed_weights(_BLOCKS).view(4, 4, groups, outputs, -1)
        weight = blocks.permute(2, 0, 3, 1, 4).reshape(self.out_channels, -1, *self.kernel_size)
        if groups == 1:
            return self._convolve(x, weight, bias, 1)
        # A real convolution wants the four components of each group side by side.
        x = x.unflatten(1, (4, groups, -1)).transpose(1, 2).flatten(1, 3)
        bias = None if bias is None else bias.view(4, groups, -1).transpose(0, 1).flatten()
        output = self._convolve(x, weight, bias, groups)
        return output.unflatten(1, (groups, 4, -1)).transpose(1, 2).flatten(1, 3)

    def _by_eight_products(self, x: Tensor) -> Tensor:
        def mix_channels(table: _Table, signal: Tensor) -> Tensor:
            """The result has its channels last in memory, where convolutions are fastest."""
            pixels, parts = signal.movedim(1, -1), len(table[0])
            shape, channels = pixels.shape[:-1], pixels.shape[-1] // parts
            mixed = _mix(table, pixels.reshape(math.prod(shape), parts, channels))
            return mixed.reshape(*shape, len(table) * channels).movedim(-1, 1)

        # Each of the first four products goes into one component, so they can carry the bias.
        bias = None if self.bias is None else functional.pad(self.bias, (0, self.out_channels))
        weight = self._mixed_weights(_LEFT).view(-1, *self.r_weight.shape[1:])
        products = self._convolve(mix_channels(_RIGHT, x), weight, bias, 8 * self.groups)
        output = mix_channels(_RECOMBINE, products)
        has_channels_last = x.dim() > 3 and x.stride(1) == 1 and not x.is_contiguous()
        return output if has_channels_last else output.contiguous()


class Conv1d(_Convolution):
    """A quaternion `torch.nn.Conv1d`, with the same arguments. See `Conv2d`.

    Examples
    --------
    >>> import torch
    >>> from gpuquat.torch import nn
    >>> nn.Conv1d(4, 8, 5, padding="same")(torch.randn(2, 4, 100)).shape
    torch.Size([2, 8, 100])
    """

    _axes = 1

    def _convolve(self, x: Tensor, weight: Tensor, bias: Tensor | None, groups: int) -> Tensor:
        if x.is_contiguous():
            return super()._convolve(x, weight, bias, groups)
        # PyTorch's conv1d would move the channels first in memory, and its conv2d does not.
        padding = self.padding if self.padding_mode == "zeros" else (0,)
        padding = padding if isinstance(padding, str) else (0, *padding)
        x, weight = x.mT.unsqueeze(1).movedim(-1, 1), weight.unsqueeze(2)
        stride, dilation = (1, *self.stride), (1, *self.dilation)
        return functional.conv2d(x, weight, bias, stride, padding, dilation, groups).squeeze(2)


class Conv2d(_Convolution):
    """A quaternion `torch.nn.Conv2d`, with the same arguments.

    `groups` divides the quaternion channels, so ``in_channels / 4`` makes it depthwise.
    `r_weight`, `i_weight`, `j_weight` and `k_weight` have the shape
    ``(out_channels / 4, in_channels / 4 / groups, *kernel_size)``.

    Examples
    --------
    >>> import torch
    >>> from gpuquat.torch import nn
    >>> layer = nn.Conv2d(4, 32, 3, stride=2, padding=1)
    >>> layer(torch.randn(2, 4, 16, 16)).shape, layer.r_weight.shape
    (torch.Size([2, 32, 8, 8]), torch.Size([8, 1, 3, 3]))
    """

    _axes = 2


class Conv3d(_Convolution):
    """A quaternion `torch.nn.Conv3d`, with the same arguments. See `Conv2d`.

    Examples
    --------
    >>> import torch
    >>> from gpuquat.torch import nn
    >>> nn.Conv3d(4, 8, 3)(torch.randn(2, 4, 5, 6, 7)).shape
    torch.Size([2, 8, 3, 4, 5])
    """

    _axes = 3
