"""The shortcuts against `pkf.paper`, which takes none of them, and against the plain code."""

from functools import cache
from itertools import product
from pathlib import Path

import exact
import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose

import pkf
from pkf._numerics.linalg import triangular
from pkf._replaceable import SHORTCUTS, without
from pkf._shortcuts import sweeps

pytestmark = ref.may_stray
STEPS = 550  # more than the longest stretch of a recursion
BLOCK_SIZE = "_engine.batch.BLOCK_SIZE"
OFFERED = {plain: list(shortcuts) for plain, shortcuts in SHORTCUTS.items()}
MODELS = {
    "stable": ref.stable_model(mean0=[1, 2], drive=[0.1, 0], bias=3),
    "slow": ref.stable_model(radius=0.9995, Q=1e-5),
    "unstable": ref.stable_model(radius=1.002),
    "never forgets": ref.stable_model(A=np.eye(2)),
    "noiseless sensor": ref.stable_model(R=0),
    "two sensors": ref.stable_model(C=[[1, 0], [1, 1]], R=[[1, 0.3], [0.3, 2]]),
}


@cache
def textbook(name, loss):
    """Readings, and the Kalman estimates, P, Pi and the PKF's output without its noise."""
    model = MODELS[name]
    y = model.simulate(STEPS, rng=0)[1]
    y[np.random.default_rng(0).random(y.shape) < loss] = np.nan
    y[375:405] = np.nan
    result = pkf.paper.run(model, y, rng=ref.Silent())
    return y, result.xstar, result.P, result.Pi, result.xhat


def assert_same(found, expected):
    assert_allclose(found, expected, rtol=0, atol=1e-9 * np.abs(expected).max())


@pytest.mark.parametrize("loss", [0, 0.1])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("setting", [{}, {BLOCK_SIZE: 1500}])
def test_shared_gains_blocks_and_banded_solves(name, loss, setting, monkeypatch):
    for target, value in setting.items():
        monkeypatch.setattr(f"pkf.{target}", value)
    y, xstar, P, Pi, xhat = textbook(name, loss)
    kalman, f = pkf.KalmanFilter(MODELS[name]), pkf.PerceptualKalmanFilter(MODELS[name])
    if BLOCK_SIZE not in setting:  # a design takes no blocks
        assert_same(kalman.design(STEPS, ~np.isnan(y)).P, P)
        assert_same(f.design(STEPS, ~np.isnan(y)).Pi, Pi)
    assert_same(kalman.filter(y), xstar)
    assert_same(f.filter(y, ref.Scripted(np.zeros((STEPS, 2, 1)))), xhat)


@pytest.mark.parametrize("loss", [0, 0.1])
@pytest.mark.parametrize("name", MODELS)
def test_lean_and_settled_live_steps(name, loss):
    y, xstar, P, _, xhat = textbook(name, loss)
    stream = pkf.KalmanFilter(MODELS[name]).stream()
    assert_same(ref.feed(stream, y), xstar)
    assert_same(stream.cov, P[-1])
    stream = pkf.PerceptualKalmanFilter(MODELS[name]).stream(STEPS, ref.Silent())
    assert_same(ref.feed(stream, y), xhat)


@pytest.mark.parametrize(("n", "m"), [(4, 2), (3, 5), (30, 1), (40, 20), (26, 30)])
def test_polar_factors_of_every_shape(n, m):
    rng = np.random.default_rng(0)
    A, C = np.linalg.qr(rng.normal(size=(n, n)))[0] * 0.9, rng.normal(size=(m, n))
    model = pkf.Model(A, C / np.sqrt(n), ref.random_cov(rng, n) + np.eye(n), 1, 1)
    y = model.simulate(8, rng=0)[1]
    y[3:][rng.random((5, m)) < 0.4] = y[6] = np.nan
    f, xhat = pkf.PerceptualKalmanFilter(model), pkf.paper.run(model, y, rng=ref.Silent()).xhat
    assert_allclose(f.filter(y, ref.Silent()), xhat, atol=1e-7)
    assert_allclose(ref.feed(f.stream(8, ref.Silent()), y), xhat, atol=1e-7)


