import itertools
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

import gpuquat as gq
from gpuquat._backend import backend_named
from tests.emulator.device import state
from tests.reference import adjoint, assert_close, assert_contract, embed, with_spectrum

pytestmark = pytest.mark.heavy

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


def test_more_values(each_cpu, dtype):
    A, B, tau = tensor((2, 4, 3), 0, dtype), tensor((3,), 1, dtype), torch.tensor([0, 3.0, 9])
    a, like, tolerance = embed(array(A)), array(A), 200 * np.finfo(dtype).eps
    u, s, vh = np.linalg.svd(a, full_matrices=False)
    assert_close(array(qt.svt(A, 3)), (u * (s - 3).clip(0)[:, None]) @ vh, like)
    shrunk = (s - tau.numpy().repeat(2)).clip(0)
    assert_close(array(qt.svt(A, tau)), (u * shrunk[:, None]) @ vh, like)
    assert_close(array(qt.multiply(A, B)), a @ embed(gq.diag(array(B))), like)
    gram = qt.matmul(qt.adjoint(A), A)
    for operand in (gram, gram.detach()):
        np.testing.assert_allclose(qt.eigvalsh(operand).detach(), s[:, ::-2] ** 2, 5 * tolerance)


def hermitian_values(A):
    return qt.eigvalsh(A + qt.adjoint(A))


FUNCTIONS = {
    **{name: getattr(qt, name) for name in qt.__all__},
    "eigvalsh": hermitian_values,
    "truncated": lambda A: qt.pinv(A, rtol=0.6),
    "iterated": lambda A: qt.pinv(A, gq.QRAPID(depth=2)),
    "svt": lambda A, tau: qt.svt(A, 3 + tau[..., 0] / 4),
    "svt by a number": lambda A: qt.svt(A, 3.0),
}
FIRST_ORDER = ("svdvals", "eigvalsh", "svt", "svt by a number")
ONE_OF_EACH = [
    ("matmul", [(2, 1, 2), (2, 3)]),
    ("multiply", [(2, 1), (3,)]),
    ("solve", [(2, 2, 2), (2, 1)]),
    ("pinv", [(3, 2)]),
    ("truncated", [(2, 4, 3)]),
    ("iterated", [(2, 2)]),
    ("svdvals", [(3, 2)]),
    ("eigvalsh", [(2, 3, 3)]),
    ("svt", [(2, 4, 3), (3,)]),
    ("svt by a number", [(3, 4)]),
]
OTHER_SHAPES = [
    ("matmul", [(2, 3), (3, 2)]),
    ("matmul", [(2, 1, 1, 2), (3, 2, 1)]),
    ("matmul", [(3,), (2, 3, 2)]),
    ("matmul", [(3,), (3,)]),
    ("multiply", [(), ()]),
    ("solve", [(3, 3), (3,)]),
    ("solve", [(2, 2), (2, 2, 1)]),
    ("pinv", [(2, 1, 3)]),
    ("pinv", [(2, 2)]),
    ("truncated", [(3, 4)]),
    ("svdvals", [(2, 2, 3)]),
    ("svt", [(3, 3), ()]),
]
each_function = pytest.mark.parametrize(("name", "shapes"), ONE_OF_EACH)


def inputs_of(shapes):
    return tuple(tensor(shape, seed) for seed, shape in enumerate(shapes))


@pytest.mark.parametrize(("name", "shapes"), ONE_OF_EACH + OTHER_SHAPES)
def test_derivatives_agree_with_differences(name, shapes):
    function, inputs = FUNCTIONS[name], inputs_of(shapes)
    assert torch.autograd.gradcheck(function, inputs, check_forward_ad=True)
    if name not in FIRST_ORDER:
        assert torch.autograd.gradgradcheck(
            function, inputs, check_fwd_over_rev=True, fast_mode=True
        )


@pytest.mark.parametrize("values", [[2, 2, 1, 1], [3, 3, 0, 0], [1, 1, 1, 1], [0, 0, 0, 0]])
def test_derivatives_where_values_repeat_or_vanish(values):
    A = torch.from_numpy(with_spectrum(5, 4, values)[0].to_numpy()).requires_grad_()
    for function in (partial(qt.svt, tau=1.5), partial(qt.svt, tau=0), partial(qt.svt, tau=0.5)):
        assert torch.autograd.gradcheck(function, A, check_forward_ad=True, fast_mode=True)
    if any(values):
        assert torch.autograd.gradcheck(partial(qt.pinv, rtol=0.7), A, fast_mode=True)
        assert torch.autograd.gradgradcheck(partial(qt.pinv, rtol=0.7), A, fast_mode=True)


