"""Rate limits, against closed forms, the recursion written out and Monte Carlo."""

import numpy as np
import pandas as pd
import pytest
import reference as ref
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize

import pkf

UNSTABLE = pkf.Model(np.diag([6, 1]), np.eye(2), 1, 1, 1)
OSCILLATOR = pkf.harmonic_oscillator()
methods = pytest.mark.parametrize("method", ["waterfilling", "optimal"])


@pytest.mark.parametrize(
    ("model", "steps", "D", "nats"),
    [
        (UNSTABLE, 50, 1, {"waterfilling": 2.334600, "optimal": 2.222633}),
        (UNSTABLE, 50, 4, {"waterfilling": 1.948637, "optimal": 1.875272}),
        (OSCILLATOR, 256, 1, {"waterfilling": 1.096844, "optimal": 1.096564}),
        (OSCILLATOR, 256, 20, {"waterfilling": 0.089947, "optimal": 0.088215}),
    ],
)
@methods
def test_reference_rates_and_their_inverse(model, steps, D, nats, method):
    code = pkf.rate_distortion(model, steps, D, method=method)
    assert code.rate * np.log(2) == pytest.approx(nats[method], abs=1e-6)
    assert code.distortion == pytest.approx(D, rel=1e-9)
    inverse = pkf.rate_distortion(model, steps, rate=code.rate, method=method)
    assert inverse.distortion == pytest.approx(D, rel=1e-7)


def test_a_varying_scalar_signal_against_the_recursion_written_out():
    a, q = np.array([0, 0.9, 0.8, 1.1, 0.2]), np.array([1, 2, 3, 0.1, 0.1])
    with pytest.raises(ValueError, match=r"A must be.*np\.reshape\(A, \(-1, 1, 1\)\)"):
        pkf.Model(a, 1, q, 1, 1)

    def errors(level):
        P = [0]
        for a_k, q_k in zip(a, q, strict=True):
            P.append(min(level, a_k**2 * P[-1] + q_k))
        return np.array(P)

    P = errors(brentq(lambda level: errors(level)[1:].mean() - 0.5, 0, 9))
    model = pkf.Model(np.reshape(a, (-1, 1, 1)), 1, q, 1, 1)
    code = pkf.rate_distortion(model, 5, 0.5, method="waterfilling")
    assert_allclose(code.distortions, P[1:])
    assert_allclose(code.rates, np.log2((a**2 * P[:-1] + q) / P[1:]) / 2, atol=1e-9)
    assert code.rates[-1] == 0


def test_scalar_signal():
    a, steps, D = 0.9, 6, 0.4
    model = pkf.Model(a, 1, 1, 1, 2)

    def bits(P):
        return np.mean(np.log2(np.r_[2, a * a * P[:-1] + 1] / P)) / 2

    flat, budget = np.full(steps, D), {"type": "eq", "fun": lambda P: P.mean() - D}
    best = minimize(bits, flat, bounds=[(0.01, 1)] * steps, constraints=budget, tol=1e-14)
    assert pkf.rate_distortion(model, steps, D, method="waterfilling").rate == pytest.approx(
        bits(flat)
    )
    assert pkf.rate_distortion(model, steps, D).rate == pytest.approx(best.fun)


@methods
def test_no_memory_is_classical_reverse_water_filling(method):
    Q = ref.random_cov(np.random.default_rng(0), 4)
    lam = np.linalg.eigvalsh(Q)[::-1]
    level = brentq(lambda xi: np.minimum(xi, lam).sum() - 1, 0, 9)
    code = pkf.rate_distortion(pkf.Model(0 * Q, np.eye(4), Q, 1, Q), 3, 1, method=method)
    assert lam[-1] < level < lam[0]
    assert_allclose(code.errors, np.tile(np.minimum(level, lam), (3, 1)))
    assert_allclose(code.rates, np.log2(lam / np.minimum(level, lam)).sum() / 2)


