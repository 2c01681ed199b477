"""Every sample file is loaded, computed on, saved and loaded again."""

from pathlib import Path

import numpy as np
import pytest

import gpuquat as gq
from tests.reference import distance, embed

HERE = Path(__file__).parent
OPTIONS = {
    "imu_prefix.csv": {"columns": "gyro"},
    "motive_two_bodies.csv": {"columns": "Wand"},
    "object_and_vector.mat": {"variable": "A"},
    "system_parts.mat": {"variable": "A"},
    "trajectory_without_header.txt": {"columns": "7,4,5,6"},
    "orbslam.txt": {"columns": "6,3,4,5"},
    "qtfm_qcnn.mat": {"variable": "net.ffW"},
}
DAMAGED = {"zero_based.mtx"}
PUBLIC = """ash219.mtx bag2csv_odom.csv colmap_images.txt kodim16.png kqsvd_patches.mat lund_a.mtx
    motive_take.csv orbslam.txt qtfm_qcnn.mat repoIMU.csv saylr1.mtx smallGrid3D.g2o west0067.mtx"""


def compute_on(path, folder):
    A = gq.load(path, **OPTIONS.get(path.name, {}))
    A = (A if A.ndim > 1 else A[:, None])[..., :240, :240]
    a, rounding = embed(A), 200 * np.finfo(A.dtype).eps
    assert distance(A.H @ (2 * A + A), 3 * a.conj().swapaxes(-1, -2) @ a) < rounding
    np.testing.assert_allclose((A * A.conj()).w, abs(A) ** 2, rtol=rounding)
    values = np.linalg.svdvals(a)
    cutoff = max(A.shape) * np.finfo(A.dtype).eps
    kappa = values.max() / values[values > cutoff * values.max()].min()
    X = gq.pinv(A)
    assert distance(X, np.linalg.pinv(a, rtol=cutoff)) < kappa * rounding
    gq.save(folder / "result.mat", X)
    assert gq.array_equal(gq.load(folder / "result.mat") @ A, X @ A)


@pytest.mark.parametrize("name", sorted({p.name for p in (HERE / "samples").iterdir()} - DAMAGED))
def test_samples(name, tmp_path):
    compute_on(HERE / "samples" / name, tmp_path)


@pytest.mark.parametrize("name", PUBLIC.split())
def test_public_files(name, data, tmp_path):
    compute_on(data(name), tmp_path)


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat", ".csv", ".h5", ".png", ".tif"])
def test_our_own_files(suffix, tmp_path, each_cpu):
    A = gq.random.uniform((6, 5), 0)
    gq.save(tmp_path / f"a{suffix}", A - A.w)
    compute_on(tmp_path / f"a{suffix}", tmp_path)
