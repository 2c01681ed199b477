"""What users saved with a release, as tests/released holds it, opens whole."""

import importlib
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpuquat as gq

RELEASED = Path(__file__).parent / "released"
PICKLES = sorted(path.name for path in RELEASED.glob("*.pickle"))
ARRAY = np.arange(24.0).reshape(4, 3, 2) ** 2 / 7
SPARSE = np.stack([np.diag([1.0, 2, 3]), np.eye(3, k=1), np.zeros((3, 3)), np.zeros((3, 3))])


def unpickled(name):
    return pickle.loads((RELEASED / name).read_bytes())


def check(array, sparse, doubler):
    np.testing.assert_array_equal(array.components, ARRAY)
    np.testing.assert_array_equal((sparse @ gq.eye(3)).components, SPARSE)
    signal = gq.random.normal(9, 0)
    assert doubler.order == 2
    assert gq.allclose(doubler.apply(signal), 2 * signal)


def test_files():
    check(*(gq.load(RELEASED / f"{name}.npz") for name in ("array", "sparse", "filter")))
    for suffix in ("npy", "mat", "csv"):
        found = gq.load(RELEASED / f"four_rows.{suffix}").to_numpy()
        np.testing.assert_array_equal(found, np.arange(48.0).reshape(4, 3, 4))


@pytest.mark.parametrize("again", [False, True])
def test_pickled_objects(again):
    held = unpickled("objects.pickle")
    held = pickle.loads(pickle.dumps(held)) if again else held
    check(held["array"], held["sparse"], held["filter"])
    assert (held["info"].method, held["info"].iterations, held["info"].rank) == ("qsai", 7, 2)
    assert isinstance(held["residuals"], gq.linalg.PenroseResiduals)
    methods = [gq.QSAI(), gq.QHPI19(), gq.QRAPID(2), gq.NewtonSchulz(0.5), gq.Hyperpower(3)]
    assert held["methods"] == methods
    assert gq.allclose(held["sparse"] @ held["preconditioner"], gq.eye(3))


def test_pickled_functions_and_results():
    held = unpickled("results.pickle")
    for path, member in held["names"].items():
        module, _, name = path.rpartition(".")
        assert member is getattr(importlib.import_module(module), name)
    results, A = held["results"], gq.from_components(np.diag([3.0, 2]))
    for found in (results["lu"].U, results["qr"].R, results["cur"].C, results["error"].best):
        assert gq.allclose(found, A)
    assert results["svd"].S.tolist() == results["eigh"].eigenvalues.tolist()[::-1] == [3, 2]
    assert results["quality"].psnr == 30


@pytest.mark.heavy
@pytest.mark.parametrize("name", PICKLES)
def test_a_pickle_opens_before_gpuquat_is_imported(name):
    code = "import pickle, sys; pickle.load(open(sys.argv[1], 'rb'))"
    subprocess.run([sys.executable, "-c", code, RELEASED / name], check=True)


@pytest.mark.parametrize("name", PICKLES)
def test_new_pickles_name_only_public_paths(name):
    operations = pickletools.genops(pickle.dumps(unpickled(name), protocol=3))
    paths = [path for code, path, _ in operations if code.name == "GLOBAL" and "gpuquat" in path]
    assert paths
    assert not [path for path in paths if "._" in path or " _" in path]


GENERAL = gq.from_components(np.diag([1.0, 2, 3]), np.eye(3, k=1), np.eye(3, k=-1))


def check_dual(D):
    np.testing.assert_array_equal(D.primal.components, ARRAY)
    np.testing.assert_array_equal(D.dual.components, -ARRAY[::-1])


def test_files_of_the_later_kinds():
    check_dual(gq.load(RELEASED / "dual.npz"))
    assert gq.allclose(gq.load(RELEASED / "ilu.npz") @ GENERAL, gq.eye(3))


@pytest.mark.parametrize("again", [False, True])
def test_pickled_decompositions(again):
    held = unpickled("decompositions.pickle")
    held = pickle.loads(pickle.dumps(held)) if again else held
    (U, S, Vh), (w, V) = held["svd"], held["eig"]
    assert gq.array_equal(gq.eye(3) @ held["matrix"], GENERAL)
    assert gq.allclose(U * S @ Vh, GENERAL)
    assert gq.allclose(GENERAL @ V, V * w)
    assert gq.allclose(held["ilu"] @ GENERAL, gq.eye(3))
    assert gq.allclose(gq.linalg.lu_solve(held["lu"], GENERAL), gq.eye(3))


@pytest.mark.parametrize("again", [False, True])
def test_pickled_factors(again):
    held = unpickled("factors.pickle")
    held = pickle.loads(pickle.dumps(held)) if again else held
    check_dual(D := held["dual"])
    (U, S, Vh), (Q, R, P) = held["dual_svd"], held["pivoted_qr"]
    rest = (U * S) @ Vh - D
    assert abs(rest.primal).max() + abs(rest.dual).max() < 1e-11
    assert gq.allclose(Q @ R, D.primal[:, P])
    definite, general = held["definite"].to_dense(), held["general"].to_dense()
    for found in (
        held["cholesky"].solve(definite),
        gq.linalg.cho_solve(held["cho"], definite),
        held["lu"].solve(general),
        held["ilu"] @ general,
    ):
        assert gq.allclose(found, gq.eye(len(found)))
