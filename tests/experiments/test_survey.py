"""The benchmark that calls every public function once."""

import numpy as np
import pytest

import gpuquat as gq
from experiments.benchmarks import survey
from gpuquat._backend import host

# Their factors are unique only up to a unitary matrix, which keeps each one's norm.
NOT_UNIQUE = ("svd", "eig", "eigh", "eigvals", "eigsh", "svds", "schur", "hessenberg", "mean")
UNDETERMINED = ("empty", "empty_like", "normal", "uniform", "unitary", "cur")


def arrays_in(result):
    if isinstance(result, tuple | list):
        return [array for part in result for array in arrays_in(part)]
    if isinstance(result, gq.dual.DualQArray):
        return arrays_in([result.primal, result.dual])
    if isinstance(
        result, gq.sparse.SparseQMatrix | gq.krylov.IncompleteLU | gq.operators.LinearOperator
    ):
        return arrays_in(result @ gq.eye(result.shape[1]))
    if isinstance(result, gq.sparse.Factorization):
        return arrays_in(result.solve(gq.eye(result.shape[0])))
    if isinstance(result, gq.signal.Filter):
        return arrays_in(result.taps)
    if hasattr(result, "__next__"):
        return arrays_in(next(result))
    if hasattr(result, "as_matrix"):  # SciPy's rotation
        return [result.as_matrix()]
    if result is None:  # from `save`, whose file `load` reads
        return []
    return [np.asarray(result.to_numpy() if isinstance(result, gq.QArray) else result)]


@pytest.mark.skipif(not host.LEVELS, reason="needs the compiled core")
def test_each_call_gives_the_same_on_both_cpu_backends(tmp_path, monkeypatch):
    results = {}
    for backend in ("native", "numpy"):
        monkeypatch.setattr(host, "backend", host.named(backend))
        results[backend] = {title: arrays_in(call()) for title, call in survey.calls(tmp_path)}
    for title, found in results["native"].items():
        name = title.rpartition(".")[2]
        for ours, reference in zip(found, results["numpy"][title], strict=True):
            assert ours.shape == reference.shape, title
            if name in UNDETERMINED:
                continue
            assert np.isfinite(ours).all(), title
            is_image = name == "complete"  # It works in float32, and its patches may tie.
            if name.endswith(NOT_UNIQUE) or is_image:
                ours, reference = np.linalg.norm(ours), np.linalg.norm(reference)
            tolerance = 1e-3 if is_image else 1e-9
            np.testing.assert_allclose(ours, reference, tolerance, tolerance, err_msg=title)