@pytest.mark.parametrize("C", [[[1, 0], [1, 1]], [[1, 0], [2, 0]], [[1, 0], [0, 0], [0, 1]]])
@pytest.mark.parametrize("Q", [1, [0, 1]])
def test_live_updates_by_several_sensors(C, Q):
    model = ref.stable_model(radius=0.7, C=C, Q=Q, R=1)
    y = model.simulate(200, rng=0)[1]
    y[np.random.default_rng(0).random(y.shape) < 0.3] = np.nan
    f = pkf.PerceptualKalmanFilter(model)
    paper = pkf.paper.run(model, y, rng=ref.Silent())
    assert_allclose(ref.feed(f.stream(200, ref.Silent()), y), paper.xhat, atol=1e-7)
    assert_same(ref.feed(f.stream(200, rng=0), y), f.filter(y, rng=0))


def test_what_a_dead_sensor_would_have_read_does_not_leak():
    rng = np.random.default_rng(0)
    A, C = rng.normal(size=(5, 5)) / 4, rng.normal(size=(4, 5))
    y = rng.normal(size=(30, 4))
    y[:, 1] = np.nan
    f = pkf.PerceptualKalmanFilter(pkf.Model(A, C * np.c_[[1, 1e14, 1, 1]], 1, 1, 1))
    xhat = pkf.paper.run(pkf.Model(A, C, 1, 1, 1), y, rng=ref.Silent()).xhat
    assert_allclose(ref.feed(f.stream(30, ref.Silent()), y), xhat, atol=1e-7)


def test_gains_that_stood_still_follow_a_later_change_of_the_model(monkeypatch):
    monkeypatch.setattr("pkf._engine.batch.BLOCK_SIZE", 100)
    model = pkf.Model(0, 1, 1, np.repeat([1, 9], 50), 1)
    y = model.simulate(100, rng=0)[1]
    assert_same(pkf.KalmanFilter(model).filter(y), pkf.paper.run(model, y).xstar)


@pytest.mark.parametrize("name", ["stable", "slow", "unstable"])
def test_framewise_sharing_changes_nothing(name, monkeypatch):
    f, y = pkf.FramewiseFilter(MODELS[name]), textbook(name, 0)[0]
    shared = f.filter(y, rng=0)
    monkeypatch.setattr("pkf._engine.batch.BLOCK_SIZE", 3000)
    with without("all_at_once"):
        assert_same(shared, f.filter(y, rng=0))


def test_settling_spares_steps():
    assert len(pkf.PerceptualKalmanFilter(MODELS["stable"]).design(100_000)._kalman.L) < 400


def test_a_large_model_against_dense_conditioning():
    rng = np.random.default_rng(0)
    model = pkf.Model(rng.normal(size=(40, 40)) / 12, rng.normal(size=(20, 40)), 1, 1, 1)
    y = model.simulate(6, rng=0)[1]
    y[rng.random(y.shape) < 0.2] = np.nan
    assert_same(pkf.KalmanFilter(model).filter(y), ref.condition(model, y)[0])
    cov = ref.output_law(pkf.PerceptualKalmanFilter(model), 6, ~np.isnan(y))[1]
    assert_same(cov, ref.joint(model, 6)[2])


def six_filters(model):
    kinds = [pkf.KalmanFilter, pkf.FramewiseFilter, pkf.PerceptualKalmanFilter]
    filters = [kind(model) for kind in kinds] + [pkf.PerceptualKalmanFilter(model, leash=3)]
    filters += [pkf.TrackingFilter(model, 3, temperature) for temperature in (0, 0.5)]
    return [*filters, pkf.LinearPerceptualFilter(model, 0), pkf.OptimalPerceptualFilter(model)]


