import numpy as np
import pytest

import gpuquat as gq
from gpuquat._backend import backend_named
from tests.emulator.device import state
from tests.reference import assert_close, embed

torch = pytest.importorskip("torch", reason="gpuquat.torch needs the extra [torch]")
qt = pytest.importorskip("gpuquat.torch")


def tensor(shape, seed=0, dtype=None):
    return torch.from_numpy(gq.random.normal(shape, seed, dtype).to_numpy()).requires_grad_()


def array(values):
    return gq.asarray(values.detach().numpy())


def test_values(each_cpu, dtype):
    A, B = tensor((2, 4, 4), 0, dtype), tensor((4, 3), 1, dtype)
    a, b, like = embed(array(A)), embed(array(B)), array(A)
    assert_close(array(qt.matmul(A, B)), a @ b, like)
    assert_close(array(qt.solve(A, B)), np.linalg.solve(a, b), like)
    assert_close(array(qt.pinv(B)), np.linalg.pinv(b), like)
    expected = np.linalg.svd(a, compute_uv=False)[:, ::2]
    for operand in (A, A.detach()):
        np.testing.assert_allclose(
            qt.svdvals(operand).detach(), expected, 200 * np.finfo(dtype).eps
        )


@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        ("matmul", [(2, 3), (3, 2)]),
        ("matmul", [(2, 1, 2), (2, 3)]),
        ("matmul", [(2, 1, 1, 2), (3, 2, 1)]),
        ("matmul", [(3,), (2, 3, 2)]),
        ("matmul", [(3,), (3,)]),
        ("solve", [(3, 3), (3,)]),
        ("solve", [(2, 2, 2), (2, 1)]),
        ("solve", [(2, 2), (2, 2, 1)]),
        ("pinv", [(3, 2)]),
        ("pinv", [(2, 1, 3)]),
        ("pinv", [(2, 2)]),
        ("svdvals", [(3, 2)]),
        ("svdvals", [(2, 2, 3)]),
    ],
)
def test_gradients(name, shapes):
    inputs = [tensor(shape, seed) for seed, shape in enumerate(shapes)]
    assert torch.autograd.gradcheck(getattr(qt, name), inputs)
    if name != "svdvals":
        assert torch.autograd.gradgradcheck(getattr(qt, name), inputs, fast_mode=True)


@pytest.mark.parametrize(("m", "n"), [(4, 3), (3, 4)])
def test_the_gradient_among_matrices_of_one_rank(m, n):
    def inverse(left, right):
        return qt.pinv(qt.matmul(left, right), rtol=1e-10)

    assert torch.autograd.gradcheck(inverse, [tensor((m, 2)), tensor((2, n), 1)])


def test_a_second_derivative_of_singular_values_raises():
    A = tensor((2, 2))
    (gradient,) = torch.autograd.grad(qt.svdvals(A).sum(), A, create_graph=True)
    with pytest.raises(NotImplementedError, match="second derivative"):
        gradient.sum().backward()


def test_memory_is_shared_both_ways(monkeypatch):
    A, seen = tensor((3, 3)), []

    def spy(a):
        seen.extend([a, values := np.ones(3)])
        return values

    monkeypatch.setattr(gq.linalg, "svdvals", spy)
    result = qt.svdvals(A.detach().transpose(0, 1))
    assert np.shares_memory(seen[0].components, A.detach().numpy())
    assert np.shares_memory(seen[1], result.numpy())


def test_the_backend_enters_and_leaves_a_foreign_stream(books):
    before = state.stream
    with backend_named("cuda").on_stream(1234):
        assert state.stream == 1234
    assert state.stream == before


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_work_waits_for_the_callers_stream():
    with torch.cuda.stream(torch.cuda.Stream()):
        A = torch.zeros(64, 64, 4, device="cuda")
        torch.cuda._sleep(10**8)
        A[..., 0] = 1
        assert qt.matmul(A, A)[..., 0].min().item() == 64


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda A: qt.matmul(A, A), "cannot multiply"),
        (lambda A: qt.matmul(A, A.float()), "one dtype"),
        (lambda A: qt.pinv(A[..., :3]), "shape"),
        (lambda A: qt.pinv(A.half()), "float32 or float64"),
        (lambda A: qt.svdvals(array(A)), "tensor"),
        (lambda A: qt.solve(A, A), "square"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(tensor((2, 3)))
