"""Models from statsmodels give that library's own answers."""

import warnings

import numpy as np
import pandas as pd
import pytest
import reference as ref
from numpy.testing import assert_allclose
from reference import series

import pkf

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # the peers' own deprecations
    import statsmodels.api as sm


def assert_reproduces(results, y, **prior):
    f = pkf.KalmanFilter(pkf.Model.from_statsmodels(results, **prior))
    assert_allclose(f.filter(y), results.filtered_state.T, rtol=1e-7, atol=1e-7)
    assert f.log_likelihood(y) == pytest.approx(results.llf_obs.sum(), rel=1e-8)
    return f


@pytest.mark.parametrize("seed", range(6))
def test_statsmodels_time_varying(seed):
    rng, (steps, n, m, shocks) = np.random.default_rng(seed), (9, 3, 2, 2)
    y = np.where(rng.random((steps, m)) < 0.25, np.nan, rng.normal(size=(steps, m)))
    model = sm.tsa.statespace.MLEModel(y, k_states=n, k_posdef=shocks)
    shapes = {"design": (m, n), "transition": (n, n), "selection": (n, shocks)}
    for name, shape in (shapes | {"obs_intercept": (m,), "state_intercept": (n,)}).items():
        model[name] = rng.normal(size=(*shape, steps)) / 2
    for name, size in (("obs_cov", m), ("state_cov", shocks)):
        model[name] = np.stack([ref.random_cov(rng, size) for _ in range(steps)], axis=-1)
    model.ssm.initialize_known(rng.normal(size=n), ref.random_cov(rng, n, 2))
    results = model.filter([])
    P = assert_reproduces(results, y).design(steps, ~np.isnan(y)).P
    assert_allclose(P, np.moveaxis(results.filtered_state_cov, -1, 0), atol=1e-9)


@pytest.mark.parametrize(
    ("options", "params"),
    [
        ({"order": (2, 0, 1), "trend": "c"}, [1, 0.5, -0.2, 0.3, 2]),
        ({"order": (1, 0, 2), "measurement_error": True}, [0.5, 0.3, 0, 0.4, 2]),
        ({"order": (1, 0, 0), "concentrate_scale": True}, [0.5]),
        ({"order": (1, 0, 0), "exog": np.arange(40.0)}, [0.1, 0.5, 1]),
    ],
)
def test_statsmodels_sarimax(options, params):
    y = np.random.default_rng(0).normal(size=40)
    y[5] = np.nan
    model = sm.tsa.SARIMAX(y, **options)
    results = model.filter(params)
    model.filter(np.multiply(params, 0.5))  # a later run must not leak into the earlier results
    f = assert_reproduces(results, y)
    assert f.model.steps == (40 if "exog" in options else None)


@pytest.mark.parametrize("exact", [False, True])
def test_a_diffuse_prior_must_be_replaced(exact):
    y = sm.datasets.nile.load_pandas().data["volume"].to_numpy()
    model = sm.tsa.UnobservedComponents(y, "llevel", autoregressive=1, use_exact_diffuse=exact)
    params, prior = [15099, 1469, 100, 0.5], {"P0": np.diag([1e4, 100]), "mean0": [1100, 0]}
    diffuse = model.filter(params)
    with pytest.raises(ValueError, match=r"diffuse.*P0 and mean0"):
        pkf.Model.from_statsmodels(diffuse)
    model.ssm.initialize_known(prior["mean0"], prior["P0"])
    found = pkf.KalmanFilter(pkf.Model.from_statsmodels(diffuse, **prior)).filter(y)
    assert_allclose(found, model.filter(params).filtered_state.T, rtol=1e-6, atol=1e-6)


def test_statsmodels_with_its_prior_one_step_early():
    y = np.random.default_rng(0).normal(size=20)
    model = sm.tsa.SARIMAX(y, order=(2, 0, 0), measurement_error=True)
    model.ssm.timing_init_filtered = True
    model.ssm.initialize_known([3, -1], np.diag([2.0, 1]))
    assert_reproduces(model.filter([0.5, 0.2, 1, 1]), y)