def test_every_shortcut_is_taken_and_changes_nothing():
    taken = set()

    def watched(shortcut):
        def call(*arguments):
            result = shortcut(*arguments)
            taken.update([shortcut] if result is not None else [])
            return result

        return call

    small, rng = MODELS["two sensors"], np.random.default_rng(0)
    large = pkf.Model(rng.normal(size=(20, 20)) / 9, rng.normal(size=(9, 20)), 1, 1, 1)
    larger = pkf.Model(rng.normal(size=(40, 40)) / 9, rng.normal(size=(9, 40)), 1, 1, 1)
    long = textbook("two sensors", 0.1)[0]
    clocked = pkf.constant_velocity(1, 1, 1, 1, dt=1)
    y, many = small.simulate(120, rng=0)[1], small.simulate(6, 40, rng=0)[1]
    y[20:25], many[rng.random(many.shape) < 0.2] = np.nan, np.nan
    filters = six_filters(small)  # made once, as a second solve would differ by its tolerance

    def results():
        found = [f.filter(y, rng=0) for f in filters] + [f.design(120).mse for f in filters]
        found += [ref.feed(f.stream(120, rng=0), y) for f in filters]
        found += [f.filter(many, rng=0) for f in filters[:-1]]
        found.append(pkf.FramewiseFilter(large).filter(np.ones((4, 9)), rng=0))
        found.append(pkf.PerceptualKalmanFilter(larger, leash=3).filter(np.ones((4, 9)), rng=0))
        found.append(pkf.PerceptualKalmanFilter(large).filter(np.ones((30, 9)), rng=0))
        found.append(filters[0].filter([long, long[::-1]]))
        stream = pkf.TrackingFilter(clocked).stream()
        found.append([stream.step(k % 3, dt=1 + k % 2, R=None if k else 2) for k in range(40)])
        stream = pkf.TrackingFilter(small, 1e-3, warmup=3).stream()
        found.append(ref.feed(stream, np.where([True, False], y, np.nan)))  # a sensor is dead
        return [*found, pkf.KalmanFilter(small).filter(long)]

    offered = {shortcut for shortcuts in SHORTCUTS.values() for shortcut in shortcuts}
    with without():
        for plain, shortcuts in SHORTCUTS.items():
            shortcuts += map(watched, OFFERED[plain])
        quick = results()
    with without():
        for found, expected in zip(quick, results(), strict=True):
            assert_same(found, expected)
    assert {shortcut.__name__ for shortcut in offered - taken} == {
        "CachingStepper",
        "PredictUpdateStepper",
    }  # as bases
    helpers = {"covariances", "sweeps"}  # of the other files
    files = {path.stem for path in Path(sweeps.__file__).parent.glob("[a-z]*.py")}
    assert {shortcut.__module__.split(".")[-1] for shortcut in offered} == files - helpers


def degenerate_models(n, m):
    yield pkf.Model(np.eye(n), np.eye(m, n), [0] + [1] * (n - 1), np.diag([0] + [1] * (m - 1)), 1)
    yield pkf.Model(0.9 * np.eye(n), np.eye(m, n), 1, 0, 0)
    rng = np.random.default_rng([n, m])
    A, C = 0.9 * np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(m, n))
    C[-1] = C[0]
    yield pkf.Model(A, C, ref.random_cov(rng, n, n - 1), ref.random_cov(rng, m, m - 1), 0)


# Either side of 8, 24 and 40 for n, m and n + m, and of 6, 32 and 48 for a step's whole state.
SIZES = [(7, 1), (6, 3), (8, 1), (9, 2), (15, 2), (16, 1), (20, 4), (20, 5), (23, 1), (24, 1)]
SIZES += [(25, 1), (3, 24), (2, 25), (3, 1), (4, 1), (38, 2), (39, 2)]


@pytest.mark.parametrize(("n", "m"), SIZES)
def test_stream_and_batch_agree_on_degenerate_models_around_every_threshold(n, m):
    for model in degenerate_models(n, m):
        y = model.simulate(66, rng=0)[1]
        y[5], y[8:12, 0] = np.nan, np.nan
        exact = ref.condition(model, y[:7])[0]
        assert_allclose(pkf.KalmanFilter(model).filter(y)[:7], exact, atol=1e-7)
        for f in (
            pkf.KalmanFilter(model),
            pkf.PerceptualKalmanFilter(model),
            pkf.TrackingFilter(model, 3),
        ):
            assert_allclose(ref.feed(f.stream(66, rng=0), y), f.filter(y, rng=0), atol=1e-7)


def test_a_settled_stream_follows_a_later_change_of_the_coefficients():
    Pi = np.repeat([0.3, 0.1], 150)[:, None, None]
    f = pkf.LinearPerceptualFilter(pkf.Model(0.5, 1, 1, 1, 1), Pi)
    y = f.model.simulate(300, rng=0)[1]
    assert_same(ref.feed(f.stream(rng=0), y), f.filter(y, rng=0))


