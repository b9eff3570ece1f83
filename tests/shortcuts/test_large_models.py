"""The shortcuts for many states and sensors, against `pkf.paper` and scipy."""

from unittest.mock import patch

import numpy as np
import pytest
import reference as ref
import scipy.linalg
from numpy.testing import assert_allclose

import pkf
from pkf._numerics.polar import polar

pytestmark = ref.may_stray
N, M, STEPS = 32, 26, 150


def transition(radius):
    A = np.random.default_rng(0).normal(size=(N, N))
    return radius * A / np.abs(np.linalg.eigvals(A)).max()


def large(**changes):
    rng = np.random.default_rng(1)
    C, Q = np.linalg.qr(rng.normal(size=(N, M)))[0].T, np.eye(N) + ref.random_cov(rng, N) / N
    given = {"A": transition(0.8), "C": C, "Q": Q, "R": 1, "P0": 2, "drive": rng.normal(size=N)}
    return pkf.Model(**given | changes)


MODELS = {
    "fading": large(),
    "turning": large(A=np.linalg.qr(transition(1))[0]),
    "noiseless sensors": large(R=np.arange(M) % 2),
    "varying": large(A=transition(0.8) * np.linspace(0.5, 1, STEPS)[:, None, None]),
}


@pytest.mark.parametrize("name", MODELS)
def test_batches_in_blocks_and_designs(name, monkeypatch):
    model, y = MODELS[name], MODELS[name].simulate(STEPS, rng=0)[1]
    # Blocks have 10 steps. Losses begin on a block's first step, on its last, and last for a few.
    monkeypatch.setattr("pkf._engine.batch.BLOCK_SIZE", 10 * (2 * N + M) * (2 * N + M + 1))
    y[50:90, :3] = y[129] = np.nan
    paper, f = pkf.paper.run(model, y, rng=ref.Silent()), pkf.PerceptualKalmanFilter(model)
    assert_allclose(pkf.KalmanFilter(model).filter(y), paper.xstar, atol=1e-10)
    assert_allclose(f.filter(y, ref.Silent()), paper.xhat, atol=1e-7)
    assert_allclose(f.design(STEPS, ~np.isnan(y)).Pi, paper.Pi, atol=1e-7)
    assert_allclose(ref.feed(f.stream(STEPS, rng=0), y), f.filter(y, rng=0), atol=1e-10)


def test_lost_readings_have_no_innovation():
    model, observed = MODELS["fading"], np.arange(M) % 3 > 0
    S = pkf.KalmanFilter(model).design(1, observed[None]).S[0]
    expected = model.C @ model.P0 @ model.C.T + model.R
    assert_allclose(S, expected * np.outer(observed, observed), atol=1e-13)


def test_a_stream_is_spared_the_square_roots():
    f, y = pkf.PerceptualKalmanFilter(MODELS["fading"]), MODELS["fading"].simulate(STEPS, rng=0)[1]
    with patch("pkf._engine.kalman._blocks", side_effect=AssertionError("square roots")):
        assert np.isfinite(ref.feed(f.stream(rng=0), y)).all()


@pytest.mark.parametrize("shape", [(40, 26), (26, 40), (30, 30), (30, 1)])
def test_polar_factors_of_a_stack(shape):
    rng = np.random.default_rng(0)
    start = np.eye(*shape) * np.logspace(0, 1, shape[1])
    G = start + np.cumsum(rng.normal(size=(50, 1, *shape)), axis=0) / 100
    expected = np.array([[scipy.linalg.polar(each)[0]] for (each,) in G])
    before = G.copy()
    assert_allclose(polar(G), expected, rtol=0, atol=1e-13)
    assert (before == G).all()


def test_a_matrix_that_loses_rank_is_noticed():
    G = np.tile(np.random.default_rng(0).normal(size=(40, 26)), (9, 1, 1))
    G[5, :, 0] = 0  # a lost reading
    O = polar(G)
    assert_allclose(O[5], np.c_[np.zeros(40), scipy.linalg.polar(G[5, :, 1:])[0]], atol=1e-13)
    assert_allclose(O[6], scipy.linalg.polar(G[6])[0], atol=1e-13)
    G[5, :, 0] = G[5, :, 1]  # a repeated one
    assert_allclose(np.linalg.svdvals(polar(G)[5]), np.r_[np.ones(25), 0], atol=1e-13)
