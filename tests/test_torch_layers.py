import copy
import io
import pickle

import numpy as np
import pytest

import gpuquat as gq

pytestmark = pytest.mark.heavy

torch = pytest.importorskip("torch", reason="gpuquat.torch needs the extra [torch]")
nn = pytest.importorskip("gpuquat.torch.nn")

NAMES = ("r_weight", "i_weight", "j_weight", "k_weight")
# For each unit of the weight and each of the input: their product's unit, and its sign.
UNITS = [[0, 1, 2, 3], [1, 0, 3, 2], [2, 3, 0, 1], [3, 2, 1, 0]]
SIGNS = [[1, 1, 1, 1], [1, -1, 1, -1], [1, -1, -1, 1], [1, 1, -1, -1]]


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


@pytest.fixture(params=["eight products", "block form"])
def form(request, monkeypatch):
    is_eight = request.param == "eight products"
    for kind in (nn.Linear, nn._Convolution):
        monkeypatch.setattr(kind, "_takes_eight_products", lambda *_: is_eight)


def make(name, *arguments, dtype=torch.float64, **options):
    layer = getattr(nn, name)(*arguments, dtype=dtype, **options)
    if layer.bias is not None:
        torch.nn.init.normal_(layer.bias)
    return layer


def by_definition(layer, x, real):
    """Sixteen calls of a real layer of a quarter of the size."""
    is_linear = isinstance(layer, nn.Linear)
    axis = -1 if is_linear else -len(layer.kernel_size) - 1
    sums = [0] * 4 if layer.bias is None else [*layer.bias.view(4, -1, *[1] * (-axis - 1))]
    for p, name in enumerate(NAMES):
        weight = getattr(layer, name).T if is_linear else getattr(layer, name)
        for q, part in enumerate(x.chunk(4, axis)):
            term = torch.func.functional_call(real, {"weight": weight}, part)
            sums[UNITS[p][q]] = sums[UNITS[p][q]] + SIGNS[p][q] * term
    return torch.cat(sums, axis)


def assert_as_defined(layer, x, real):
    x = x.double().requires_grad_()
    found, expected = layer(x), by_definition(layer, x, real)
    torch.testing.assert_close(found, expected, rtol=0, atol=1e-12)
    inputs, gradient = [x, *layer.parameters()], torch.randn_like(found)
    slopes = (torch.autograd.grad(output, inputs, gradient) for output in (found, expected))
    torch.testing.assert_close(*slopes, rtol=0, atol=1e-11)


@pytest.mark.parametrize("bias", [True, False])
@pytest.mark.parametrize("leading", [(), (5,), (2, 3), (0,), (2, 0)])
def test_linear(form, leading, bias):
    layer = make("Linear", 8, 12, bias)
    assert_as_defined(layer, torch.randn(*leading, 8), torch.nn.Linear(2, 3, False))


def test_the_weight_multiplies_from_the_left_in_a_checkpoint_s_layout(form):
    W, X = gq.random.normal((3, 2), 0), gq.random.normal((2, 5), 1)
    weights = dict(zip(NAMES, torch.tensor(W.components), strict=True))
    x, expected = torch.tensor(X.components).flatten(0, 1), (W @ X).components.reshape(12, 5)
    linear, convolution = make("Linear", 8, 12, False), make("Conv1d", 8, 12, 1, bias=False)
    linear.load_state_dict({name: part.T for name, part in weights.items()})
    convolution.load_state_dict({name: part[..., None] for name, part in weights.items()})
    for found in (linear(x.T).T, convolution(x)):
        np.testing.assert_allclose(found.detach(), expected, atol=1e-14)
    assert list(nn.Conv2d(4, 4, 3).state_dict()) == [*NAMES, "bias"]


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"stride": 2, "padding": 1, "bias": False},
        {"dilation": 2, "padding": "same"},
        {"groups": 2, "padding": "valid"},
        {"groups": 2, "bias": False},
        {"padding": 2, "padding_mode": "reflect"},
        {"padding": "same", "padding_mode": "circular"},
        {"padding": "valid", "padding_mode": "replicate"},
    ],
    ids=str,
)
def test_convolutions(form, axes, options):
    kernel, shape = (3, 2, 1)[:axes], (7, 6, 5)[:axes]
    layer = make(f"Conv{axes}d", 16, 24, kernel, **options)
    real = getattr(torch.nn, f"Conv{axes}d")(4, 6, kernel, **options | {"bias": False})
    x = torch.randn(2, 16, *shape)
    for given in (x, x[0], x[:0], x.movedim(1, -1).contiguous().movedim(-1, 1)):
        assert_as_defined(layer, given, real)