def test_the_gradient_of_a_truncated_pinv():
    A = torch.zeros(2, 2, 4, dtype=torch.float64)
    A[0, 0, 0], A[1, 1, 0] = 2, 1
    qt.pinv(A.requires_grad_(), rtol=0.75)[0, 1, 0].backward()
    assert float(A.grad[1, 0, 0]) == pytest.approx(1 / (2**2 - 1**2))


@pytest.mark.parametrize("values", [[1, 1e-5, 1e-10], [1, 1e-10, 0]])
def test_a_small_cutoff_does_not_spoil_an_ill_conditioned_gradient(values):
    A = torch.from_numpy(with_spectrum(4, 3, values)[0].to_numpy()).requires_grad_()
    given, default = (torch.autograd.grad(qt.pinv(A, rtol=r).sum(), A)[0] for r in (1e-13, None))
    assert (given - default).norm() < 1e-4 * default.norm()


@pytest.mark.parametrize(
    "method", ["auto", "qsai", "qhpi19", gq.Iteration(lambda X, R, I: X @ (I + R @ (I + R)))]
)
@pytest.mark.parametrize("kappa", [1e3, 1e6, 1e8])
@pytest.mark.parametrize(("m", "n", "rank"), [(60, 45, 45), (45, 60, 30), (40, 40, 40)])
def test_the_derivative_of_pinv_loses_one_factor_of_kappa(m, n, rank, kappa, method):
    A, x = with_spectrum(m, n, np.geomspace(1, 1 / kappa, rank))
    q = with_spectrum(m, n, np.ones(rank))[1]  # V·Uᴴ, which gives the projectors without rounding
    e = embed(E := gq.random.normal((m, n), 1))
    beyond_u, beyond_v = np.eye(2 * m) - adjoint(q) @ q, np.eye(2 * n) - q @ adjoint(q)
    expected = x @ adjoint(e @ x) @ beyond_u + beyond_v @ adjoint(x @ e) @ x - x @ e @ x
    for scale in (1, 1e100):
        point, direction = (torch.from_numpy((M * scale).to_numpy()) for M in (A, E))
        _, change = torch.func.jvp(partial(qt.pinv, method=method), (point,), (direction,))
        assert_contract(array(change) * scale, expected, kappa)


@pytest.mark.parametrize(("m", "n"), [(4, 3), (3, 4)])
def test_the_gradient_among_matrices_of_one_rank(m, n):
    for rtol in (1e-10, None):
        assert torch.autograd.gradcheck(
            lambda a, b, rtol=rtol: qt.pinv(qt.matmul(a, b), rtol=rtol), inputs_of([(m, 2), (2, n)])
        )


@each_function
def test_torch_func(name, shapes):
    function, inputs = FUNCTIONS[name], inputs_of(shapes)
    every = tuple(range(len(inputs)))
    expected = torch.autograd.functional.jacobian(function, inputs)
    for transform in (torch.func.jacrev, torch.func.jacfwd):
        torch.testing.assert_close(transform(function, every)(*inputs), expected)

    def loss(A):
        return function(A, *inputs[1:]).square().sum()

    orders = itertools.product((torch.func.jacfwd, torch.func.jacrev), repeat=2)
    for outer, inner in orders:
        if name in FIRST_ORDER:
            with pytest.raises(NotImplementedError, match="second derivative"):
                outer(inner(loss))(inputs[0])
        else:
            direction = tensor(shapes[0], 9).detach()
            found = outer(inner(lambda t, d=direction: loss(inputs[0] + t * d)))(
                torch.zeros(()).double()
            )
            curvature = torch.autograd.functional.vhp(loss, inputs[0], direction)[1]
            torch.testing.assert_close(found, (curvature * direction).sum())


@each_function
def test_vmap(name, shapes):
    function, inputs = FUNCTIONS[name], inputs_of(shapes)
    for mapped, shape in enumerate(shapes):
        batch = tensor((3, *shape), 7)

        def one(x, mapped=mapped):
            return function(*inputs[:mapped], x, *inputs[mapped + 1 :])

        torch.testing.assert_close(
            torch.vmap(one, 1)(batch.movedim(0, 1)), torch.stack([*map(one, batch)])
        )
        each_gradient = torch.vmap(torch.func.grad(lambda x: one(x).sum()))(batch)
        torch.testing.assert_close(
            each_gradient, torch.autograd.grad(sum(one(x).sum() for x in batch), batch)[0]
        )


