"""Every built-in filter on every hard model, held to the same checks. Then some known values."""

from functools import cache
from itertools import product
from types import SimpleNamespace

import checks
import exact
import numpy as np
import pytest
import reference as ref
from hard_models import FILTERS, MODELS, STEPS, TURN, TWO_MODES, UNSTABLE, regression, with_states
from numpy.testing import assert_allclose

import pkf
from pkf._replaceable import without

pytestmark = ref.may_stray
Kalman, PKF, Optimal = pkf.KalmanFilter, pkf.PerceptualKalmanFilter, pkf.OptimalPerceptualFilter
SHORT, LONG = 10, STEPS
TOLERANCE = 1e-4  # a reading is rounded to 1e-16 of its terms, which may be 1e11 times its noise
SOLVER = 3e-3  # the optimal cost is flat at its least, so this is the root of a gap of 1e-5

# What docs/reference.md states as limits: a model, a filter, and the check that it does not pass.
LIMITS = {
    ("a stable mode beside an unstable one", "pkf, terminal", "mixed sensors"),
    *((model, "tracking", "two models") for model in MODELS),  # they share one warm-up
}


@cache
def case(model, steps, lossy):
    return checks.Case(MODELS[model], steps, lossy)


def hold(check, model, name, steps, lossy):
    if (model, name, steps) == ("a stiff system at uneven times", "pkf, terminal", LONG):
        pytest.skip("B loses two directions, so only the cost is right: that has its own test")
    misses = check(case(model, steps, lossy), FILTERS[name])
    tolerance = SOLVER if name == "optimal" else TOLERANCE
    failed = {what: miss for what, miss in misses.items() if not miss < tolerance}
    assert not {what: miss for what, miss in failed.items() if (model, name, what) not in LIMITS}


def each_filter(*more):
    """A short run and a long lossy one. Both are short for the two slowest filters."""
    runs = [(name, SHORT, False) for name in FILTERS]
    runs += [(name, SHORT if name in ("linear", "optimal") else LONG, True) for name in FILTERS]
    return pytest.mark.parametrize(("name", "steps", "lossy"), [*runs, *more])


@pytest.mark.also_plain
@pytest.mark.parametrize("lossy", [False, True])
@pytest.mark.parametrize("steps", [SHORT, LONG])
@pytest.mark.parametrize("model", MODELS)
def test_kalman_against_exact_arithmetic(model, steps, lossy):
    misses = checks.against_exact_arithmetic(case(model, steps, lossy))
    assert all(miss < TOLERANCE for miss in misses.values()), misses


@each_filter(*[(name, LONG, False) for name in ("kalman", "pkf", "tracking")])  # these can settle
@pytest.mark.parametrize("model", MODELS)
def test_every_route_gives_the_same_estimates(model, name, steps, lossy):
    hold(checks.between_routes, model, name, steps, lossy)


@each_filter()
@pytest.mark.parametrize("model", MODELS)
def test_every_form_of_a_model_has_the_same_error(model, name, steps, lossy):
    hold(checks.between_forms, model, name, steps, lossy)


@pytest.mark.parametrize("kind", [pkf.FramewiseFilter, PKF, Optimal])
@pytest.mark.parametrize("model", MODELS)
def test_with_one_state_weighted(model, kind):
    """Every route agrees, and that state's error is no more than with the plain sum."""
    lossy, W = case(model, SHORT, True), np.eye(MODELS[model].n)[-1]
    options = {"schedule": lossy.observed} if kind is Optimal else {}
    f = kind(lossy.model, state_weights=W, **options)
    misses = checks.between_routes(lossy, lambda *_: f)
    assert max(misses.values()) < (SOLVER if kind is Optimal else TOLERANCE), misses
    rival = (PKF if kind is Optimal else kind)(lossy.model).design(SHORT, lossy.observed)
    plain = rival.error_cov[:, -1, -1].mean()
    assert f.design(SHORT, lossy.observed).cost <= plain * (1 + TOLERANCE)


def has_steady_state(model):
    constant = max(X.ndim for X in (model.A, model.C, model.Q, model.R)) == 2
    return constant and np.abs(np.linalg.eigvals(model.A)).max() < 1 - 1e-9


@pytest.mark.parametrize("kind", [PKF, Optimal])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("model", [name for name in MODELS if has_steady_state(MODELS[name])])
def test_in_the_steady_state(model, weighted, kind):
    lossy, W = case(model, LONG, True), np.eye(MODELS[model].n)[-1] if weighted else None
    f = kind(lossy.model, "steady", state_weights=W)
    misses = checks.between_routes(lossy, lambda *_: f)
    assert max(misses.values()) < TOLERANCE, misses
    plain = PKF(lossy.model, "steady", state_weights=W).design(LONG).cost
    assert f.design(LONG).cost <= 1.01 * plain


LAST, GROWING = np.eye(256)[-1], 2.0 ** np.arange(256)


