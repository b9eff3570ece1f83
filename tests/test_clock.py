"""Continuous time against closed forms and `expm`, and live steps with terms of their own."""

import copy
import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag, expm, solve_continuous_lyapunov

import pkf

pytestmark = pytest.mark.also_plain
PKF = pkf.PerceptualKalmanFilter
TRACKER = pkf.constant_velocity(1, q=2, R=3, P0=4, dt=1)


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


def own_steps(stream, model, y):
    names = "A", "Q", "C", "R", "drive"
    return np.array(
        [stream.step(y_k, **{x: getattr(model, x)[k] for x in names}) for k, y_k in enumerate(y)]
    )


def varying_and_constant(seed):
    m = ref.random_model(seed)
    varying = pkf.Model(m.A, m.C, m.Q, m.R, m.P0, m.mean0, m.drive, m.bias[0])
    return varying, pkf.Model(0.5 * np.eye(m.n), m.C[0], 1, 1, m.P0, m.mean0, 7, m.bias[0])


@pytest.mark.parametrize("seed", range(10))
def test_a_steps_own_terms_give_the_varying_model(seed):
    model, constant = varying_and_constant(seed)
    y = np.where(ref.random_losses(seed, model), model.simulate(7, rng=0)[1], np.nan)
    stream, (mean, cov) = pkf.KalmanFilter(constant).stream(), ref.condition(model, y)
    assert_allclose(own_steps(stream, model, y), mean, atol=1e-7)
    assert_allclose(stream.cov, cov[-1], atol=1e-7)
    found = own_steps(pkf.FramewiseFilter(constant).stream(rng=1), model, y)
    assert_allclose(found, pkf.FramewiseFilter(model).filter(y, rng=1), atol=1e-7)


class Live:
    """A stream with each step's own terms, dressed as a filter of the varying model."""

    def __init__(self, f, model):
        self.f, self.model = f, model

    def filter(self, y, scripted):
        class Replay(ref.Silent):
            def standard_normal(self, shape=None, out=None):
                return np.add(next(noise, 0), 0, out=out)

        paths = []
        for series, z in zip(y, np.moveaxis(scripted.noise, -1, 0), strict=True):
            noise = iter(z)
            paths.append(own_steps(self.f.stream(7, Replay()), self.model, series))
        return np.array(paths)


@pytest.mark.parametrize("kind", [PKF, pkf.OptimalPerceptualFilter])
@pytest.mark.parametrize("seed", range(4))
def test_a_steps_own_terms_keep_the_varying_models_law(seed, kind):
    model, constant = varying_and_constant(seed)
    mean, cov, _ = ref.output_law(Live(kind(constant), model), 7, ref.random_losses(seed, model))
    D = ref.difference(model, 7)
    assert_allclose(mean, ref.joint(model, 7)[0], atol=1e-9)
    assert_allclose(D @ cov @ D.T, block_diag(*ref.per_step(model, 7)[2]), atol=1e-9)


def test_dt_gives_the_model_with_those_times_and_holds_for_one_step():
    gaps, F = [np.nan, 0.1, None, 0, 30, None], [[0, 1], [-2, -0.3]]
    y, arguments = [1, 2, None, 3, 1, 0], (F, [0, 1], [1, 0], 0.5, 2)
    model = pkf.Model.from_continuous(*arguments, times=[0, 0.1, 1.1, 1.1, 31.1, 32.1])
    stream = pkf.KalmanFilter(pkf.Model.from_continuous(*arguments, dt=1)).stream()
    for y_k, dt, expected in zip(
        y, gaps, ref.condition(model, np.array([y], float).T)[0], strict=True
    ):
        stream = pickle.loads(pickle.dumps(stream))
        assert_allclose(stream.step(y_k, dt=dt), expected, atol=1e-10)