def test_the_output_keeps_the_input_s_memory_format(form):
    layer, x = nn.Conv2d(8, 8, 3), torch.randn(2, 8, 5, 5)
    for layout in (torch.contiguous_format, torch.channels_last):
        assert layer(x.contiguous(memory_format=layout)).is_contiguous(memory_format=layout)


SMALL = {
    "Linear": ((8, 4), (3, 8)),
    "Conv1d": ((8, 4, 2), (3, 8, 3)),
    "Conv2d": ((4, 4, 2), (3, 4, 3, 2)),
    "Conv3d": ((4, 4, (2, 1, 1)), (3, 4, 2, 2, 1)),
}
WIDE = {
    "Linear": ((1024, 1024), (16, 1024)),
    "Conv1d": ((256, 256, 5), (2, 256, 40)),
    "Conv2d": ((256, 256, 3), (2, 256, 8, 8)),
    "Conv3d": ((128, 128, 3), (1, 128, 4, 4, 4)),
}


@pytest.mark.parametrize("name", SMALL)
def test_gradcheck_and_vmap(form, name):
    layer, x = make(name, *SMALL[name][0]), torch.randn(SMALL[name][1]).double().requires_grad_()

    def call(x, *parameters):
        named = dict(zip([*NAMES, "bias"], parameters, strict=True))
        return torch.func.functional_call(layer, named, x)

    inputs = x, *layer.parameters()
    assert torch.autograd.gradcheck(call, inputs, check_forward_ad=True, fast_mode=True)
    assert torch.autograd.gradgradcheck(call, inputs, fast_mode=True)
    torch.testing.assert_close(torch.vmap(layer)(x), layer(x))


@pytest.mark.parametrize("size", [SMALL, WIDE], ids=["narrow", "wide"])
@pytest.mark.parametrize("name", ["Linear", "Conv1d", "Conv2d"])
def test_compile_and_export(name, size):
    layer, x = make(name, *size[name][0], dtype=torch.float32), torch.randn(size[name][1])
    torch.compiler.reset()
    compiled = torch.compile(layer, fullgraph=True, backend="aot_eager")
    slopes = (torch.autograd.grad(f(x).square().sum(), layer.j_weight) for f in (compiled, layer))
    torch.testing.assert_close(*slopes, rtol=1e-4, atol=1e-3)
    batch = {0: torch.export.Dim("batch", min=2, max=10**4)}
    torch.export.save(
        torch.export.export(layer, (x,), dynamic_shapes=[batch]), file := io.BytesIO()
    )
    file.seek(0)
    longer = torch.randn(7, *x.shape[1:])
    torch.testing.assert_close(torch.export.load(file).module()(longer), layer(longer))


@pytest.mark.parametrize("name", WIDE)
def test_wide_layers_take_half_the_flops(name):
    from torch.utils.flop_counter import FlopCounterMode

    layer = make(name, *WIDE[name][0], dtype=torch.float32)
    x = torch.randn(WIDE[name][1]).repeat_interleave(8, dim=0)
    with FlopCounterMode(display=False) as counter:
        rows = layer(x).numel() // len(layer.bias)
    assert 0.5 <= counter.get_total_flops() / (2 * 16 * rows * layer.r_weight.numel()) < 0.6


