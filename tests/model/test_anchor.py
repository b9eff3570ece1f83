"""A fit's prior from its readings, against statsmodels' exact diffuse filter and dense algebra."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import reference as ref
import statsmodels.api as sm
from numpy.testing import assert_allclose

import pkf

from_fit, UC, SARIMAX = pkf.Model.from_statsmodels, sm.tsa.UnobservedComponents, sm.tsa.SARIMAX
MACRO = sm.datasets.macrodata.load_pandas().data
CO2 = sm.datasets.co2.load_pandas().data["co2"].resample("MS").mean()  # five months are missing
GDP, U = np.log(MACRO.realgdp), np.cos(np.arange(100.0))
AIRLINE = {"order": (0, 1, 1), "seasonal_order": (0, 1, 1, 12)}
SEASONAL_AR = {"order": (1, 1, 0), "seasonal_order": (1, 1, 0, 12)}
FITS = {  # the kind, the series, its options, the variances and the other parameters
    "a fixed drift": (UC, np.log(MACRO.m1), {"level": "rwdrift"}, [1.6e-4], []),
    "small units": (UC, GDP / 100, {"level": "lltrend", "seasonal": 4}, [1e-9, 6e-9, 4e-10, 0], []),
    "airline": (SARIMAX, CO2, AIRLINE, [0.09], [-0.4, -0.85]),
    "seasonal AR": (SARIMAX, np.log(CO2[:200]), SEASONAL_AR, [1.5e-6], [-0.29, -0.46]),
    "log GDP": (SARIMAX, GDP, SEASONAL_AR, [1e-4], [-0.3, -0.46]),
    "stationary": (SARIMAX, MACRO.infl, {"order": (2, 0, 1)}, [5], [0.9, 0.05, -0.5]),
}


@cache
def fitted(name, unit=1, exact=False):
    kind, y, options, variances, others = FITS[name]
    model = kind(y * unit, use_exact_diffuse=exact, **options)
    if exact:
        model.ssm.tolerance = 0
    return model.smooth([*others, *np.multiply(variances, unit**2)], cov_type="none")


@pytest.mark.parametrize("unit", [1, 1e-9, 1e12])
@pytest.mark.parametrize("name", FITS)
def test_both_anchors_are_those_of_the_exact_diffuse_filter_in_any_units(name, unit):
    exact = fitted(name, exact=True)
    for anchor, mean, cov in [
        ("start", exact.smoothed_state[:, 0], exact.smoothed_state_cov[..., 0]),
        ("end", exact.predicted_state[:, -1], exact.predicted_state_cov[..., -1]),
    ]:
        for scale, results in (unit, fitted(name, unit)), (1, exact):
            model = from_fit(results, anchor=anchor)
            assert_allclose(model.mean0 / scale, mean, rtol=0, atol=1e-7 * cov.max() ** 0.5)
            assert_allclose(model.P0 / scale**2, cov, rtol=0, atol=1e-7 * cov.max())


def test_a_drift_has_the_variance_of_a_mean():
    model = from_fit(fitted("a fixed drift"), anchor="start")
    steps = np.diff(np.log(MACRO.m1))
    assert_allclose(model.P0, np.diag([0, 1.6e-4 / len(steps)]), rtol=1e-9, atol=0)
    first = pkf.KalmanFilter(model).filter(np.log(MACRO.m1)).iloc[0]
    assert_allclose(first, [np.log(MACRO.m1[0]), steps.mean()])


@pytest.mark.parametrize("unit", [1, 1e-12, 1e12])
def test_regressors_in_the_state_against_least_squares(unit):
    y = np.r_[np.nan, ref.series(steps=100)[1:, 0]]
    results = UC(y, "llevel", exog=unit * U, mle_regression=False).filter([2, 0.3], cov_type="none")
    X, k = np.c_[np.ones(99), U[1:]], np.arange(1, 100)
    weights = X.T @ np.linalg.inv(2 * np.eye(99) + 0.3 * np.minimum.outer(k, k))
    model, units = from_fit(results, anchor="start"), np.array([1, unit])
    assert_allclose(model.P0 * np.outer(units, units), np.linalg.inv(weights @ X))
    assert_allclose(model.mean0 * units, np.linalg.solve(weights @ X, weights @ y[1:]))


def test_a_diffuse_prior_one_step_early():
    y, found = ref.series()[:, 0], []
    for early in False, True:
        model = UC(y, "lltrend")
        model.ssm.timing_init_filtered = early
        found.append(from_fit(model.filter([1, 0.5, 0.1], cov_type="none"), anchor="start"))
    assert_allclose(found[1].P0, found[0].P0)
    assert_allclose(found[1].mean0, found[0].mean0)


def test_a_known_prior_one_step_early():
    model = SARIMAX(MACRO.infl[:9], order=(1, 0, 0), measurement_error=True)
    model.ssm.initialize_known([4], [[0.5]])
    model.ssm.timing_init_filtered = True
    prior = np.array([[0.8**2 * 0.5 + 2]])
    on_time = SARIMAX(MACRO.infl[:9], order=(1, 0, 0), measurement_error=True)
    on_time.ssm.initialize_known([0.8 * 4], prior)
    found = from_fit(model.filter([0.8, 3, 2], cov_type="none"), anchor="start")
    expected = on_time.smooth([0.8, 3, 2], cov_type="none")
    assert_allclose(found.mean0, expected.smoothed_state[:, 0])
    assert_allclose(found.P0, expected.smoothed_state_cov[..., 0])


def test_the_anchors_count_both_intercepts():
    model = SARIMAX(GDP, MACRO.unemp, (1, 1, 0), trend="c", use_exact_diffuse=True)
    results = model.smooth([0.005, -0.02, 0.3, 7e-5], cov_type="none")
    assert_allclose(from_fit(results, anchor="start").mean0, results.smoothed_state[:, 0])


def test_a_state_that_a_noiseless_sensor_has_read_has_no_variance():
    assert not from_fit(fitted("airline"), anchor="end").P0[:13].any()


def test_the_end_goes_on_as_the_fit_would():
    results = SARIMAX(CO2[:300], **AIRLINE).filter([-0.4, -0.85, 0.09], cov_type="none")
    model, later = from_fit(results, anchor="end"), CO2[300:].mask(np.arange(226) % 50 > 30)
    expected = results.extend(later).filtered_state.T
    assert_allclose(pkf.KalmanFilter(model).filter(later), expected, atol=1e-3)  # its prior is 1e6
    ahead = model.to_readings(pkf.KalmanFilter(model).stream().forecast(9))
    assert_allclose(ahead[:, 0], results.forecast(9), atol=1e-3)


@pytest.mark.parametrize("anchor", ["start", "end"])
@pytest.mark.parametrize(
    ("make", "states"),
    [
        (lambda: UC([1.0], "lltrend").filter([1, 1, 1], cov_type="none"), "1"),
        (lambda: UC([np.nan] * 9, "llevel").filter([1, 1], cov_type="none"), "0"),
        (lambda: UC(GDP, "llevel", freq_seasonal=[{"period": 4}]).filter([1, 1, 1]), "4"),
    ],
)
def test_readings_that_do_not_pin_the_state_down(make, states, anchor):
    with pytest.raises(ValueError, match=rf"pin the state down.*{states}\] unknown"):
        from_fit(make(), anchor=anchor)


def test_a_first_state_that_stays_unknown_may_be_forgotten_by_the_end():
    results = SARIMAX(GDP, order=(0, 1, 1), enforce_stationarity=False).filter([0.3, 1e-4])
    with pytest.raises(ValueError, match="pin the state down"):
        from_fit(results, anchor="start")
    assert_allclose(from_fit(results, anchor="end").mean0, results.predicted_state[:, -1], 1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "diffuse prior.*anchor='end'.*anchor='start'"),
        ({"mean0": 1}, "diffuse prior.*anchor="),
        ({"anchor": "middle"}, "anchor must be 'start' or 'end', not 'middle'"),
        ({"anchor": "end", "P0": 1}, "either anchor or those"),
        ({"anchor": "start", "mean0": 0}, "either anchor or those"),
    ],
)
def test_bad_priors(options, message):
    with pytest.raises(ValueError, match=message):
        from_fit(fitted("a fixed drift"), **options)


@pytest.mark.parametrize(
    ("make", "params", "later"),
    [
        (lambda y: sm.tsa.ARIMA(y, order=(1, 1, 0), trend="t"), [0.1, 0.6, 0.5], {}),
        (lambda y: SARIMAX(y, order=(1, 1, 0), trend="ct"), [0.1, 1e-3, 0.6, 0.5], {}),
        (lambda y: SARIMAX(y, np.zeros(100), (1, 1, 0)), [3, 0.6, 0.5], {"exog": U[:6]}),
        (lambda y: UC(y, "llevel", exog=U), [1, 1, 3], {"exog": U[:6]}),
        (lambda y: SARIMAX(y, U, **AIRLINE), [3, -0.4, -0.85, 0.09], {"exog": U[:6]}),
    ],
)
def test_a_trend_or_a_regressor_goes_on_by_extend(make, params, later):
    fit = make(CO2[100:200]).filter(params, cov_type="none")
    assert from_fit(fit, anchor="start").steps == 100
    with pytest.raises(ValueError, match=r"varies in time.*fit\.extend\(.*exog") as said:
        from_fit(fit, anchor="end")
    advice = str(said.value).split(": ")[1].split(")). ")[0] + ", **later))"
    model = eval(advice, {"Model": pkf.Model, "np": np, "fit": fit, "steps": 6, "later": later})
    ahead = model.to_readings(pkf.KalmanFilter(model).stream().forecast(6))
    assert_allclose(ahead[:, 0], fit.forecast(6, **later))
    y = CO2[200:206]
    assert_allclose(pkf.KalmanFilter(model).filter(y), fit.extend(y, **later).filtered_state.T)


@pytest.mark.parametrize("name", ["airline", "seasonal AR", "log GDP"])
def test_statsmodels_rounding_is_no_mistake(name):
    results = fitted(name)
    P = results.predicted_state_cov[..., -1]
    assert_allclose(from_fit(results.extend([np.nan])).P0, P, atol=1e-3 * P.max())


def test_a_model_with_no_state_space_is_shown_one():
    results = sm.tsa.ETSModel(pd.Series(ref.series()[:, 0])).smooth([0.5, 0])
    with pytest.raises(ValueError, match=r"statespace\.ExponentialSmoothing"):
        from_fit(results)