def test_the_models_own_terms_change_nothing_even_once_settled():
    f, y = PKF(TRACKER, leash=5), TRACKER.simulate(200, rng=0)[1]
    stream, own = f.stream(rng=0), {100: {"dt": 1}, 140: {"Q": TRACKER.Q}, 190: {"R": 3}}
    found = [stream.step(y_k, **own.get(k, {})) for k, y_k in enumerate(y)]
    assert_allclose(found, ref.feed(f.stream(rng=0), y), atol=1e-9)
    assert_allclose(copy.copy(stream).step(None, drive=[1, 2]) - stream.step(None), [1, 2])


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"dt": -1}, "dt must not be negative"),
        ({"dt": np.nan}, "dt must be finite"),
        ({"dt": 1, "Q": 1}, "either dt or those"),
        ({"A": np.eye(3)}, "A must have shape"),
        ({"Q": [[1, 2], [2, 1]]}, "Q is not positive"),
        ({"Q": [[1, 0], [0.5, 1]]}, "Q is not symmetric"),
        ({"C": [[1], [0]]}, "C must have shape"),
        ({"R": -1}, "R is not positive"),
        ({"drive": [1, np.inf]}, "drive must be finite"),
    ],
)
def test_a_refused_step_changes_nothing(own, message):
    f = PKF(TRACKER, leash=5)
    stream = f.stream(rng=0)
    stream.step(1)
    with pytest.raises(ValueError, match=message):
        stream.step(2, **own)
    assert_array_equal(stream.step(3), ref.feed(f.stream(rng=0), [1, 3])[1])


def test_dt_needs_continuous_time():
    with pytest.raises(ValueError, match=r"dt needs a model from Model\.from_continuous"):
        pkf.KalmanFilter(ref.stable_model()).stream().step(1, dt=1)


@pytest.mark.parametrize("index", range(4))
def test_mean_cov_forecast_and_copies(index):
    model = ref.stable_model(mean0=[1, 2], drive=[0.1, 0])
    f, y = ref.all_filters(model)[index], np.array([[1], [np.nan], [3.0]])
    stream = f.stream(8, rng=0)
    assert_array_equal(stream.mean, model.mean0)
    assert_array_equal(stream.cov, model.P0)
    ref.feed(stream, y)
    mean, cov = ref.condition(model, y)
    stream.mean[:] = stream.cov[:] = 99
    assert_allclose(stream.mean, mean[-1])
    assert_allclose(stream.cov, cov[-1])
    ahead, twin = stream.forecast(5), copy.copy(stream)
    assert_allclose(ahead, f.filter(np.r_[y, np.full((5, 1), np.nan)], rng=0)[3:], atol=1e-9)
    with pytest.raises(ValueError, match=r"steps is 6.*only 5"):
        stream.forecast(6)
    for each in twin, stream:
        assert_array_equal(ref.feed(each, [None] * 5), ahead)


@pytest.mark.parametrize(("rate", "unit"), [(16e3, "ns"), (44.1e3, "us"), (3e6, "ns")])
def test_a_quick_sensors_dates_are_even_until_one_is_missing(rate, unit):
    index = pd.to_timedelta(np.arange(50) / rate, unit="s").as_unit(unit)
    f, y = pkf.KalmanFilter(TRACKER), pd.Series(1.0, index)
    assert f.filter(y).index.equals(index)
    with pytest.warns(UserWarning, match="uneven dates"):
        f.filter(y.drop(index[20]))


@pytest.mark.parametrize("freq", ["h", "D", "W", "2W-MON", pd.DateOffset(2, weeks=1, hours=3)])
def test_a_pandas_offset_is_a_duration(freq):
    index = pd.date_range("2024-01-01", periods=2, freq=freq)
    model = pkf.constant_velocity(1, 1, 1, 1, dt=index.freq)
    assert_allclose(model.A, [[1, (index[1] - index[0]).total_seconds()], [0, 1]])


@pytest.mark.parametrize(
    "when",
    [
        {"dt": np.timedelta64(1, "M")},
        {"dt": pd.offsets.MonthEnd()},
        {"dt": pd.DateOffset(years=1)},
        {"dt": pd.offsets.WeekOfMonth()},
        {"times": np.arange(3).astype("m8[Y]")},
    ],
)
def test_a_month_is_no_duration(when):
    with pytest.raises(ValueError, match=f"{next(iter(when))} .*fixed length"):
        pkf.constant_velocity(1, 1, 1, 1, **when)