def quietly(call, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return call(*arguments, **options)


@pytest.mark.parametrize("options", [{}, {"standardize": False}, {"idiosyncratic_ar1": False}])
def test_a_factor_model_that_standardises(options):
    y = pd.DataFrame(series(3) * [1, 30, 0.1] + [5, -200, 1], columns=list("abc"))
    y.iloc[7, 1] = np.nan
    model = quietly(sm.tsa.DynamicFactorMQ, y, **options)
    results = quietly(model.smooth, np.linspace(0.3, 0.8, model.k_params))  # its EM may break down
    found = pkf.KalmanFilter(pkf.Model.from_statsmodels(results)).filter(y)
    assert_allclose(found, results.filtered_state.T, atol=1e-6)


def test_series_of_very_different_scales_keep_their_prior():
    y = series(2) * [0.01, 1e6]
    results = sm.tsa.VARMAX(y, trend="n").filter([0.5, 0, 0, 0.5, 0.01, 0, 1e6], cov_type="none")
    model = pkf.Model.from_statsmodels(results)
    assert_allclose(np.diag(model.P0), np.array([1e-4, 1e12]) / 0.75)
    assert_allclose(pkf.KalmanFilter(model).filter(y), results.filtered_state.T)


def test_a_stationary_prior_whose_roots_crowd_near_one():
    z, coefficients = np.sin(np.arange(60) / 9), -np.poly([0.99] * 4)[1:]
    results = quietly(sm.tsa.SARIMAX(z, order=(4, 0, 0)).filter, [*coefficients, 1])
    model, k = pkf.Model.from_statsmodels(results), np.arange(9000.0)
    response = (k + 1) * (k + 2) * (k + 3) / 6 * 0.99**k
    assert model.P0[0, 0] == pytest.approx(response @ response, rel=1e-3)
    # The prior's condition number is 1e13, which leaves its least variance three digits.
    assert pkf.KalmanFilter(model).log_likelihood(z) == pytest.approx(-86.47, abs=0.05)


def test_a_stationary_prior_that_does_not_exist_is_not_zero():
    model = sm.tsa.SARIMAX(series(), order=(1, 0, 0), measurement_error=True)
    results = quietly(model.filter, [1.5, 9, 1])
    with pytest.raises(ValueError, match=r"stationary prior.*Pass P0"):
        pkf.Model.from_statsmodels(results)


U = np.sin(np.arange(60.0))


KINDS = {
    "VARMAX, exog": lambda: sm.tsa.VARMAX(series(2), exog=U),
    "VARMAX, trend": lambda: sm.tsa.VARMAX(series(2), trend="ct", measurement_error=True),
    "VARMA": lambda: sm.tsa.VARMAX(series(2), order=(1, 1)),
    "factor": lambda: sm.tsa.DynamicFactor(series(3), 1, 2, exog=U, error_order=1),
    "Hamilton": lambda: sm.tsa.SARIMAX(series(), order=(2, 0, 1), hamilton_representation=True),
    "no differences": lambda: sm.tsa.SARIMAX(series(), simple_differencing=True),
    "seasons": lambda: sm.tsa.SARIMAX(series(), trend="ct", seasonal_order=(1, 0, 1, 4)),
    "ARIMA": lambda: sm.tsa.ARIMA(series(), order=(1, 0, 1), trend="ct"),
    "smoothing": lambda: sm.tsa.statespace.ExponentialSmoothing(series(), trend=True),
}


@pytest.mark.parametrize("option", [None, "filter_univariate"])
@pytest.mark.parametrize("name", KINDS)
def test_statsmodels_kinds(name, option):
    model = quietly(KINDS[name])
    model.ssm.tolerance = 0
    if option:
        setattr(model.ssm, option, True)
    results = quietly(model.filter, quietly(lambda: model.start_params), cov_type="none")
    assert_reproduces(results, model.data.orig_endog)


def test_statsmodels_varying_transitions_with_the_other_timing():
    y, rng = series(steps=9), np.random.default_rng(0)
    model = sm.tsa.statespace.MLEModel(y, k_states=1)
    model["design"] = model["selection"] = model["obs_cov"] = model["state_cov"] = [[1]]
    model["transition"], model["state_intercept"] = (
        rng.normal(size=(1, 1, 9)),
        rng.normal(size=(1, 9)),
    )
    model.ssm.timing_init_filtered = True
    model.ssm.initialize_known([3], [[2]])
    assert_reproduces(model.filter([]), y)


def test_statsmodels_that_kept_no_states_or_whose_data_changed_later():
    y = series()
    model = sm.tsa.SARIMAX(y, measurement_error=True)
    lean, full = (model.filter([0.5, 1, 1], low_memory=low) for low in (True, False))
    given = y.copy()
    y[10:] = 99
    for results in lean, full:
        found = pkf.KalmanFilter(pkf.Model.from_statsmodels(results)).filter(given)
        assert_allclose(found, full.filtered_state.T, atol=1e-7)


def test_statsmodels_that_froze_its_gain_too_early():
    model = sm.tsa.SARIMAX(1e-6 * series(), measurement_error=True)
    with pytest.warns(UserWarning, match="tolerance = 0"):
        pkf.Model.from_statsmodels(model.filter([0.99, 1e-11, 1e-12], cov_type="none"))


def test_statsmodels_results_that_cannot_be_matched():
    class OfLogs(sm.tsa.SARIMAX):
        def prepare_data(self):
            endog, exog = super().prepare_data()
            return np.log(endog), exog

    y = np.exp(series())
    emptied, altered = (sm.tsa.SARIMAX(y).filter([0.5, 1]) for _ in range(2))
    emptied.remove_data()
    altered.filter_results.design *= 2
    differenced = {"order": (1, 1, 0), "simple_differencing": True}
    for results, message in [
        (sm.tsa.SARIMAX(y, **differenced).filter([0.5, 1]), "simple_differencing=False"),
        (OfLogs(y).filter([0.5, 1]), "transforms its data"),
        (emptied, r"remove_data.*model\.filter"),
        (altered, "its own matrices do not give"),
    ]:
        with pytest.raises(ValueError, match=message):
            pkf.Model.from_statsmodels(results)


def test_co2_with_its_real_gaps():
    y = sm.datasets.co2.load_pandas().data["co2"]
    seasons = [{"period": 52.18, "harmonics": 2}]
    model = sm.tsa.UnobservedComponents(y, "lltrend", freq_seasonal=seasons)
    model.ssm.initialize_known([316, 0, 0, 0, 0, 0], np.diag([4, 1e-4, 4, 4, 1, 1]))
    model.ssm.tolerance = 0  # or statsmodels freezes its gain before it has converged
    f = assert_reproduces(model.filter([0.08, 0.02, 1e-7, 1e-5]), y)
    assert y.isna().sum() == 59
    with pytest.warns(RuntimeWarning, match="leash"):
        assert pkf.PerceptualKalmanFilter(f.model).filter(y, rng=0).notna().all().all()
    level = pkf.PerceptualKalmanFilter(f.model, leash=1).filter(y, rng=0)["x0"]
    assert (level - f.filter(y)["x0"]).abs().max() < 2


@pytest.mark.parametrize("roots", [[1, 0.3], [1, 0.9, 0.8], [1, 1], [1j, -1j, 0.3]])
def test_a_unit_root_has_no_stationary_prior(roots):
    y, ar = np.sin(np.arange(30)), -np.poly(roots)[1:]
    results = sm.tsa.SARIMAX(y, order=(len(ar), 0, 0)).filter([*ar, 1])
    with pytest.raises(ValueError, match=r"stationary prior.*Pass P0"):
        pkf.Model.from_statsmodels(results)


FOUR = [1.0, 3, 4, 6]


@pytest.mark.parametrize("kind", [sm.tsa.SARIMAX, sm.tsa.ARIMA])
@pytest.mark.parametrize(
    ("options", "later"), [({"trend": "t"}, {}), ({"trend": "n", "exog": FOUR}, {"exog": [2.0]})]
)
def test_one_reading_does_not_make_a_trend_or_a_regressor_constant(kind, options, later):
    results = kind(FOUR, order=(1, 0, 0), **options).filter([1, 0.5, 1]).extend([9.0], **later)
    stream = assert_reproduces(results, [9.0]).stream()
    stream.step(9.0)
    with pytest.raises(ValueError, match="0 of 1 left"):
        stream.forecast(3)


@pytest.mark.parametrize("kind", [sm.tsa.SARIMAX, sm.tsa.ARIMA])
def test_one_reading_of_a_constant_model_has_a_forecast(kind):
    results = kind(FOUR, order=(1, 0, 0), trend="c").filter([1, 0.5, 1]).extend([9.0])
    model = pkf.Model.from_statsmodels(results)
    stream = pkf.KalmanFilter(model).stream()
    stream.step(9.0)
    assert_allclose(stream.forecast(3) @ model.C[0] + model.bias, results.forecast(3))


@pytest.mark.parametrize("kind", [sm.tsa.SARIMAX, sm.tsa.ARIMA])
@pytest.mark.parametrize("low_memory", [False, True])
@pytest.mark.parametrize("index", [[0], [1950], ["a"]])
@pytest.mark.parametrize(("trend", "steps"), [("c", None), ([1], None), ("t", 1), ([0, 0, 1], 1)])
def test_one_reading_with_any_index(trend, steps, index, low_memory, kind):
    model = quietly(kind, pd.Series([5.0], index), order=(1, 0, 0), trend=trend)
    results = model.filter([5, 0.5, 1], low_memory=low_memory, cov_type="none")
    assert pkf.Model.from_statsmodels(results).steps == steps


def test_a_trend_that_is_a_state_does_not_end_with_one_reading():
    results = sm.tsa.UnobservedComponents([5.0], "lltrend").filter([1, 1, 1], cov_type="none")
    assert pkf.Model.from_statsmodels(results, P0=1).steps is None
