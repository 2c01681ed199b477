"""Singular values and eigenvalues on a GPU: whole matrices in shared memory, and the bands."""

import numpy as np
import pytest

import gpuquat as gq
from gpuquat import linalg
from gpuquat._backend import Task
from gpuquat._backend.cuda import backend as cuda
from gpuquat._backend.cuda.lapack import raising_on_failure
from tests.backend.cuda.test_factorizations import counted
from tests.linalg.checks import assert_orthonormal, check_eigh, check_svd, sample
from tests.reference import assert_close, embed, host, with_spectrum

pytestmark = pytest.mark.slow

CUSOLVER = {"cupy.svd", "cupy.eigh", "cupy.eigvalsh"}
PATCH_GROUPS = [(16, 16), (25, 25), (64, 64), (36, 155), (155, 36)]


@pytest.mark.parametrize("shape", [*PATCH_GROUPS, (70, 66)], ids=str)
def test_no_batch_of_four_reaches_cupy(launch_log, shape):
    A = sample((4, *shape), dtype=np.float32)
    hermitian, A = (A @ A.H if shape[0] < shape[1] else A.H @ A).to("cuda"), A.to("cuda")
    check_svd(A)
    check_eigh(hermitian)
    assert_close(linalg.svt(A, 0.0), embed(A), A)
    assert not CUSOLVER & set(launch_log.launches)
    assert any(name.startswith("band_") for name in launch_log.launches) == (shape == (70, 66))


@pytest.mark.parametrize("shape", PATCH_GROUPS, ids=str)
@pytest.mark.parametrize("batch", [64, 1000])
def test_a_block_takes_one_matrix_in_shared_memory(launch_log, dtype, shape, batch):
    launch_log.skips_kernels, launch_log.arguments = True, []
    launch_log.most_shared_bytes = 1024 * (99 if dtype == np.float32 else 227)  # RTX 4090; H100
    A = gq.zeros((batch, *shape), dtype, "cuda")
    for task in (Task.SVD, Task.SVDVALS, Task.EIGH)[: 2 + (shape[0] == shape[1])]:
        launch_log.arguments.clear()
        A._backend.small_matrix(task, A.components)
        name, blocks, _ = launch_log.arguments[0]
        assert blocks >= min(batch, 512)  # further members wait for the workspace
        assert launch_log.shared_bytes[name] > A[0].components.nbytes


@pytest.mark.parametrize("shape", [(16, 16), (64, 64), (36, 155)], ids=str)
def test_float32_is_as_accurate_as_on_the_cpu(each_gpu, shape):
    size = min(shape)
    spectra = np.geomspace(1, 1e-5, size), np.linspace(1, 0.99, size), np.arange(size) < 3
    spectra = np.array([*spectra, np.linspace(1, 0, size)], float)
    A = gq.stack([with_spectrum(*shape, values, dtype=np.float32)[0] for values in spectra])

    def errors(A):
        U, S, Vh = linalg.svd(A, full_matrices=False)
        u, s, vh = embed(U), np.tile(host(S), 2), embed(Vh)
        gram = vh @ vh.conj().mT - np.eye(2 * size)
        found = host(S) - spectra, (u * s[:, None]) @ vh - embed(A), gram
        return np.array([abs(error).max() for error in found]) / np.finfo(np.float32).eps

    assert (errors(A.to(each_gpu)) <= 2 * errors(A) + 2).all()


@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (17, 16), (2, 35, 35), (20, 47), (270, 181)])
def test_the_bands_have_kernels(each_gpu, dtype, resize, monkeypatch, shape):
    resize(small_matrix=False)
    monkeypatch.setenv("GPUQUAT_FACTOR", "own")
    A = sample(shape, dtype=dtype).copy()
    A[..., 1:2] = 0
    if shape[0] > 256:  # more rows than a block has threads
        expected = np.linalg.svd(embed(A), compute_uv=False)[::2]
        atol = 50 * np.finfo(dtype).eps * expected[0]
        return np.testing.assert_allclose(host(linalg.svdvals(A.to(each_gpu))), expected, 0, atol)
    check_svd(A.to(each_gpu))
    return check_eigh((A @ A.H).to(each_gpu))


@pytest.mark.parametrize(("name", "most"), [("svdvals", 6.5), ("eigvalsh", 3.5)])
def test_a_reduction_takes_three_launches_for_a_reflector_and_one_wait(
    launch_log, monkeypatch, name, most
):
    monkeypatch.setenv("GPUQUAT_FACTOR", "own")
    A = sample((80, 80))
    A = (A + A.H).to("cuda")
    _, launches, waits = counted(launch_log, lambda: getattr(linalg, name)(A))
    assert launches <= most * len(A) + 20
    assert waits <= 3
    assert not CUSOLVER & set(launch_log.launches)


@pytest.mark.parametrize("cusolver_time", [0, 999])
def test_timing_chooses_between_the_bands_and_cusolver(launch_log, monkeypatch, cusolver_time):
    monkeypatch.setattr(cuda, "_SMALLEST_TIMED", 30**3)
    launch_log.milliseconds |= dict.fromkeys(CUSOLVER, cusolver_time / 100)
    A = sample((30, 30)).to("cuda")
    for function, operand in ((linalg.svd, A), (linalg.eigh, A + A.H), (linalg.svdvals, A)):
        function(operand)
        launch_log.launches.clear()
        function(operand)
        assert bool(CUSOLVER & set(launch_log.launches)) == (not cusolver_time)
        assert ("band_image<double>" in launch_log.launches) == bool(cusolver_time)


def test_an_svd_with_a_large_null_space_stays_on_the_device(launch_log):
    A, _ = with_spectrum(256, 256, np.linspace(1, 0.1, 100), device="cuda")
    (U, S, Vh), launches, waits = counted(launch_log, lambda: linalg.svd(A))
    assert launches <= 400
    assert waits <= 6
    assert_close((U.to("cpu") * S.get()) @ Vh.to("cpu"), embed(A), A.to("cpu"))
    assert_orthonormal(U)


def test_one_matrix_never_goes_to_cusolver_as_a_batch(launch_log, resize):
    resize(small_matrix=False)
    A = sample((1, 6, 6)).to("cuda")
    check_svd(A)
    check_eigh(A + A.H)
    assert set(launch_log.launches) >= CUSOLVER
    with raising_on_failure(), pytest.raises(AssertionError, match="routine for batches"):
        A._backend.xp.linalg.eigvalsh(A.w)
