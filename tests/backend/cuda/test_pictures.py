"""Image completion and sparse products on their own kernels."""

import numpy as np
import pytest
import scipy.sparse
import skimage.data

import gpuquat as gq
from gpuquat._backend import backend_named
from gpuquat._backend.cuda.diagnostics import picture_checks
from tests.emulator.device import pointed_to
from tests.linalg.checks import sample
from tests.reference import assert_close, embed

PHOTO = skimage.data.astronaut()[100:127, 200:235]
MISSING = np.random.default_rng(0).random(PHOTO.shape[:2]) < 0.6


def test_each_kernel_agrees_with_its_definition_in_numpy(each_gpu):
    gpu = backend_named(each_gpu)
    with gpu.activate():
        errors = {name: measure() for name, measure in picture_checks(gpu)}
    assert len(errors) == 7
    assert {name: error for name, error in errors.items() if not error < 100} == {}


def test_a_photo_is_completed_as_on_the_cpu_with_the_same_bits_in_every_run(launch_log):
    image = PHOTO / np.float32(255)
    first, second = (gq.image.complete(image, MISSING, device="cuda") for _ in range(2))
    np.testing.assert_array_equal(first, second)
    assert "cupy.atomics" not in launch_log.launches
    here = gq.image.complete(image, MISSING)
    assert gq.image.psnr(first, here) > 50
    assert gq.image.psnr(first, image) > gq.image.psnr(here, image) - 0.1


@pytest.mark.parametrize("side", [24, 192, 1024])
@pytest.mark.parametrize("kind", ["scattered", "a large hole"])
def test_completion_takes_150_launches_and_15_waits_at_any_size(launch_log, side, kind):
    missing = np.random.default_rng(0).random((side, side)) < 0.7
    missing[1:, 1:] |= kind == "a large hole"
    launch_log.skips_kernels = True
    gq.image.complete(np.zeros((side, side, 3), np.float32), missing, device="cuda")
    assert len(launch_log.launches) <= 150
    assert launch_log.synchronisations <= 15


@pytest.mark.parametrize("density", [0, 0.01, 0.2, 1])
@pytest.mark.parametrize("columns", [1, 6])
def test_a_sparse_product_reads_one_index_and_four_values_for_an_entry(
    launch_log, dtype, density, columns
):
    w, y = (scipy.sparse.random_array((90, 70), density=density, rng=seed) for seed in (0, 1))
    A = gq.sparse.from_components(w.astype(dtype), None, y.astype(dtype))
    on_gpu, X = A.to("cuda"), sample((70, columns), dtype=dtype).to("cuda")
    launch_log.launches.clear()
    launch_log.arguments = []
    assert_close(on_gpu @ X, embed(A.to_dense()) @ embed(X), X)
    assert [name.split("<")[0] for name in launch_log.launches] == ["sparse_product"]
    (problem,) = launch_log.arguments[0][2][0]
    if entries := (w + y).nnz:
        sizes = [pointed_to(int(problem[name]), []).size for name in ("data", "columns")]
        assert sizes == [4 * entries, entries]
