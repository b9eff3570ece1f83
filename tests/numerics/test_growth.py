"""Companion forms, whose powers of A grow by many orders of magnitude before they decay."""

from dataclasses import replace

import exact
import numpy as np
import pytest
import reference as ref
from hard_models import MODELS, with_states
from numpy.testing import assert_allclose
from scipy import linalg, signal

import pkf
from pkf._model import needs_factors

PKF, STEPS = pkf.PerceptualKalmanFilter, 300
ROUNDING = 1e-4  # these grow by up to 1e9, and each step sums terms a thousand times its result


def lowpass(order, cutoff):
    b, a = signal.butter(order, cutoff)
    A, B, C, _ = signal.tf2ss(b / b[0], a)  # it would warn of so small a numerator
    return pkf.Model(A, b[0] * C, B @ B.T, 1e-3, 0)


def highpass(order, cutoff):
    """The transposed form, in which the noise's own effect cancels too. Its Q is exact."""
    A, B, C, _ = signal.tf2ss(*signal.butter(order, cutoff, "high"))
    C = C.astype("f4").astype(float)
    return pkf.Model(A.T, B.T, C.T @ C, 1e-3, 0)


FORMS = [lowpass(6, 0.01), lowpass(8, 0.03), lowpass(10, 0.05), highpass(7, 0.04)]
forms = pytest.mark.parametrize("model", FORMS)


def assert_real_error(f, steps=STEPS):
    x, y = f.model.simulate(steps, 2000, rng=0)
    squared = np.sum((x - f.filter(y, rng=0)) ** 2, axis=2)[:, 9::10]
    miss = squared.mean(axis=0) - f.design(steps).mse[9::10]
    assert (np.abs(miss) < 4.5 * squared.std(axis=0) / 2000**0.5).all()


@forms
@pytest.mark.parametrize("alpha", [np.ones(STEPS), np.eye(STEPS)[-1]])
def test_the_pkf_against_exact_arithmetic(model, alpha):
    expected = np.average(exact.one_sensor_pkf_error(model, alpha), weights=alpha)
    design = PKF(model, alpha).design(STEPS)
    assert design.cost == pytest.approx(expected, rel=ROUNDING)
    for cov in design.error_cov, design.unutilized_cov:
        assert (np.einsum("kii->ki", cov) >= 0).all()


@pytest.mark.also_plain
@ref.may_stray
@pytest.mark.parametrize("model", FORMS[1::2])
@pytest.mark.parametrize(
    "make",
    [
        pkf.KalmanFilter,
        pkf.FramewiseFilter,
        PKF,
        lambda model: PKF(model, realism=0.5, leash=1e7),
        lambda model: pkf.LinearPerceptualFilter(model, 0),
        lambda model: pkf.TrackingFilter(model, 1e7, temperature=0.5),
    ],
)
def test_every_design_has_its_filters_real_error(make, model):
    assert_real_error(make(model), 150)


def test_so_has_the_optimal_filters_design():
    assert_real_error(pkf.OptimalPerceptualFilter(FORMS[0]), 100)


def test_an_a_that_varies_and_states_in_any_units():
    expected = exact.one_sensor_pkf_error(FORMS[0], np.ones(STEPS))
    varying = replace(FORMS[0], A=np.tile(FORMS[0].A, (STEPS, 1, 1)))
    assert_allclose(PKF(varying).design(STEPS).mse, expected, rtol=ROUNDING)
    scaled = with_states(FORMS[0], np.diag(64.0 ** np.arange(6)))
    expected = exact.one_sensor_pkf_error(scaled, np.ones(STEPS))
    assert_allclose(PKF(scaled).design(STEPS).mse, expected, rtol=ROUNDING)


@ref.may_stray
@forms
@pytest.mark.parametrize("leash", [None, 1e7])
def test_an_endless_stream_is_a_long_horizon(model, leash):
    f, y = PKF(model, leash=leash), model.simulate(2000, rng=0)[1]
    expected = f.filter(y, rng=0)[:100]
    found = ref.feed(f.stream(rng=0), y[:100])
    assert_allclose(found, expected, atol=ROUNDING * np.abs(expected).max())


def test_beyond_float64_it_warns_and_the_schur_form_mends_it():
    model = lowpass(12, 0.03)
    for call in PKF(model).design, PKF(model).stream, lambda n: PKF(model).filter(np.zeros(n)):
        with pytest.warns(RuntimeWarning, match="powers of A grow.*Schur form") as said:
            call(STEPS)
        assert [w.filename for w in said] == [__file__]
    T, Z = linalg.schur(model.A)
    assert_real_error(PKF(pkf.Model(T, model.C @ Z, np.outer(Z[0], Z[0]), model.R, 0)))


def test_a_pull_that_magnifies_the_growth_warns():
    with pytest.warns(RuntimeWarning, match="the leash's pull grow.*Schur form"):
        assert pkf.TrackingFilter(highpass(6, 0.01)).design(STEPS).cost > 0


def test_other_models_keep_their_covariances():
    ordinary = [*MODELS.values(), ref.pendulums(), ref.constant_acceleration(9), lowpass(4, 0.1)]
    assert not any(map(needs_factors, [*ordinary, ref.stable_model(radius=3)]))


def test_the_steady_state_and_state_weights():
    model = FORMS[1]
    f = pkf.OptimalPerceptualFilter(model, "steady")
    design = f.design(1000)
    assert design.mse[-1] == pytest.approx(design.lower_bound, rel=3e-3)
    assert_real_error(f, 150)
    weighted, plain = PKF(model, state_weights=np.eye(8)[-1]), PKF(model)
    assert weighted.design(STEPS).cost <= plain.design(STEPS).error_cov[:, -1, -1].mean() * (
        1 + ROUNDING
    )