@pytest.mark.parametrize(
    ("model", "alpha"),
    [(TWO_MODES, LAST), (TWO_MODES, GROWING), (with_states(UNSTABLE, TURN), np.ones(256))],
)
def test_a_direction_that_b_loses_is_still_followed(model, alpha):
    expected, f = exact.pkf_error(model, alpha), PKF(model, alpha)
    assert_allclose(f.design(256).mse, expected, rtol=1e-6)  # rounding, over the floor of 1e-9
    y = np.random.default_rng(0).normal(size=(256, 2))
    assert_allclose(ref.feed(f.stream(rng=0), y)[:50], f.filter(y, rng=0)[:50], atol=1e-5)


def test_the_cost_is_right_where_b_loses_two_directions():
    stiff = case("a stiff system at uneven times", LONG, True)
    forms = stiff.model, checks.rotated(stiff), checks.mixed(stiff)
    costs = [PKF(model, "terminal").design(LONG, stiff.observed).cost for model in forms]
    with without():
        plain = PKF(stiff.model, "terminal").design(LONG, stiff.observed).cost
    assert_allclose(costs, plain, rtol=1e-6)


def test_the_optimal_filter_spends_what_is_worth_nothing_to_keep():
    model = pkf.Model(0.9, 1, 1, 1, 1)  # with one state, the PKF is the optimum
    mse, expected = Optimal(model, "terminal").design(256).mse, exact.pkf_error(model, LAST)
    assert_allclose(mse, expected, rtol=1e-6)
    mse = Optimal(TWO_MODES, "terminal").design(256).mse
    assert mse.mean() == pytest.approx(1.218, rel=0.02)


k, six = np.arange(100), np.ones(6)
VAST = 1e8 * np.array([108, 107, 108, 107, 106, 109]), 1e5 * np.array([10, 17, 17, 16, 19, 19])


@pytest.mark.also_plain
@pytest.mark.parametrize(
    ("model", "y", "slope", "log_likelihood"),
    [
        (regression([k**0, 1.7e9 + k], 1e20), 3 + 0.02 * k + np.sin(k), 0.0191248, -170.887),
        (regression([*VAST, six], 1e14), [12, 13, 29, 21, 16, 18], 7.30248e-6, -166.800),
    ],
)
def test_a_regression_on_vast_numbers(model, y, slope, log_likelihood):
    assert Kalman(model).filter(y)[-1, 1] == pytest.approx(slope, rel=1e-5)
    assert Kalman(model).log_likelihood(y) == pytest.approx(log_likelihood, abs=1e-3)


@pytest.mark.also_plain
def test_a_regression_with_correlated_errors_keeps_learning():
    C = np.c_[six, 1e6 * np.array([2, 2.1, 2.3, 2.2, 2.4, 2.5])][:, None]
    f = Kalman(pkf.Model(np.diag([0.5, 1]), C, Q=[1, 0], R=0, P0=[4 / 3, 1e14]))
    assert f.filter([41, 41.5, 46.9, 44.2, 47.1, 50.6])[-1, 1] == pytest.approx(
        2.015992e-5, rel=1e-6
    )
    assert f.design(6).P[-1, 1, 1] ** 0.5 == pytest.approx(3.1227e-7, rel=1e-4)


def test_the_framewise_filter_takes_no_rounding_for_information():
    f = pkf.FramewiseFilter(pkf.constant_velocity(2, 1, [[4, 1], [1, 4]], 100, dt=1))
    y = np.c_[k[:8], k[:8]].astype(float)
    y[1:4, 0] = np.nan
    with without():
        plain = f.filter(y, rng=0)
    for found in f.filter(y, rng=0), ref.feed(f.stream(8, rng=0), y):
        assert_allclose(found, plain, atol=1e-9)


@pytest.mark.parametrize("s", [1e-150, 1e-80, 1e80, 1e150])
def test_the_pkf_in_any_unit(s):
    found = PKF(pkf.Model(0.9, 1, s**2, s**2, s**2)).filter(s * np.array([1, 2, 3]), rng=0)
    assert_allclose(found[:, 0] / s, [0.7071, 1.6359, 2.6042], atol=5e-5)


@pytest.mark.parametrize(
    ("name", "s"),
    [
        *product(["kalman", "framewise", "pkf"], [1e-150, 1e-130, 1e130, 1e150]),
        *product(
            ["pkf, leashed", "tracking"], [1e-130, 1e130]
        ),  # a leash ends at its `MAX_EXPONENT`
    ],
)
@pytest.mark.parametrize(("A", "C"), [(0.8, 1), (0.8 * TURN, [1, 0]), (0.8 * TURN, TURN)])
def test_a_stream_in_any_unit(A, C, name, s):
    def make(s):
        return FILTERS[name](pkf.Model(A, C, s**2, 2 * s**2, s**2), SimpleNamespace(length=3 * s))

    y = make(1).model.simulate(20, rng=0)[1]
    found = ref.feed(make(s).stream(20, rng=0), s * y)
    assert_allclose(found / s, make(1).filter(y, rng=0), atol=1e-9)