@pytest.mark.parametrize(
    ("name", "shapes", "options"),
    [
        ("matmul", [(2, 3, 2), (3, 5)], (True, False)),
        ("multiply", [(2, 1), (3,)], ()),
        ("solve", [(2, 3, 3), (3, 2)], (False,)),
        ("pinv", [(3, 2)], ("auto", 0.6)),
        ("svd", [(3, 2)], (True,)),
        ("eigh", [(2, 2)], (False,)),
        ("svt", [(3, 2)], (torch.ones(1, dtype=torch.float64, requires_grad=True),)),
    ],
)
def test_opcheck(name, shapes, options):
    inputs = inputs_of(shapes)
    if name == "eigh":
        inputs = [(inputs[0] + qt.adjoint(inputs[0])).detach().requires_grad_()]
    report = torch.library.opcheck(getattr(torch.ops.gpuquat, name).default, (*inputs, *options))
    assert set(report.values()) == {"SUCCESS"}


class Unrolled(torch.nn.Module):
    """Steps of low-rank completion with learnt thresholds, and a loss that has every operator."""

    def __init__(self):
        super().__init__()
        self.thresholds = torch.nn.Parameter(torch.full((3,), -2.0))
        self.turn = torch.nn.Parameter(torch.tensor([1.0, 0, 0, 0]))

    def complete(self, seen, mask):
        X = seen
        for threshold in self.thresholds.exp():
            X = qt.svt(torch.where(mask, seen, X), threshold)
        return qt.multiply(X, self.turn)

    def forward(self, seen, mask):
        X = self.complete(seen, mask)
        gram = qt.matmul(qt.adjoint(seen), seen)
        fit = qt.solve(gram, qt.matmul(qt.pinv(seen, gq.QSAI(), rtol=1e-3), X))
        return fit.sum() + qt.svdvals(X).sum() + qt.eigvalsh(gram * self.turn[0])[..., -1].sum()


def samples(count, n=8):
    whole = qt.matmul(*(tensor(s, count, "f").detach() for s in ((count, n, 1), (count, 1, n - 2))))
    mask = torch.from_numpy(np.random.default_rng(0).random((count, n, n - 2, 1)) < 0.75)
    return whole * mask + tensor(mask.shape[:-1], 0, "f").detach() / 8, mask, whole


def test_an_unrolled_method_trains_under_autocast_with_a_scaler():
    model, (seen, mask, whole) = Unrolled(), samples(8)
    optimiser, losses = torch.optim.Adam(model.parameters(), 0.1), []
    scaler = torch.amp.GradScaler("cpu", init_scale=2.0**127)  # which overflows at first
    for _ in range(60):
        optimiser.zero_grad()
        with torch.autocast("cpu"):
            loss = 64 * (model.complete(seen @ torch.eye(4), mask) - whole).square().mean()
        scaler.scale(loss).backward()
        scaler.step(optimiser)
        scaler.update()
        losses.append(loss.item())
    assert scaler.get_scale() < 2.0**127
    assert losses[-1] < losses[0] / 2


@each_function
def test_an_overflowed_gradient_passes_through(each_cpu, name, shapes):
    result = FUNCTIONS[name](*(inputs := inputs_of(shapes)))
    assert (
        not torch.autograd.grad(result, inputs, torch.full_like(result, np.inf))[0].isfinite().all()
    )


def test_a_gradient_may_overflow_within_solve():
    A, B = (1e-3 * torch.eye(4)[None, :1]).requires_grad_(), torch.ones(1, 2, 4, requires_grad=True)
    qt.solve(A, B).backward(torch.tensor([[[1e38], [1]]]).expand(1, 2, 4))
    assert B.grad[0, :, 0].tolist() == [np.inf, pytest.approx(1000)]


@pytest.mark.parametrize("backend", ["aot_eager", "inductor"])
def test_compile(backend, pytestconfig):
    if backend == "inductor" and not pytestconfig.getoption("all_kernels"):
        pytest.skip("its C++ takes half a minute; pass --all-kernels")
    model = Unrolled()
    compiled = torch.compile(model, fullgraph=True, backend=backend, dynamic=backend != "inductor")
    for given in (samples(2)[:2], samples(3, 7)[:2])[: 1 + (backend != "inductor")]:
        found, expected = (
            (loss := f(*given), torch.autograd.grad(loss, [*model.parameters()]))
            for f in (compiled, model)
        )
        torch.testing.assert_close(found, expected, rtol=1e-4, atol=1e-4)


