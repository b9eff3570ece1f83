"""Each shortcut against `pkf.paper`, which takes none of them."""

from functools import cache

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose

import pkf
from pkf._numerics import recursion

pytestmark = ref.may_stray
STEPS = 2200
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
    y[1500:1530] = np.nan
    result = pkf.paper.run(model, y, rng=ref.Silent())
    return y, result.xstar, result.P, result.Pi, result.xhat


def assert_same(found, expected):
    assert_allclose(found, expected, rtol=0, atol=1e-9 * np.abs(expected).max())


@pytest.mark.parametrize("loss", [0, 0.1])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("setting", [{}, {"_engine.kalman.TINY": 0}, {"_engine.batch.BLOCK": 5000}])
def test_shared_gains_chunks_blocks_and_banded_solves(name, loss, setting, monkeypatch):
    for target, value in setting.items():
        monkeypatch.setattr(f"pkf.{target}", value)
    y, xstar, P, Pi, xhat = textbook(name, loss)
    kalman, f = pkf.KalmanFilter(MODELS[name]), pkf.PerceptualKalmanFilter(MODELS[name])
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
def test_nudges_by_several_sensors(C, Q):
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
    monkeypatch.setattr("pkf._engine.batch.BLOCK", 100)
    model = pkf.Model(0, 1, 1, np.repeat([1, 9], 50), 1)
    y = model.simulate(100, rng=0)[1]
    assert_same(pkf.KalmanFilter(model).filter(y), pkf.paper.run(model, y).xstar)


@pytest.mark.parametrize("name", ["slow", "unstable", "two sensors"])
@pytest.mark.parametrize("trials", [3, 40])
@pytest.mark.parametrize("own_losses", [False, True])
def test_many_series(name, trials, own_losses):
    y, *_, xhat = textbook(name, 0.1)
    many = np.tile(y, (trials, 1, 1))
    many[0, :9] += np.nan if own_losses else 1
    silent = ref.Scripted(np.zeros((STEPS, 2, trials)))
    assert_same(pkf.PerceptualKalmanFilter(MODELS[name]).filter(many, silent)[-1], xhat)


@pytest.mark.parametrize("name", ["stable", "slow", "unstable"])
def test_framewise_sharing_changes_nothing(name, monkeypatch):
    f, y = pkf.FramewiseFilter(MODELS[name]), textbook(name, 0)[0][:600]
    shared = f.filter(y, rng=0)
    monkeypatch.setattr("pkf._engine.plan.close", lambda new, old: False)
    monkeypatch.setattr("pkf._engine.batch.BLOCK", 5000)
    assert_same(shared, f.filter(y, rng=0))


def test_the_shortcuts_are_taken():
    assert len(pkf.PerceptualKalmanFilter(MODELS["stable"]).design(100_000)._kalman.L) < 400
    calls = []

    def step(i, state):
        calls.append(i)
        return (state[0] / 2 + np.asarray(i)[..., None],)

    _, (found,) = recursion.sweep_in_chunks(
        step, (np.zeros(1),), np.ones(5000, bool), lambda a, b: np.array_equal(a, b)
    )
    assert len(calls) < 1000
    assert_allclose(found[100:, 0], 2 * np.arange(100, 5000) - 2)


def test_a_large_model_against_dense_conditioning():
    rng = np.random.default_rng(0)
    model = pkf.Model(rng.normal(size=(40, 40)) / 12, rng.normal(size=(20, 40)), 1, 1, 1)
    y = model.simulate(6, rng=0)[1]
    y[rng.random(y.shape) < 0.2] = np.nan
    assert_same(pkf.KalmanFilter(model).filter(y), ref.condition(model, y)[0])
    cov = ref.output_law(pkf.PerceptualKalmanFilter(model), 6, ~np.isnan(y))[1]
    assert_same(cov, ref.joint(model, 6)[2])
