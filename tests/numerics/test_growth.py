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
from pkf._model.model import needs_factors
from pkf._replaceable import without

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


SMALL = pkf.Model([[0.9, 0.3], [-0.2, 0.6]], [1, 1], 1, 1, 1)


def beside(*models):
    names = "A", "C", "Q", "R", "P0"
    return pkf.Model(*(linalg.block_diag(*(getattr(m, name) for m in models)) for name in names))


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


def test_beyond_float64_it_is_refused_and_the_schur_form_mends_it():
    model = lowpass(12, 0.03)
    for call in PKF(model).design, PKF(model).stream, lambda n: PKF(model).filter(np.zeros(n)):
        with pytest.raises(ValueError, match=r"powers of the model's A grow.*Schur form"):
            call(STEPS)
    T, Z = linalg.schur(model.A)
    assert_real_error(PKF(pkf.Model(T, model.C @ Z, np.outer(Z[0], Z[0]), model.R, 0)))


def test_a_pull_that_magnifies_the_growth_is_right_until_it_is_refused():
    assert_real_error(pkf.TrackingFilter(highpass(8, 0.05)))
    with pytest.raises(ValueError, match=r"the leash's pull grow.*Schur form"):
        assert pkf.TrackingFilter(highpass(6, 0.01)).design(STEPS).cost > 0


def test_other_models_keep_their_covariances():
    ordinary = [*MODELS.values(), ref.pendulums(), ref.constant_acceleration(9), lowpass(4, 0.1)]
    assert not any(map(needs_factors, [*ordinary, ref.stable_model(radius=3)]))


def test_the_steady_state():
    f = pkf.OptimalPerceptualFilter(FORMS[1], "steady")
    design = f.design(1000)
    assert design.mse[-1] == pytest.approx(design.lower_bound, rel=3e-3)
    assert_real_error(f, 150)


@pytest.mark.parametrize("weights", ["total", "steady"])
def test_state_weights_are_a_change_of_units(weights):
    model = beside(FORMS[0], SMALL)
    units = np.r_[np.full(6, 2.0**-34), 1, 8]  # the companion form then counts as much as the rest
    expected = PKF(with_states(model, np.diag(units)), weights).design(STEPS).cost
    found = PKF(model, weights, state_weights=units**2).design(STEPS).cost
    assert found == pytest.approx(expected, rel=ROUNDING)
    ignored = np.einsum("kii,i", PKF(model, weights).design(STEPS).error_cov, units**2).mean()
    assert ignored > 1.02 * found


@pytest.mark.parametrize("root", [2, 5])
@pytest.mark.parametrize("model", [lowpass(12, 0.1), lowpass(8, 0.05)])
@pytest.mark.parametrize("varies", [False, True])
def test_an_unstable_state_hides_no_growth(model, root, varies):
    both = beside(model, pkf.Model(root, 1, 1, 1, 1))
    both = replace(both, A=np.tile(both.A, (60, 1, 1))) if varies else both
    found = np.einsum("kii->k", PKF(both).design(60).error_cov[:, :-1, :-1])
    assert_allclose(found, exact.one_sensor_pkf_error(model, np.ones(60)), rtol=ROUNDING)


@pytest.mark.parametrize("kind", [PKF, pkf.OptimalPerceptualFilter])
@pytest.mark.parametrize("weights", ["total", "steady"])
@pytest.mark.parametrize("T", [np.array([[1, 2], [-1, 3]]), np.eye(2)])
def test_a_state_that_does_not_count_is_still_followed(kind, weights, T):
    first, second = np.linalg.inv(T)
    block = with_states(pkf.Model(np.diag([0.9, 0.8]), np.eye(2), 1, 1, 1), T)
    W = linalg.block_diag(FORMS[0].C.T @ FORMS[0].C, np.outer(first, first))
    error = kind(beside(FORMS[0], block), weights, state_weights=W).design(60).error_cov
    alone = PKF(pkf.Model(0.8, 1, 1, 1, 1)).design(60).mse
    assert_allclose(second @ error[:, 6:, 6:] @ second, alone, rtol=1e-3)


@pytest.mark.parametrize("kind", [PKF, pkf.OptimalPerceptualFilter])
def test_a_state_of_zero_weight_is_still_followed(kind):
    hidden = pkf.Model(0.8, 1, 1, 1, 1)
    error = kind(beside(FORMS[0], hidden), state_weights=[1e-20] * 6 + [0]).design(60).error_cov
    assert_allclose(error[:, 6, 6], PKF(hidden).design(60).mse, rtol=1e-3)