def test_an_exported_program_keeps_both_modes(tmp_path):
    model, (seen, mask, whole) = Unrolled(), samples(2)
    torch.export.save(torch.export.export(model, (seen, mask)), tmp_path / "model.pt2")
    loaded = torch.export.load(tmp_path / "model.pt2").module()
    found, expected = (
        (
            torch.func.jvp(lambda x, f=f: f(x, mask), (seen,), (whole,)),
            torch.func.grad(f)(seen, mask),
        )
        for f in (loaded, model)
    )
    torch.testing.assert_close(found, expected, rtol=1e-4, atol=1e-4)


def test_a_second_derivative_of_singular_values_raises():
    A = tensor((2, 2))
    (gradient,) = torch.autograd.grad(qt.svdvals(A).sum(), A, create_graph=True)
    with pytest.raises(NotImplementedError, match="second derivative"):
        gradient.sum().backward()


def test_operands_are_not_copied(monkeypatch):
    A, seen = tensor((3, 3)), []
    monkeypatch.setattr(gq.linalg, "svdvals", lambda a: seen.append(a) or np.ones(3))
    qt.svdvals(A.detach().transpose(0, 1))
    assert np.shares_memory(seen[0].components, A.detach().numpy())


@each_function
def test_results_are_pytorchs_own(name, shapes):
    inputs = [t.detach().clone() for t in inputs_of(shapes)]
    result = FUNCTIONS[name](*inputs)
    assert result.is_contiguous()
    assert all(t.untyped_storage().resizable() for t in (result, *inputs))
    assert FUNCTIONS[name](*(t.to("meta") for t in inputs)).shape == result.shape
    negated = [torch.complex(t, -t).conj().imag for t in inputs]  # whose sign is only a flag
    torch.testing.assert_close(FUNCTIONS[name](*negated), result)
    with torch.inference_mode():
        torch.testing.assert_close(FUNCTIONS[name](*inputs), result)


def test_empty_tensors_and_work_in_place():
    A, B = inputs_of([(2, 0), (0, 3)])
    assert not qt.matmul(A, B).any()
    assert (qt.pinv(A).shape, qt.svt(B, 1).shape) == ((0, 2, 4), (0, 3, 4))
    W = tensor((3, 3))
    qt.matmul(W, W).relu_().sum().backward()
    assert W.grad.any()


def test_the_backend_enters_and_leaves_a_foreign_stream(launch_log):
    before = state.stream
    with backend_named("cuda").on_stream(1234):
        assert state.stream == 1234
    assert state.stream == before


def test_no_operator_is_captured_in_a_cuda_graph():
    names = list(torch.ops.gpuquat)
    assert {"matmul", "pinv", "solve", "svd"} <= set(names)
    for name in set(names) - {"name"}:
        assert torch.Tag.cudagraph_unsafe in getattr(torch.ops.gpuquat, name).default.tags


@pytest.mark.gpu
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
        (lambda A: qt.eigvalsh(A[:, :2]), "not Hermitian"),
        (lambda A: qt.multiply(A, A[:, :2]), "do not broadcast"),
        (lambda A: qt.svt(A, -1), "negative"),
        (lambda A: qt.svt(A, torch.ones(3)), "tau has shape"),
        (lambda A: qt.pinv(A, "best"), "method must be"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(tensor((2, 3)))


WITHOUT_A_PRIVATE_NAME = """
import pytest, torch, torch._dynamo, torch._functorch.utils, torch.func
kept = torch._functorch.utils.enable_single_level_autograd_function
del torch._functorch.utils.enable_single_level_autograd_function
import gpuquat.torch as qt
torch._functorch.utils.enable_single_level_autograd_function = kept

torch.manual_seed(0)
A, B = torch.randn(2, 3, 3, 4, dtype=torch.float64).requires_grad_()
for f, args in [(qt.matmul, (A, B)), (qt.solve, (A, B)), (qt.pinv, (A,)), (qt.svdvals, (A,))]:
    assert torch.autograd.gradcheck(f, args, fast_mode=True)
assert torch.autograd.gradgradcheck(qt.solve, (A, B), fast_mode=True)

def loss(A):
    return qt.pinv(A).square().sum()

(expected,) = torch.autograd.grad(loss(A), A)
torch.testing.assert_close(torch.vmap(torch.func.grad(loss))(torch.stack([A, B]))[0], expected)
compiled = torch.compile(loss, backend="aot_eager", fullgraph=True)
X = A.detach().requires_grad_()
torch.testing.assert_close(torch.autograd.grad(compiled(X), X)[0], expected)
with pytest.raises(NotImplementedError, match="enable_single_level"):
    torch.func.jvp(loss, (A,), (B,))
"""


@pytest.mark.slow
def test_reverse_mode_works_without_a_private_name_of_pytorch():
    subprocess.run([sys.executable, "-c", WITHOUT_A_PRIVATE_NAME], check=True)
