"""Small-integer operands for the fused product, and its exact value from the definition."""

import numpy as np

from gpuquat._backend import Sum


def representation(stack):
    w, x, y, z = stack.astype(float)
    return np.block([[w + 1j * x, y + 1j * z], [-y + 1j * z, w - 1j * x]])


def operand(rng, backend, dtype, batch, rows, columns, terms=1, adjoint=False, lower=None):
    """A sum on the device, and its representation."""
    shape = (4, batch, columns, rows) if adjoint else (4, batch, rows, columns)
    stacks = [rng.integers(-3, 4, shape).astype(dtype) for _ in range(terms)]
    if lower is not None:
        stacks = [np.tril(stack) if lower else np.triu(stack) for stack in stacks]
    weights = [float(w) for w in rng.choice([-2, -1, 1, 2], terms)]
    identity = 3.0 if rows == columns and terms != 1 else 0.0
    value = sum(w * representation(s) for w, s in zip(weights, stacks, strict=True))
    value = value + identity * np.eye(2 * shape[2], 2 * shape[3])
    uploaded = tuple(zip(weights, map(backend.xp.asarray, stacks), strict=True))
    value = value.conj().swapaxes(-1, -2) if adjoint else value
    return Sum(uploaded, identity, adjoint, lower), value


def mirrored(value):
    """The Hermitian matrix with the lower triangle of `value`."""
    n = value.shape[-1] // 2
    below = value * np.tile(np.tri(n, k=-1), (2, 2))
    return below + below.conj().swapaxes(-1, -2) + value.real * np.eye(2 * n)


def measured(backend):
    return lambda left, right, plus, hermitian: backend.measured_product(
        left, right, plus, hermitian=hermitian
    )


def check_product(
    multiply,
    backend,
    dtype,
    batch,
    m,
    k,
    n,
    *,
    terms=1,
    adjoints=(False, False),
    lowers=(None, None),
    hermitian=False,
    broadcast=False,
):
    """`multiply(left, right, plus, hermitian)` gives a stack, its squared norms and its traces."""
    rng = np.random.default_rng([batch, m, k, n])
    with backend.activate():
        left, a = operand(
            rng, backend, dtype, 1 if broadcast else batch, m, k, terms, adjoints[0], lowers[0]
        )
        right, b = operand(rng, backend, dtype, batch, k, n, terms, adjoints[1], lowers[1])
        plus, c = operand(rng, backend, dtype, batch, m, n, terms - 1)
        result, squares, trace = multiply(left, right, plus, hermitian)
        result = backend.to_host(result)
    expected = mirrored(a @ b + c) if hermitian else a @ b + c
    assert result.dtype == dtype
    np.testing.assert_array_equal(representation(result), expected)
    np.testing.assert_allclose(squares, (abs(expected) ** 2).sum(axis=(1, 2)) / 2, rtol=1e-6)
    np.testing.assert_array_equal(trace, expected[:, :m, :n].trace(axis1=1, axis2=2).real)
