"""Four bare numbers keep their reading, and warn wherever the other one fits too."""

import operator

import numpy as np
import pytest
import scipy.sparse

import gpuquat as gq

FOUR = [1, 2, 3, 4]
CALLS = [
    *(getattr(operator, name) for name in ("add", "sub", "mul", "truediv", "pow", "eq", "ne")),
    lambda q, v: v * q,
    lambda q, v: v - q,
    lambda q, v: v / q,
    lambda q, v: operator.iadd(q.copy(), v),
    lambda q, v: operator.setitem(q := q.copy(), slice(None), v) or q,
    lambda q, v: gq.where(abs(q) > 2, v, q),
    lambda q, v: np.where(abs(q) > 2, q, v),
    lambda q, v: gq.hstack([q, v]),
    *(gq.isclose, gq.allclose, gq.array_equal, gq.dot, gq.outer, gq.kron, np.multiply, np.add),
]


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("kind", [list, tuple])
def test_a_list_of_four_warns_and_stays_real(call, kind):
    q = gq.random.normal(4, rng=0)
    with pytest.warns(UserWarning, match=r"gpuquat\.quaternion") as caught:
        found = call(q, kind(FOUR))
    assert {warning.filename for warning in caught} == {__file__}
    assert np.all(found == call(q, np.array(FOUR)))


def test_no_warning_where_one_reading_fits():
    q = gq.ones(4)
    assert gq.array_equal(q @ FOUR, 10)
    assert gq.array_equal(gq.vdot(FOUR, q), 10)
    assert gq.allclose(gq.fft.convolve(q, FOUR, "valid"), 10)
    assert gq.allclose(gq.ones(3), [1, 0, 0, 0])
    assert gq.array_equal(gq.multiply(FOUR, [1, 0, 0, 0]), gq.quaternion(*FOUR))
    with pytest.raises(ValueError, match="broadcast"):
        gq.ones(3) * FOUR


def test_four_real_columns_beside_a_sparse_matrix():
    S, X = gq.sparse.from_components(2 * scipy.sparse.eye_array(4)), np.arange(16.0).reshape(4, 4)
    for call, factor in [
        (lambda X: S @ X, 2),
        (lambda X: X @ S, 2),
        (lambda X: gq.krylov.gmres(S, X), 0.5),
        (lambda X: gq.krylov.ilu_preconditioner(S) @ X, 0.5),
    ]:
        with pytest.warns(UserWarning, match="four real columns"):
            found = call(X)
        assert gq.allclose(found, gq.asarray(X * factor))
        assert gq.allclose(call(gq.from_components(X)), X * factor)
    assert (S @ np.ones((4, 3, 4))).shape == (4, 3)


def test_one_quaternion():
    assert gq.quaternion(1, z=2).to_numpy().tolist() == [1, 0, 0, 2]
    assert gq.quaternion(np.float32(1), 2).dtype == np.float32
    with pytest.raises(ValueError, match="one number"):
        gq.quaternion(FOUR)


def test_allclose_reads_a_real_array_by_its_shape():
    for n in (3, 4):
        assert np.allclose(gq.eye(n), np.eye(n))
        assert gq.allclose(np.eye(n).tolist(), gq.eye(n))
        assert gq.allclose(gq.eye(n), gq.eye(n).to_numpy())
    assert not gq.allclose(gq.ones((4, 4)), np.tile([1, 0, 0, 0], (4, 1)))


def test_components_can_be_assigned(device):
    q = gq.ones(2, device=device)
    with q._backend.activate():
        q.w += 1
    q.z, q.y = [3, 4], q.w
    assert q.to_numpy().tolist() == [[2, 0, 2, 3], [2, 0, 2, 4]]
    q.imag, q.real = [5, 6, 7], 0
    assert q.to_numpy().tolist() == [[0, 5, 6, 7]] * 2
    with pytest.raises(TypeError, match="is real"):
        q.x = q


def test_out_is_not_truncated():
    with pytest.raises(TypeError, match="cannot cast"):
        np.abs(gq.from_components([1.5]), out=np.zeros(1, int))


def test_a_rank_tolerance_for_each_matrix():
    batch = gq.from_components(np.stack([np.diag([4, 2, 1])] * 3))
    assert np.linalg.matrix_rank(batch, tol=np.array([5, 3, 0.5])).tolist() == [0, 1, 3]
    assert np.linalg.matrix_rank(batch, rtol=[0.9, 0.3, 0.1]).tolist() == [1, 2, 3]


BESIDE = {
    "matmul": gq.matmul,
    "solve": gq.linalg.solve,
    "lstsq": gq.linalg.lstsq,
    "solve_triangular": gq.linalg.solve_triangular,
    "lu_solve": lambda A, B: gq.linalg.lu_solve(gq.linalg.lu_factor(A), B),
    "cho_solve": lambda A, B: gq.linalg.cho_solve((A, False), B),
    "gmres": gq.krylov.gmres,
    "lsmr": gq.krylov.lsmr,
    "pinv_append": lambda A, B: gq.linalg.pinv_append(A, A, B, -1),
    "dual": lambda A, B: gq.dual.solve(A, B).primal,
}


@pytest.mark.parametrize("name", BESIDE)
def test_four_real_columns_beside_a_qarray_warn_and_stay_components(name):
    call, A, R = BESIDE[name], gq.eye(3), np.arange(12.0).reshape(3, 4)
    with pytest.warns(UserWarning, match="four real columns") as caught:
        found = call(A, R)
    assert {warning.filename for warning in caught} == {__file__}
    assert gq.array_equal(found, call(A, gq.asarray(R)))


def test_bare_components_are_quiet_alone_or_where_nothing_else_fits():
    R = np.arange(12.0).reshape(3, 4)
    assert gq.array_equal(gq.linalg.solve(gq.eye(3).to_numpy(), R), gq.asarray(R))
    assert gq.matmul(gq.eye(3), np.ones((3, 2, 4))).shape == (3, 2)
