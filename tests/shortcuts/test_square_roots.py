"""The one square-root recursion, against the plain code and against textbook algebra."""

import exact
import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal

import pkf
from pkf._engine import kalman
from pkf._filters.shared.horizon import horizon_cost_to_go
from pkf._filters.shared.leash import weight_of_lengths
from pkf._filters.shared.step_cost import Objective
from pkf._replaceable import without

pytestmark = ref.may_stray
Kalman, PKF, Tracking = pkf.KalmanFilter, pkf.PerceptualKalmanFilter, pkf.TrackingFilter
cv = pkf.constant_velocity


def test_a_dead_altitude_against_exact_arithmetic():
    model = cv(2, [[3, 2], [2, 3]], 4, 2.0**60, dt=1)  # the two directions share some noise
    y = cv(2, 3, 4, 25, dt=1).simulate(45, rng=0)[1]
    y[:, 1] = y[20:23] = np.nan
    f, (mean, P, _) = Kalman(model), exact.kalman(model, y)
    variance = np.einsum("kii->ki", P)
    for found in f.filter(y), ref.feed(f.stream(), y):
        assert_allclose(found, mean, rtol=1e-9, atol=1e-9)
    assert_allclose(np.einsum("kii->ki", f.design(45, ~np.isnan(y)).P), variance, rtol=1e-9)


def test_rounding_does_not_grow_in_a_direction_that_is_known():
    """x = (0.6, 0.8) s, where s is a scalar signal. The other direction is unstable too."""
    line = np.array([0.6, 0.8])
    model = pkf.Model(1.25 * np.eye(2), np.eye(2), np.outer(line, line), 1, np.outer(line, line))
    s = pkf.paper.run(pkf.Model(1.25, 1, 1, 1, 1), np.zeros(400)).P
    observed = np.ones(400, bool)
    varying = pkf.Model(np.tile(model.A, (400, 1, 1)), model.C, model.Q, 1, model.P0)
    for each in model, varying:  # the second cannot settle
        assert_allclose(Kalman(each).design(400, observed).P, s * model.Q, atol=1e-12)


def test_what_noiseless_readings_determine_is_not_read_again():
    model = ref.stable_model(Q=0, R=0)
    assert_array_equal(Kalman(model).design(50).K[2:], 0)


def ordinary(name):
    rng, arma = np.random.default_rng(0), np.array([[0.5, 1, 0], [0.2, 0, 1], [-0.3, 0, 0]])
    arima, shock = [[1, 1, 0], [0, 0.5, 1], [0, 0, 0]], np.array([0, 1, 0.3])
    model = {
        "track": cv(3, 3, 4, 25, dt=1),
        "dead altitude": cv(3, 3, 4, 1e14, dt=1),
        "precise": cv(2, 3, 1e-6, 25, dt=1),
        "noiseless": pkf.Model(arma, [1, 0, 0], np.outer([1, 0.6, 0], [1, 0.6, 0]), 0, 1),
        "arima": pkf.Model(arima, [1, 1, 0], np.outer(shock, shock), 0, 100),
        "uneven": cv(2, 3, 4, 25, times=np.cumsum(rng.uniform(0.5, 2, 300))),
    }[name]
    y = np.where(rng.random((300, 1)) < 0.1, np.nan, rng.normal(size=(300, model.m)))
    y[:, 2:] += np.nan if name == "dead altitude" else 0
    return model, y


@pytest.mark.parametrize(
    "name", ["track", "dead altitude", "precise", "noiseless", "arima", "uneven"]
)
def test_ordinary_models_take_few_plain_steps(name, monkeypatch):
    (model, y), calls, blocks = ordinary(name), [], kalman._blocks
    monkeypatch.setattr(kalman, "_blocks", lambda *given: calls.append(1) or blocks(*given))
    monkeypatch.delattr("pkf._filters.shared.horizon._in_matrices")
    PKF(model).design(300, ~np.isnan(y))
    assert len(calls) < 6
    found = Tracking(model, 3).filter(y)
    assert_allclose(ref.feed(Tracking(model, 3).stream(300), y), found, atol=1e-9)
    assert len(calls) < 60


@pytest.mark.parametrize("R", [4, 1e-8, 0])
@pytest.mark.parametrize("dims", [1, 2, 3])
def test_settled_steps_share_a_row(dims, R):
    assert len(Tracking(cv(dims, 3, R, 25, dt=0.7), 3).design(20_000)._kalman.L) < 2000


@pytest.mark.parametrize("leash", [None, 2, [0.1, np.inf]])
@pytest.mark.parametrize("discount", [1, 0.9, 0])
@pytest.mark.parametrize("varying", [False, True])
def test_b_against_its_textbook_recursion(leash, discount, varying):
    rng = np.random.default_rng(0)
    scale = rng.uniform(0.7, 1.3, (200, 1, 1)) if varying else 1
    model = ref.stable_model(A=ref.stable_model().A * scale, Q=np.ones((2, 2)) * scale)
    alpha, (A, _, Q, _) = np.repeat([0.5, 0, 1, 0], [20, 10, 130, 40]), ref.per_step(model, 200)
    W = np.diag(np.broadcast_to(leash or 1.0, 2) ** -2.0)
    B = alpha[:, None, None] * W
    for k in reversed(range(1, 200)):
        held = A[k] if leash is None else np.linalg.solve(np.eye(2) + Q[k] @ B[k], A[k])
        B[k - 1] += discount * A[k].T @ B[k] @ held
    objective = Objective(weight_of_lengths(np.array(leash or 1), 2), discount, bool(leash))
    costs = horizon_cost_to_go(model, alpha, objective, None)
    found, slack, *_ = costs.at(np.arange(200))
    assert_allclose(found / slack[:, None, None], B, rtol=0, atol=1e-11 * B.max())


@pytest.mark.parametrize("leash", [None, 1e-150, 1e-12, 1e150, np.inf])
@pytest.mark.parametrize(("radius", "weights"), [(0.1, "terminal"), (0.9, "total"), (8, "total")])
def test_a_b_that_plain_floats_cannot_hold(radius, weights, leash):
    f = PKF(ref.stable_model(radius), weights, leash=leash)
    found = f.design(200).Pi
    with without("cost_in_floats"):
        assert_allclose(found, f.design(200).Pi, atol=1e-9)


@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_rounding_is_judged_in_the_units_of_each_state(unit):
    """The first state is read without noise, and shares some of its own with the second."""
    Q, scale = np.array([[2.0, 1], [1, 2]]), np.array([1, unit])
    y = np.random.default_rng(0).normal(size=(20, 1))
    expected = np.outer(y, [1, 0.5])  # x_2 - x_1 / 2 is independent of x_1
    Q *= np.outer(scale, scale)
    f = Kalman(pkf.Model(0.9 * np.eye(2), [1, 0], Q, 0, Q))
    for found in f.filter(y), ref.feed(f.stream(), y):
        assert_allclose(found / scale, expected, atol=1e-12)
