"""Where CuPy differs from NumPy: subnormals, shared memory and pickles."""

import copy
import pickle
import sys

import numpy as np
import pytest

import gpuquat as gq
from gpuquat import linalg
from gpuquat._backend.cuda import like_numpy
from tests.linalg.checks import sample
from tests.reference import embed, with_spectrum

EPS = float(np.finfo(np.float32).eps)


def single(A, scale):
    return (A * scale).astype(np.float32)


def exact(A):
    return embed(A.to("cpu").astype(float))


def assert_near(found, expected, eps=300):
    """The least float32 is allowed for, since a result may be subnormal itself."""
    assert abs(found - expected).max() <= eps * EPS * abs(expected).max() + 2.0**-148


def test_the_emulator_and_the_stand_in_flush_subnormals(launch_log):
    tiny = gq.from_components(np.full((1, 1), 1e-39, np.float32)).to("cuda")
    assert tiny.to_numpy()[0, 0, 0] > 0
    assert not (tiny @ gq.eye(1, dtype=np.float32, device="cuda")).to_numpy().any()
    with tiny._backend.activate():
        assert not (tiny.components * 2).get().any()
    assert np.float32(1e-39) * 2 > 0


@pytest.mark.slow
@pytest.mark.parametrize("n", [4, 70])
@pytest.mark.parametrize("scale", [1e-36, 1e-37, 1e-39])
def test_float32_near_underflow_is_right(each_gpu, n, scale):
    A = single(with_spectrum(n, n, np.linspace(1, 0.5, n))[0], scale).to(each_gpu)
    b = single(sample((n, 2)), scale).to(each_gpu)
    for function in (linalg.solve, linalg.lstsq):
        x = function(A, b)
        assert x.device == each_gpu
        assert_near(exact(x), np.linalg.solve(exact(A), exact(b)))
    values = np.linalg.svdvals(exact(A))[::2]
    assert_near(linalg.svdvals(A).get().astype(float), values)
    assert_near(linalg.norm(A).get().astype(float), np.linalg.norm(values))
    assert_near(exact(linalg.qr(A).R), exact(linalg.qr(A.to("cpu").astype(float)).R))
    if scale > 1e-38:
        assert_near(exact(gq.pinv(A)), np.linalg.inv(exact(A)))
        assert_near(exact(gq.pinv(A, "qsai")), np.linalg.inv(exact(A)))


def test_a_tiny_result_or_one_tiny_row_keeps_its_digits(each_gpu):
    A, b = with_spectrum(4, 4, np.linspace(1, 0.5, 4))[0], sample((4, 1))
    huge = single(A, 1e37).to(each_gpu)
    assert_near(exact(gq.pinv(huge)), np.linalg.inv(exact(huge)))
    rows = np.array([[1], [1], [1e-38], [1]])
    for left, right in ((1e19, 1e-19), (rows, rows)):
        first, second = single(A, left).to(each_gpu), single(b, right).to(each_gpu)
        expected = linalg.solve(first.to("cpu").astype(float), second.to("cpu").astype(float))
        assert_near(exact(linalg.solve(first, second)), exact(expected))


@pytest.mark.parametrize("scale", [1e-38, 1e-19, 1e37])
def test_entrywise_maps_keep_subnormals(each_gpu, scale):
    q = single(sample((1, 40)), scale)
    maps = [lambda x: x / x[:, ::-1], gq.sqrt, gq.log, np.sign, lambda x: x**1.0, gq.QArray.conj]
    maps += [lambda x: x * x] * (scale < 1) + [gq.QArray.inverse] * (scale > 1e-30)
    for function in maps:
        assert_near(exact(function(q.to(each_gpu))), exact(function(q.astype(float))), eps=8)
    assert_near(abs(q.to(each_gpu)).get().astype(float), abs(q.astype(float)), eps=2)


@pytest.mark.parametrize(
    "function",
    [linalg.null_space, lambda A: linalg.svt(A, 0), lambda A: gq.krylov.gmres(A, A[0])],
)
def test_what_stays_on_the_device_refuses_float32_near_underflow(each_gpu, function):
    with pytest.raises(np.linalg.LinAlgError, match="too near underflow"):
        function(single(sample((4, 4)), 1e-37).to(each_gpu))


def test_overlapping_imports_of_one_tensor_do_not_race(launch_log):
    cupy, values = sys.modules["cupy"], np.arange(24.0).reshape(6, 4)
    for operator in ("__setitem__", "__iadd__", "__imul__"):
        tensor = cupy.asarray(values)
        imports = [cupy.from_dlpack(part) for part in (tensor[1:], tensor[:-1])]
        assert not cupy.may_share_memory(*imports)
        assert np.may_share_memory(*map(gq.asarray, imports))
        expected = gq.asarray(values.copy())
        for target, source in (map(gq.asarray, imports), (expected[1:], expected[:-1].copy())):
            getattr(target, operator)(*[...] * (operator == "__setitem__"), source)
        np.testing.assert_array_equal(tensor.get(), expected.to_numpy())


def test_a_pickle_keeps_its_device(launch_log, dtype):
    A = sample((3, 2), dtype=dtype).to("cuda:1")
    assert pickle.loads(pickle.dumps(A.components)).device.id == 0  # as CuPy's does
    for again in (pickle.loads(pickle.dumps(A)), copy.deepcopy(A), copy.copy(A)):
        assert (again.device, again.dtype) == ("cuda:1", dtype)
        assert gq.allclose(again, A, rtol=0, atol=0)


def test_a_long_convolution_is_formed_in_parts(each_gpu, monkeypatch):
    monkeypatch.setattr(like_numpy, "_MOST_TERMS", 100)
    a, v = (gq.asarray(np.random.default_rng(n).integers(-3, 4, (n, 4))) for n in (30, 11))
    a[7] *= 1e30  # by the FFT, this would round all the others away
    found, expected = np.convolve(a.to(each_gpu), v.to(each_gpu)).to("cpu"), np.convolve(a, v)
    assert gq.array_equal(found[:7], expected[:7])
    assert gq.array_equal(found[18:], expected[18:])
    assert gq.allclose(found[7:18], expected[7:18], atol=1e17)


def test_an_exponential_may_be_subnormal(each_gpu):
    found = linalg.expm(-95 * gq.eye(2, dtype=np.float32, device=each_gpu))
    np.testing.assert_array_equal(found.to_numpy()[..., 0], np.float32(np.exp(-95)) * np.eye(2))
