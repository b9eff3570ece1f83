"""Continuous time against closed forms and `expm`."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm, solve_continuous_lyapunov

import pkf

pytestmark = pytest.mark.also_plain


@pytest.mark.parametrize("dt", [0, 1e-6, 0.3, 49, 1e6])
def test_constant_velocity(dt):
    model, q = pkf.constant_velocity(2, [3, 5], 4, 1, dt=dt), np.diag([3, 5])
    assert_allclose(model.A, np.kron([[1, dt], [0, 1]], np.eye(2)), rtol=1e-14)
    assert_allclose(model.Q, np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], q), rtol=1e-14)
    assert_array_equal(model.C, np.eye(2, 4))


@pytest.mark.parametrize("tau", [1e-9, 2, 1e9])
@pytest.mark.parametrize("gap", [1e-9, 0.4, 7, 1e6])
def test_ornstein_uhlenbeck(tau, gap):
    model = pkf.Model.from_continuous(-1 / tau, 3, 1, 1, 1, dt=gap * tau)
    assert_allclose(model.A, np.exp(-gap), rtol=1e-13)
    assert_allclose(model.Q, -1.5 * tau * np.expm1(-2 * gap), rtol=1e-13)


@pytest.mark.parametrize("seed", range(8))
def test_against_van_loan_and_lyapunov_in_any_units(seed):
    rng, n = np.random.default_rng(seed), 2 + seed
    F, Qc, unit = rng.normal(size=(n, n)), ref.random_cov(rng, n, 1), 10.0 ** rng.uniform(-4, 4, n)
    F -= (np.linalg.eigvals(F).real.max() + 0.5) * np.eye(n)
    scale, units = np.outer(unit, 1 / unit), np.outer(unit, unit)
    model = pkf.Model.from_continuous(F * scale, Qc * units, np.eye(n), 1, 1, times=[0, 0.7, 2e6])
    block = expm(0.7 * np.block([[-F, Qc], [0 * F, F.T]]))
    assert_allclose(model.A[1:] / scale, [block[n:, n:].T, 0 * F], atol=1e-12)
    expected = [block[n:, n:].T @ block[:n, n:], solve_continuous_lyapunov(F, -Qc)]
    assert_allclose(model.Q[1:] / units, expected, atol=1e-11)


SECONDS = np.array([0, 1.5, 1.5, 3600])


DATES = pd.Timestamp("2024-03-31 00:30", tz="UTC") + pd.to_timedelta(SECONDS, "s")


@pytest.mark.parametrize(
    "times",
    [
        list(SECONDS + 1.7e9),
        DATES,
        DATES.tz_convert("Europe/Paris"),
        list(DATES.tz_convert("Europe/Paris").to_pydatetime()),
        pd.Series(DATES.tz_localize(None)),
        DATES - DATES[0],
        pl.Series(DATES.to_pydatetime().tolist()),
    ],
)
def test_times(times):
    model = pkf.constant_velocity(1, 1, 1, 1, times=times)
    assert_allclose(model.A[1:, 0, 1], np.diff(SECONDS))


def test_days_months_and_durations_count_in_seconds():
    days = [datetime.date(2024, 2, 1), datetime.date(2024, 3, 1)]
    for times in days, np.array(days, "M8[M]"), pd.period_range("2024-02", periods=2, freq="M"):
        assert pkf.constant_velocity(1, 1, 1, 1, times=times).A[1, 0, 1] == 29 * 86400
    for dt in datetime.timedelta(minutes=2), np.timedelta64(2, "m"), pd.Timedelta("2min"), 120:
        assert pkf.constant_velocity(1, 1, 1, 1, dt=dt).A[0, 1] == 120


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "one of dt and times, not neither"),
        ({"dt": 1, "times": [0]}, "not both"),
        ({"dt": -1}, "dt must not be negative"),
        ({"dt": np.nan}, "dt must be finite"),
        ({"dt": [1, 2]}, "dt must be one number"),
        ({"times": np.array([0, 2, 1], np.uint8)}, "times must not decrease.*index 2"),
        ({"times": [0, np.nan]}, "times must be finite"),
        ({"times": [DATES[0], pd.NaT]}, "times must be finite"),
        ({"times": ["noon"]}, "times must hold real"),
        ({"times": []}, "times must have shape"),
        ({"times": [0, 1, 2], "R": [1, 2]}, "R disagrees on the horizon"),
        ({"dt": 1, "q": -1}, "q is not positive"),
        ({"dt": 1, "dims": 0}, "dims must be a positive"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        pkf.constant_velocity(**{"dims": 1, "q": 1, "R": 1, "P0": 1} | arguments)


def test_a_long_gap_on_an_unstable_signal_overflows():
    with pytest.raises(OverflowError, match="dt=1000"):
        pkf.Model.from_continuous(1, 1, 1, 1, 1, dt=1000)
