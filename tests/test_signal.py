import tracemalloc

import numpy as np
import pytest
import scipy.signal

import gpuquat as gq
from gpuquat.signal._filter import Filter
from gpuquat.signal._fit import fit_filter
from tests.reference import adjoint, assert_close, embed, frozen


def convolved(x, taps):
    """By numpy-quaternion, with the taps on the right."""
    samples = np.concatenate([gq.zeros(len(taps)).to_quaternion(), x.to_quaternion()])
    total = sum(np.roll(samples, m) * tap for m, tap in enumerate(taps.to_quaternion()))
    return frozen(gq.asarray(total[len(taps) :], dtype=x.dtype, device=x.device))


@pytest.mark.parametrize("method", ["auto", "qsai"])
@pytest.mark.parametrize("square", [False, True])
def test_known_taps_are_recovered(device, dtype, method, square):
    x, taps = frozen(gq.random.normal(60, 0, dtype, device)), gq.random.normal(4, 1, dtype, device)
    y = convolved(x, taps)
    fitted = fit_filter(x, y, 3, square=square, method=method)
    assert_close(fitted.taps[None], embed(taps[None]), x)
    assert_close(fitted.apply(x)[None], embed(y[None]), x)


@pytest.mark.parametrize("ridge", [0, 30.0])
def test_the_fit_is_least_squares_across_chunks(resize, ridge):
    resize(working_entries=100)
    x, y = 50 * gq.random.normal(301, 0), 1e-30 * gq.random.normal(301, 1)
    X = embed(gq.stack([x[2:], x[1:-1], x[:-2]], axis=1))
    expected = np.linalg.solve(adjoint(X) @ X + ridge * np.eye(6), adjoint(X) @ embed(y[2:, None]))
    fitted = fit_filter(x, y, 2, ridge=ridge)
    assert_close(fitted.taps[:, None], expected, x)
    assert gq.allclose(1e30 * fitted.apply(x), 1e30 * convolved(x, fitted.taps))


@pytest.mark.parametrize("smoothing", [0, 2, 5])
@pytest.mark.parametrize("quiet_start", [False, True])
def test_a_long_signal_loses_no_more_digits_than_its_condition(
    device, resize, smoothing, quiet_start
):
    resize(working_entries=600)
    parts = np.random.default_rng(0).normal(size=(700, 4))
    parts[:400] *= 1e-9 if quiet_start else 1
    for _ in range(smoothing):
        parts = scipy.signal.lfilter([1], [1, -0.95], parts, axis=0)
    x, taps = gq.asarray(parts, device=device), gq.random.normal(4, 1, device=device)
    kappa = np.linalg.cond(embed(gq.stack([x[m : len(x) - 3 + m] for m in range(4)], axis=1)))
    assert_close(fit_filter(x, convolved(x, taps), 3).taps[None], embed(taps[None]), x, 10 * kappa)


@pytest.mark.parametrize("channels", [3, 4])
def test_widely_linear_expresses_any_mixing(channels):
    rng = np.random.default_rng(0)
    x, mixing = rng.normal(size=(200, channels)), rng.normal(size=(2, channels, channels))
    y = x @ mixing[0] + np.pad(x[:-1], ((1, 0), (0, 0))) @ mixing[1]
    wide = fit_filter(x[:100], y[:100], 1, widely_linear=True)
    assert wide.taps.shape == (4, 2)
    np.testing.assert_allclose(wide.apply(x), y, atol=1e-12, strict=True)
    assert not np.allclose(fit_filter(x, y, 1).apply(x), y, atol=0.1)


def test_apply_keeps_the_form():
    double = Filter(gq.from_components([2, 0, 0]))
    for signal in (
        np.ones((2, 3), "f"),
        np.ones((5, 4)),
        np.ones((0, 3)),
        gq.eye(2)[0].to_quaternion(),
    ):
        np.testing.assert_array_equal(double.apply(signal), 2 * signal, strict=True)


def test_memory_does_not_grow_with_samples_times_order():
    x = gq.random.normal(50_000, 0)
    tracemalloc.start()
    fit_filter(x, x, 32).apply(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 * x.components.nbytes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observed": np.ones((9, 2))}, "observed must have shape"),
        ({"target": np.ones((8, 3))}, "9 samples"),
        ({"target": np.full((9, 3), np.nan)}, "target contains NaN"),
        ({"order": 9}, "at least 10 samples"),
        ({"order": 5, "square": True}, "at least 11 samples"),
        ({"order": 10**6}, "limit"),
        ({"ridge": -1}, "ridge"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        fit_filter(
            **{"observed": np.ones((9, 3)), "target": np.ones((9, 3)), "order": 1, **options}
        )
