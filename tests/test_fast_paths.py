"""Each shortcut against the textbook recursion, written out here with none of them."""

from functools import cache

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose

import pkf
from pkf import _recursion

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
    A, B = model.A, [np.eye(2)]
    for _ in range(STEPS - 1):
        B.append(np.eye(2) + A.T @ B[-1] @ A)
    x, xhat, V, Q, rows = model.mean0, model.mean0, model.P0, model.P0, []
    for y_k, B_k in zip(y, B[::-1], strict=True):
        seen = ~np.isnan(y_k)
        C, R = model.C[seen], model.R[seen][:, seen]
        K = V @ C.T @ np.linalg.inv(C @ V @ C.T + R)
        update, M = K @ ((y_k - model.bias)[seen] - C @ x), K @ C @ V
        Pi = ref.literal_gain(Q / Q.max(), M / Q.max(), B_k / B_k.max())
        rows.append((x + update, V - M, Pi, xhat + Pi @ update))
        x, xhat = A @ rows[-1][0] + model.drive, A @ rows[-1][3] + model.drive
        V, Q = A @ (V - M) @ A.T + model.Q, model.Q
    return y, *map(np.array, zip(*rows, strict=True))


def assert_same(found, expected):
    assert_allclose(found, expected, rtol=0, atol=1e-9 * np.abs(expected).max())


@pytest.mark.parametrize("loss", [0, 0.1])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("setting", [{}, {"_kalman.SMALL": 0}, {"_batch.BLOCK": 5000}])
def test_shared_gains_chunks_blocks_and_banded_solves(name, loss, setting, monkeypatch):
    for target, value in setting.items():
        monkeypatch.setattr(f"pkf.{target}", value)
    y, xstar, P, Pi, xhat = textbook(name, loss)
    kalman, f = pkf.KalmanFilter(MODELS[name]), pkf.PerceptualKalmanFilter(MODELS[name])
    assert_same(kalman.design(STEPS, ~np.isnan(y)).P, P)
    assert_same(f.design(STEPS, ~np.isnan(y)).Pi, Pi)
    assert_same(kalman.filter(y), xstar)
    assert_same(f.filter(y, ref.Scripted(np.zeros((STEPS, 2, 1)))), xhat)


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
    monkeypatch.setattr("pkf._perceptual.close", lambda new, old: False)
    monkeypatch.setattr("pkf._batch.BLOCK", 5000)
    assert_same(shared, f.filter(y, rng=0))


def test_the_shortcuts_are_taken():
    assert len(pkf.PerceptualKalmanFilter(MODELS["stable"]).design(100_000)._g.k) < 400
    calls = []

    def step(i, state):
        calls.append(i)
        return (state[0] / 2 + np.asarray(i)[..., None],)

    _, (found,) = _recursion.sweep_in_chunks(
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