@methods
@pytest.mark.parametrize("seed", range(6))
def test_the_channel_delivers_what_the_design_says(seed, method):
    model = ref.random_model(seed)
    code = pkf.rate_distortion(model, 7, rate=0.8, method=method)
    x = model.simulate(7, 40_000, rng=0)[0]
    out = code.transmit(x, rng=0)
    assert_allclose(
        ((x - out.estimate) ** 2).sum(-1).mean(0), code.distortions, rtol=0.03, atol=1e-12
    )
    capacity = np.log2(1 + (out.sent**2).mean(0)) / 2
    assert_allclose(capacity, code.allocation, atol=0.02)
    assert capacity.sum(1).mean() == pytest.approx(0.8, rel=0.01)

    assert_allclose(out.estimate[0], ref.condition(code.model, out.y[0])[0], atol=1e-7)
    P = code.directions * code.errors[:, None] @ code.directions.mT
    assert_allclose(pkf.KalmanFilter(code.model).design(7).P, P, atol=1e-9)
    for f in ref.perceptual_filters(code.model):
        error = ((x - f.filter(out.y, rng=0)) ** 2).sum(-1).mean()
        assert error == pytest.approx(f.design(7).cost, rel=0.03)
        assert pkf.path_distance(code.model, f.design(7), at=-1) < 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_no_sensor_beats_the_bound(seed):
    signal, rng = ref.random_model(seed), np.random.default_rng(seed)
    best = pkf.rate_distortion(signal, 7, rate=1).model.C
    for C in (signal.C, best + 0.05 * rng.normal(size=best.shape)):
        d = pkf.KalmanFilter(pkf.Model(signal.A, C, signal.Q, 1, signal.P0)).design(7)
        rate = np.linalg.slogdet(d.S)[1].mean() / 2 / np.log(2)
        assert pkf.mse_lower_bound(signal, 7, rate) <= d.cost * (1 + 1e-9)
    assert pkf.mse_lower_bound(signal, 7, rate) > 0.9 * d.cost  # near the best sensor, it is tight


@methods
def test_the_signals_own_variance_costs_nothing(method):
    model = ref.stable_model()
    variance = np.trace(ref.joint(model, 9)[2]) / 9
    for target in ({"distortion": 2 * variance}, {"rate": 0}):
        code = pkf.rate_distortion(model, 9, method=method, **target)
        assert code.rate == 0
        assert code.distortion == pytest.approx(variance)
        assert not code.model.C.any()
    assert 0 < pkf.rate_distortion(model, 9, 0.999 * variance, method=method).rate < 1e-2


def test_the_channels_draw_their_noise_step_by_step():
    """So a seed gives each trial the same noise in every release."""
    code, x = pkf.rate_distortion(OSCILLATOR, 5, rate=2), OSCILLATOR.simulate(5, 3, rng=0)[0]
    y, rng = code.transmit(x, np.random.default_rng(0)).y, np.random.default_rng(0)
    for k, C in enumerate(code.model.C):
        assert_allclose(y[:, k] - x[:, k] @ C.T, rng.standard_normal((3, 2)), atol=1e-12)


def test_transmit_keeps_a_pandas_index():
    x = pd.Series([1.0, 2, 3], index=[7, 8, 9])
    out = pkf.rate_distortion(pkf.Model(1, 1, 1, 1, 1), 3, rate=1).transmit(x, rng=0)
    assert [list(part.index) for part in out] == [[7, 8, 9]] * 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one.*neither"),
        ({"rate": 1, "distortion": 1}, "exactly one.*both"),
        ({"distortion": 0}, "distortion must be positive"),
        ({"rate": -1}, "rate must not be negative"),
        ({"rate": np.inf}, "rate must be finite"),
        ({"rate": 1, "method": "best"}, "method must be"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        pkf.rate_distortion(OSCILLATOR, 5, **arguments)


def test_a_search_that_does_not_converge_says_so(monkeypatch):
    with pytest.raises(RuntimeError, match="rate=5000 did not converge"):
        pkf.rate_distortion(OSCILLATOR, 5, rate=5000)
    monkeypatch.setattr("pkf._rate.waterfilling.MAX_SWEEPS", 2)
    with pytest.raises(RuntimeError, match="did not converge in 2 sweeps"):
        pkf.rate_distortion(UNSTABLE, 50, 4)
    with pytest.raises(RuntimeError, match="Allow more bits") as caught:
        pkf.mse_lower_bound(UNSTABLE, 50, 3)
    assert "method" not in str(caught.value)  # it takes none