def test_the_floor_leaves_a_weight_that_cancels_as_it_is():
    b, a = signal.butter(3, [0.01, 0.03], "band")
    A, B, C, _ = signal.tf2ss(b / b[0], a)
    model, C = pkf.Model(A, b[0] * C, B @ B.T, 1e-3, 0), b[0] * C
    expected = exact.one_sensor_pkf_error(model, np.ones(200), C).mean()
    assert PKF(model, state_weights=C.T @ C).design(200).cost == pytest.approx(expected, rel=1e-3)


@pytest.mark.also_plain
def test_the_warmup_ends_where_exact_arithmetic_does():
    model, steps = replace(FORMS[2], P0=1), 100
    B = exact.leash_costs(model, model.C / (9 * model.R.item()) ** 0.5, 4 * steps)[:steps]
    resets = np.arange(steps) <= np.argmax(exact.expected_costs(model, B) <= 30 * model.n)
    assert resets.sum() == 24
    design = pkf.TrackingFilter(model).design(steps)
    assert ((design.mse == pkf.KalmanFilter(model).design(steps).mse) == resets).all()
    stream, y = pkf.TrackingFilter(model).stream(steps), model.simulate(steps, rng=0)[1]
    assert [np.array_equal(stream.step(y_k), stream.mean) for y_k in y] == list(resets)


WALK = pkf.Model([[3, -3, 1], [1, 0, 0], [0, 1, 0]], [1, 0, 0], [1, 0, 0], 1, 1)


@ref.may_stray
def test_the_recursion_in_factors_stops_where_it_has_settled():
    f, y = PKF(WALK, leash=[3, np.inf, np.inf]), WALK.simulate(600, rng=0)[1]
    assert needs_factors(WALK)
    assert len(f._plan(10_000).costs.starts) < 200
    with without():
        expected = PKF(WALK, leash=f.leash).filter(y, rng=0)
    assert_allclose(f.filter(y, rng=0), expected, rtol=1e-10, atol=1e-9)


def test_moderate_growth_is_judged_without_running_through_the_steps(monkeypatch):
    monkeypatch.delattr("pkf._numerics.growth.propagate_roots")
    assert np.isfinite(pkf.KalmanFilter(replace(WALK)).log_likelihood(np.ones(9)))


def test_a_horizon_that_ends_before_the_growth_is_taken():
    f = pkf.KalmanFilter(lowpass(12, 0.03))
    assert f.design(10).cost > 0
    varying = pkf.KalmanFilter(replace(f.model, A=np.tile(f.model.A, (STEPS, 1, 1))))
    with pytest.raises(ValueError, match="powers of the model's A grow"):
        varying.design(STEPS)


@pytest.mark.also_plain
@pytest.mark.parametrize("discount", [1, 0.6])
@pytest.mark.parametrize("alpha", [np.ones(40), np.linspace(0.05, 1, 40) ** 2])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"state_weights": [[2.5, 1, 0], [1, 0.7, 0], [0, 0, 0.01]]},  # its binary exponent is odd
        {"leash": 0.7},
        {"leash": [3, 9, np.inf]},
    ],
)
def test_factors_give_what_matrices_do_on_an_ordinary_model(discount, alpha, options):
    rng = np.random.default_rng(0)
    A, C = rng.normal(size=(40, 3, 3)) / 2, rng.normal(size=(2, 3))
    plain, forced = (pkf.Model(A, C, [1, 2, 0.5], 1, 3) for _ in range(2))
    vars(forced)["_needs_factors"] = True
    found, expected = (PKF(m, alpha, discount, **options).design(40) for m in (forced, plain))
    assert_allclose(found.error_cov, expected.error_cov, rtol=1e-8, atol=1e-9)
    assert_allclose(found.divergence, expected.divergence, rtol=1e-8, atol=1e-9)
    if "leash" not in options:  # only the optimal filter's bound reads the scale of B
        found, expected = (
            pkf.OptimalPerceptualFilter(m, alpha, **options).design(40) for m in (forced, plain)
        )
        assert found.lower_bound == pytest.approx(expected.lower_bound, rel=1e-5)
