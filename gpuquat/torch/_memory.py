"""Run our functions on the memory of tensors. Results are allocated by PyTorch."""

from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import torch
from torch import Tensor

from .._backend import Backend, DeviceArray, backend_named, native_array
from .._core.array import QArray, wrap


@contextmanager
def working_on(device: torch.device) -> Iterator[Backend]:
    """On the caller's stream. Overflow is for PyTorch's user to handle, as `GradScaler` does."""
    is_cpu = device.type == "cpu"
    backend = backend_named("cpu" if is_cpu else f"cuda:{device.index}")
    stream = 0 if is_cpu else torch.cuda.current_stream(device).cuda_stream
    with backend.activate(), backend.on_stream(stream), np.errstate(all="ignore"):
        yield backend


def shared(tensor: Tensor) -> DeviceArray:
    if not tensor.is_cpu:
        return native_array(tensor.detach())
    size = tensor.element_size()
    if not tensor.numel():
        return np.empty(tensor.shape, f"f{size}")
    interface = {  # `Tensor.numpy` would forbid resizing the storage ever after
        "version": 3,
        "data": (tensor.data_ptr(), False),
        "shape": tuple(tensor.shape),
        "strides": tuple([size * step for step in tensor.stride()]),
        "typestr": f"f{size}",
    }
    return native_array(np.asarray(SimpleNamespace(__array_interface__=interface, owner=tensor)))


def quaternions(tensor: Tensor, backend: Backend) -> QArray:
    array = shared(tensor)
    return wrap(array.transpose(-1, *range(array.ndim - 1)), backend)


def store(target: Tensor, result: QArray | DeviceArray) -> None:
    if isinstance(result, QArray):
        quaternions(target, result._backend).components[...] = result.components
    else:
        shared(target)[...] = result
