"""The tracking filter's defaults: its leash, and its last steps."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import reference as ref
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are

import pkf

Tracking, Model = pkf.TrackingFilter, pkf.Model
TRACKER = pkf.constant_velocity(1, 3, 4, [4, 9], dt=1)


def with_speed(R):
    return Model(TRACKER.A, np.eye(2), TRACKER.Q, R, TRACKER.P0)


def assert_has_leash(model, temperature, leash, steps=40, observed=None):
    found, expected = (Tracking(model, x, temperature, warmup=0) for x in (None, leash))
    assert_allclose(found.design(steps, observed).mse, expected.design(steps, observed).mse, 1e-6)


@pytest.mark.parametrize("temperature", [0.3, 1])
@pytest.mark.parametrize(
    "model",
    [
        TRACKER,
        replace(TRACKER, R=0, P0=1e14),
        Model([[0.5, 1], [0, 0]], [1, 0], [[1, 2], [2, 4]], 0, 0),  # its MA root is outside
        replace(TRACKER, bias=np.ones((40, 1))),
    ],
)
def test_it_grows_from_the_noise_to_the_error_of_a_prediction(model, temperature):
    V = solve_discrete_are(model.A.T, model.C.T, model.Q, model.R)[0, 0]
    leash = [3 * (model.R.item() + temperature * V) ** 0.5, np.inf]
    assert_has_leash(model, temperature, leash, observed=np.arange(40) % 3 > 0)


@pytest.mark.parametrize("P0", [1e-3, 1e14])
def test_a_varying_model_takes_the_median_of_each_steps_own(P0):
    R = np.tile([1.0, 2, 90], 30)
    S = pkf.KalmanFilter(Model(1, 1, 4, R, 4)).design(90).S
    assert_has_leash(Model(1, 1, 4, R, P0), 1, 3 * np.median(S) ** 0.5, 90)


def test_readings_with_no_variance_count_as_typical_ones():
    R = np.where(np.arange(40) % 4, np.nan, 2)
    assert_has_leash(Model(1, 1, 1, R, 1), 1, 6)  # V = 2 solves V = 2 V / (V + 2) + 1
    dead = Model(np.eye(2), np.eye(2), 1, [np.diag([r, np.nan]) for r in R], 1)
    assert_has_leash(dead, 1, [6, np.inf])


def test_noiseless_sensors():
    assert_has_leash(Model(1, [[1], [2]], 4, 0, 1), 1, 6)
    with pytest.raises(ValueError, match=r"R is singular. Pass the miss.*or temperature=1"):
        Tracking(Model(1, 1, 4, 0, 1))
    with pytest.raises(ValueError, match="leash must be given"):
        Tracking(Model(1, 1, 0, 0, 1), temperature=1)


@pytest.mark.parametrize(
    ("A", "C", "leash"),
    [
        (TRACKER.A, np.eye(2), [3, np.inf]),
        ([[1, 1], [0, 0.9]], np.eye(2), [3, np.inf]),
        (np.eye(3) + np.eye(3, k=1), np.eye(3)[[0, 2]], [3, np.inf, np.inf]),
        (np.eye(3) + np.eye(3, k=1), np.eye(3)[1:], [np.inf, 3, np.inf]),
        (pkf.harmonic_oscillator().A, np.eye(2), 3),
        ([[1, 0.1], [-0.1, 0.9]], np.eye(2), 3),
        ([[0.9, 0], [0.1, 0.95]], np.eye(2), 3),  # two tanks in a row
        (np.eye(2), np.eye(2), 3),
    ],
)
def test_a_sensor_of_a_rate_gets_none(A, C, leash):
    assert_has_leash(Model(A, C, 1, 1, 1), 0, leash)


def test_a_sensor_that_reads_a_rate_beside_another_state_keeps_its_leash():
    """Its third state is a walk, which no other sensor would hold."""
    model = Model([[1, 1, 0], [0, 1, 0], [0, 0, 1]], [[1, 0, 0], [0, 1, 1]], 1, 1, 1)
    mse = Tracking(model, warmup=0).design(400).mse
    assert mse[-1] == pytest.approx(mse[200], rel=0.01)


def test_a_speed_is_leashed_if_the_position_is_never_read():
    assert_has_leash(with_speed([np.diag([np.nan, 1])] * 40), 0, [np.inf, 3])


def test_a_speed_sensor_does_not_hold_the_position_back():
    observed = ~np.isin(np.arange(200), range(100, 130))
    design = Tracking(with_speed([4, 0.01])).design(200, observed)
    assert design.error_cov[135, 0, 0] ** 0.5 < 10


@pytest.mark.also_plain
@pytest.mark.parametrize("temperature", [0, 1])
@pytest.mark.parametrize(
    "gaps",
    [np.ones(80), np.r_[np.full(60, 10), np.ones(40)], np.r_[np.ones(70), 0, 0, np.ones(10)]],
)
def test_the_last_step_is_as_good_as_the_others(gaps, temperature):
    steady = Tracking(TRACKER, [6, np.inf], temperature).design(200).mse
    assert steady[-1] == pytest.approx(steady[100])
    model = pkf.constant_velocity(1, 3, 4, [4, 9], times=np.cumsum(gaps))
    found = Tracking(model, [6, np.inf], temperature).design(len(gaps)).mse
    assert found[-1] == pytest.approx(steady[100], rel=0.01)


def test_an_odd_last_interval_is_taken_to_come_only_once_more():
    times, leash = np.r_[np.arange(60.0), 59.001], [6, np.inf]
    ends, goes_on = (
        Tracking(pkf.constant_velocity(1, 3, 4, [4, 9], times=t), leash).design(len(t)).mse
        for t in (times, np.r_[times, 59.002 + np.arange(60)])
    )
    assert_allclose(ends, goes_on[:61], rtol=1e-6)


@pytest.mark.also_plain
def test_so_it_is_where_b_is_a_factor():
    walk = Model([[3, -3, 1], [1, 0, 0], [0, 1, 0]], [1, 0, 0], [1, 0, 0], 1, 1)
    varying = replace(walk, A=np.tile(walk.A, (600, 1, 1)))
    assert_allclose(Tracking(varying).design(600).mse, Tracking(walk).design(600).mse, rtol=1e-6)


def test_a_series_that_cannot_go_on_for_ever_still_has_its_horizon():
    f = Tracking(Model([[1, 1], [0, 3]], [1, 0], [1, 0], 1, 1), warmup=0)
    with pytest.raises(ValueError, match="no pull on the leash can hold an endless stream"):
        f.stream()
    assert_allclose(f.design(6).mse, ref.output_law(f, 6)[2])


@pytest.mark.skipif(not ref.BEIJING.exists(), reason="the series is not part of the project")
def test_a_real_series_from_the_fit_to_the_live_output():
    table = pd.read_csv(ref.BEIJING, index_col=0, parse_dates=True).asfreq("h")
    y, truth = table.temperature.where(table.pm25.notna()), table.temperature[1400:].to_numpy()
    fit = sm.tsa.SARIMAX(y[:1400], order=(2, 1, 1)).filter([0.502, 0.134, -0.16, 1.25])
    model, later = Model.from_statsmodels(fit, anchor="end"), y[1400:]
    f, lost = Tracking(model, temperature=1), later.isna().to_numpy()
    paths = np.array([model.to_readings(f.filter(later, rng=seed)) for seed in range(8)])
    moves = np.diff(paths) / np.diff(truth).std()
    assert np.sqrt(np.mean((paths - truth) ** 2)) < 2.1  # Kalman's error is 1.85,
    assert np.abs(moves[:, lost[:-1] & ~lost[1:]]).max(axis=1).mean() < 3.3  # its jump 9.8,
    assert moves[:, lost[1:]].std() > 0.58  # and its motion in an outage 0.18
    assert_allclose(model.to_readings(ref.feed(f.stream(rng=0), later))[:, 0], paths[0], atol=1e-9)
    for seed in range(8):
        with pytest.warns(RuntimeWarning, match=r"TrackingFilter\(model, temperature=1\)"):
            pkf.PerceptualKalmanFilter(model).filter(later, rng=seed)