@pytest.mark.parametrize("name", ["stable", "noiseless sensor"])
def test_a_long_series_with_many_losses(name):
    model, rng = MODELS[name], np.random.default_rng(0)
    y = np.where(rng.random((2200, 1)) < 0.1, np.nan, model.simulate(2200, rng=0)[1])
    assert_same(pkf.KalmanFilter(model).filter(y), pkf.paper.run(model, y).xstar)


@pytest.mark.parametrize("leash", [1e-4, 1e-10])
def test_a_leash_so_short_that_the_square_roots_cancel(leash):
    """The plain step errs by (eps / leash)^2 at most, where the square roots err by eps / leash."""
    model, y = pkf.constant_velocity(1, 3, 4, 25, dt=1), np.sin(np.arange(12.0))[:, None]
    for each in model, pkf.constant_velocity(1, 3, 4, 25, times=range(12)):
        found = pkf.TrackingFilter(each, [leash, np.inf], warmup=0).filter(y)
        assert_same(found, exact.tracking(model, [leash, np.inf], y))


def test_realism_keeps_its_digits_where_one_direction_is_barely_read():
    """F' B L has a condition number near 900, and its square would cost six digits."""
    turn = ref.stable_model(radius=1).A
    model = pkf.Model(np.eye(2) / 2, turn @ np.diag([1, 1 / 900]) @ turn @ turn, 1, 1, 1)
    cov = ref.output_law(pkf.PerceptualKalmanFilter(model), 6)[1]
    assert_allclose(cov, ref.joint(model, 6)[2], rtol=0, atol=3e-14)


def test_a_settled_stream_keeps_what_nearly_equal_sensors_read():
    """The readings are about 1e7 times their noise. One matrix would lose the square of that."""
    for a, noise in product([0.5, 0.7, 0.9], [1e-6, 3e-7]):  # rounding decides which ones settle
        model = pkf.Model(a * np.eye(2), [[1, 1], [1, 1 + noise]], 1, noise**2, 1)
        y = model.simulate(100, rng=0)[1]
        miss = ref.feed(pkf.KalmanFilter(model).stream(), y) - exact.kalman(model, y).mean
        assert np.abs(miss @ model.C.T).max() < 1e-6 * noise


def test_a_replaceable_function_takes_keywords():
    rows = np.array([[1, 0], [1, 1e-10]])
    assert_allclose(triangular(rows), rows)
    assert_allclose(triangular(rows, floor=1e-9), [[1, 0], [1, 0]])


@pytest.mark.parametrize("temperature", [0.4, 1])
@pytest.mark.parametrize(
    "model",
    [
        ref.stable_model(bias=3, drive=[1, 2]),
        pkf.constant_velocity(1, 3, 0, 1e14, dt=1),
        pkf.Model(np.diag([0.9, 0.5]), [1, 0], [0, 1], 1, 1),  # no noise reaches what is read
        pkf.Model(np.diag([0.9, 0.5]), [1e-6, 1e6], [1e12, 1e-12], 1, [1e12, 1e-12]),
    ],
)
def test_a_live_step_above_temperature_0_has_rank_one(model, temperature, monkeypatch):
    f, y = pkf.TrackingFilter(model, temperature=temperature), ref.series(steps=90)
    y[::7] = y[30:40] = np.nan
    with without():
        expected = ref.feed(f.stream(rng=0), y)
    stream = f.stream(rng=0)
    first = ref.feed(stream, y[:9])
    monkeypatch.delattr("pkf._filters.tracking.svd")
    size = np.abs(expected).max(axis=0)
    assert_same(np.r_[first, ref.feed(stream, y[9:])] / size, expected / size)


@pytest.mark.parametrize("leash", [[1e-4, 1], [1, 1e-4]])
def test_so_it_has_under_a_leash_so_short_that_b_is_taken_as_a_factor(leash):
    f, y = pkf.TrackingFilter(ref.stable_model(), leash, 1, warmup=0), ref.series(steps=20)
    with without():
        expected = ref.feed(f.stream(rng=0), y)
    assert_same(ref.feed(f.stream(rng=0), y), expected)
