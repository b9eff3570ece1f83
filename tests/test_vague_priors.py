"""Priors that dwarf the noise, against arithmetic that does not round."""

import exact
import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose

import pkf

pytestmark = pytest.mark.also_plain
TREND = [[1, 1], [0, 1]]


def test_a_noisy_sensor_is_averaged():
    f = pkf.KalmanFilter(pkf.Model(1, 1, 0, 1e-6, 1e20))
    assert_allclose(f.filter([1, 1.002, 1.004])[:, 0], [1, 1.001, 1.002], rtol=1e-12)


MODELS = {
    "level": (1, 1, 0, 1e-6),
    "walk": (1, 1, 1e-8, 1e-6),
    "trend": (TREND, [1, 0], 0, 1e-6),
    "noisy trend": (TREND, [1, 0], 1e-7, 1e-6),
    "parabola": ([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]], [1, 0, 0], 0, 1e-6),
    "two sensors": (1, [[1], [2]], 0, [1e-6, 1e-5]),
    "one of them noiseless": (1, [[1], [1]], 1e-6, [1e-6, 0]),
    "a sum": (np.eye(2), [1, 1], 0, 1e-6),
    "a noiseless sum": (np.eye(2), [1, 1], 1e-6, 0),
    "turning": ([[0.8, -0.6], [0.6, 0.8]], [1, 0.3], 1e-8, 1e-6),
}


@pytest.mark.parametrize("P0", [1e6, 1e10, 1e14, 1e20, 1e40, 1e200])
@pytest.mark.parametrize("name", MODELS)
def test_kalman_with_any_prior(name, P0):
    y = pkf.Model(*MODELS[name], 1).simulate(8, rng=0)[1]
    y[1] = y[4, 0] = np.nan
    f = pkf.KalmanFilter(pkf.Model(*MODELS[name], P0))
    mean, P, _ = exact.kalman(f.model, y)
    variance = np.einsum("kii->ki", P)
    for found in f.filter(y), ref.feed(f.stream(), y):
        assert_allclose(found @ f.model.C.T, mean @ f.model.C.T, rtol=1e-9, atol=1e-9)
        # A state that stays vague is known to rounding of its own spread, as in "a sum".
        assert (np.abs(found - mean) < 1e-9 + 1e-8 * np.sqrt(variance)).all()
    assert_allclose(np.einsum("kii->ki", f.design(8, ~np.isnan(y)).P), variance, rtol=1e-6)


@pytest.mark.parametrize("P0", [1e8, 1e12, 1e20])
@pytest.mark.parametrize("C", [[1, 0], np.eye(2)])
@pytest.mark.long
def test_the_optimal_filter_closes_its_gap(C, P0):
    model = pkf.Model(TREND, C, 0.01, 9, [P0, 1])
    best = pkf.OptimalPerceptualFilter(model).design(100)
    assert best.cost < 0.9 * pkf.PerceptualKalmanFilter(model).design(100).cost
    assert best.cost * (1 - 1e-4) < best.lower_bound <= best.cost
    # A prior of 1e6 is nearly as vague, and is still solved as it stands.
    plain = pkf.OptimalPerceptualFilter(pkf.Model(TREND, C, 0.01, 9, [1e6, 1])).design(100)
    assert best.cost == pytest.approx(plain.cost, rel=2e-3)


def test_the_stated_error_under_a_vague_prior_is_the_measured_one():
    model = pkf.Model(TREND, [1, 0], 0.01, 9, [1e12, 1])
    f, (x, y) = pkf.OptimalPerceptualFilter(model), model.simulate(30, 8000, rng=0)
    xhat = f.filter(y, rng=0)
    assert ((x - xhat) ** 2).sum(-1).mean() == pytest.approx(f.design(30).cost, rel=0.04)
    J = (xhat[:, 1:] - xhat[:, :-1] @ model.A.T).reshape(len(x), -1)
    assert_allclose(np.cov(J.T) / 0.01, np.eye(58), atol=0.06)


def test_the_optimal_filter_falls_back_on_the_pkf():
    Q = np.r_[np.full(20, 0.01), 1e14, np.full(19, 0.01)][:, None, None] * np.diag([1, 0])
    model = pkf.Model(TREND, [1, 0], Q + 0.01 * np.eye(2), 9, 1)
    with pytest.warns(RuntimeWarning, match="gap.*variances differ vastly"):
        best = pkf.OptimalPerceptualFilter(model).design(40)
    assert best.cost <= pkf.PerceptualKalmanFilter(model).design(40).cost * (1 + 1e-7)