@pytest.mark.parametrize("name", ["Linear", "Conv2d"])
@pytest.mark.parametrize(
    ("dtype", "autocast", "factor"),
    [(torch.bfloat16, True, 2), (torch.bfloat16, False, 1), (torch.float16, False, 3)],
)
def test_error_against_the_block_form_s(name, dtype, autocast, factor, monkeypatch):
    stored = torch.float32 if autocast else dtype
    layer, x = (
        getattr(nn, name)(*WIDE[name][0], dtype=stored),
        torch.randn(WIDE[name][1]).to(stored),
    )
    exact = copy.deepcopy(layer).double()(x.double())

    def error():
        with torch.autocast("cpu", dtype, enabled=autocast):
            found = layer(x)
        assert found.dtype == dtype
        return ((found - exact).norm() / exact.norm()).item()

    ours = error()
    monkeypatch.setattr(type(layer), "_takes_eight_products", lambda *_: False)
    assert ours < 2 * torch.finfo(dtype).eps
    assert ours <= factor * error()


def test_training_under_autocast(form):
    teacher, student = nn.Conv2d(8, 8, 3), nn.Conv2d(8, 8, 3)
    x, optimiser = torch.randn(8, 8, 8, 8), torch.optim.SGD(student.parameters(), lr=0.5)
    wanted = teacher(x).detach()
    for _ in range(40):
        with torch.autocast("cpu", torch.bfloat16):
            loss = (student(x) - wanted).square().mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    torch.testing.assert_close(student.k_weight, teacher.k_weight, rtol=0, atol=0.01)


@pytest.mark.parametrize(
    ("name", "arguments", "options"),
    [("Linear", (256, 512), {}), ("Conv2d", (128, 256, 3), {"groups": 2})],
)
def test_initial_weights_keep_the_variance(name, arguments, options):
    layer = getattr(nn, name)(*arguments, **options)
    x = torch.randn(64, arguments[0], *[4, 4] * (name == "Conv2d"))
    assert layer(x).var().item() == pytest.approx(1, rel=0.05)
    parts = torch.stack([getattr(layer, part).detach().flatten() for part in NAMES])
    torch.testing.assert_close(parts.cov() / parts.var(), torch.eye(4), rtol=0, atol=0.06)
    assert not layer.bias.any()


def test_a_layer_survives_the_meta_device_inference_mode_and_pickle(form):
    layer, x = make("Conv2d", 8, 8, 3, dtype=torch.float32), torch.randn(2, 8, 4, 4)
    with torch.inference_mode():
        expected = layer(x)
    late = nn.Conv2d(8, 8, 3, device="meta")
    assert late(x.to("meta")).shape == expected.shape
    late.to_empty(device="cpu").load_state_dict(layer.state_dict())
    for other in (late, pickle.loads(pickle.dumps(layer))):
        torch.testing.assert_close(other(x), expected)
    assert repr(late).startswith("Conv2d(8, 8, kernel_size=(3, 3), stride=(1, 1)")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nn.Linear(6, 8), "in_features must be a positive multiple of 4.*got 6"),
        (lambda: nn.Linear(8, 0), "out_features must be a positive multiple of 4"),
        (lambda: nn.Conv2d(3, 8, 3), "in_channels must be a positive multiple of 4.*got 3"),
        (lambda: nn.Conv3d(4, 10, 3), "out_channels must be a positive multiple of 4"),
        (lambda: nn.Conv1d(8, 8, 3, groups=8), "divide the 2 quaternion channels"),
        (lambda: nn.Conv1d(8, 8, 3, padding="full"), "padding"),
        (lambda: nn.Conv2d(8, 8, (3,)), "kernel_size must be a positive integer, or 2"),
        (lambda: nn.Conv2d(8, 8, 0), "kernel_size must be a positive integer, or 2"),
        (lambda: nn.Linear(8, 8)(torch.ones(4, 4)), "8 real channels along axis -1"),
        (lambda: nn.Conv2d(4, 8, 1)(torch.ones(1, 3, 5, 5)), "4 real channels along axis -3"),
        (lambda: nn.Conv2d(4, 8, 1)(torch.ones(4, 5)), "4 axes, or 3 without a batch"),
    ],
)
def test_bad_sizes(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_complex_weights_are_refused():
    with pytest.raises(TypeError, match="real floating-point"):
        nn.Linear(4, 4, dtype=torch.complex64)
