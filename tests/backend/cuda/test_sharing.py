"""Arrays that belong to PyTorch or JAX. On the CPU, these rehearse what a GPU will run."""

from contextlib import nullcontext

import numpy as np
import pytest

import gpuquat as gq
from tests.reference import embed

VALUES = np.random.default_rng(0).integers(-3, 4, (70, 70, 4)).astype(np.float32)
SQUARE = embed(gq.asarray(VALUES)) @ embed(gq.asarray(VALUES))  # exact, on such small integers


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
def place(request, has_gpu):
    if request.param == "cuda" and not has_gpu:
        pytest.skip("needs a GPU")
    return request.param


@pytest.fixture
def torch(place):
    torch = pytest.importorskip("torch")
    if place == "cuda" and not torch.cuda.is_available():
        pytest.skip("this PyTorch has no CUDA")
    return torch


def filled_late(torch, place):
    """A tensor whose values arrive only after the current stream has been busy for a while."""
    source = torch.as_tensor(VALUES, device=place)
    tensor = torch.zeros_like(source)
    if place == "cuda":
        torch.cuda._sleep(10**8)
    return tensor.copy_(source)


def new_stream(torch, place):
    return torch.cuda.stream(torch.cuda.Stream()) if place == "cuda" else nullcontext()


def test_a_tensor_is_shared_in_both_directions(torch, place):
    tensor = torch.tensor(VALUES, device=place)
    A = gq.asarray(tensor)
    assert A.device == place
    A *= 2
    assert torch.from_dlpack(A.components).data_ptr() == tensor.data_ptr()
    np.testing.assert_array_equal(tensor.cpu().numpy(), 2 * VALUES)


def test_an_import_waits_for_the_stream_that_fills_the_tensor(torch, place):
    with new_stream(torch, place):
        A = gq.asarray(filled_late(torch, place))
    np.testing.assert_array_equal(embed(A @ A), SQUARE)


def test_operators_on_two_streams_each_wait_for_their_own(torch, place):
    import gpuquat.torch as qt

    results = []
    for factor in (1, 2):
        with new_stream(torch, place):
            tensor = factor * filled_late(torch, place)
            results.append(qt.matmul(tensor, tensor))
    if place == "cuda":
        torch.cuda.synchronize()
    for factor, result in zip((1, 2), results, strict=True):
        np.testing.assert_array_equal(embed(gq.asarray(result)), factor**2 * SQUARE)


def test_an_array_of_jax_is_read_and_a_result_handed_back(place):
    jax = pytest.importorskip("jax")
    try:
        (device, *_) = jax.devices(place)
    except RuntimeError:
        pytest.skip("this JAX has no CUDA")
    A = gq.asarray(jax.device_put(VALUES, device))
    assert A.device == place
    result = jax.numpy.from_dlpack((A @ A).components)
    assert result.device == device
    np.testing.assert_array_equal(embed(gq.QArray(np.asarray(result))), SQUARE)
