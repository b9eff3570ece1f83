"""The usual model and its readings, and the calls of pkf that are timed."""

from functools import partial

import numpy as np

import pkf

PKF, KALMAN = pkf.PerceptualKalmanFilter, pkf.KalmanFilter
LEASHED = partial(PKF, leash=10)


def matrices(n=2, m=1):
    """A, C, Q, R, P0 of a stable model, with spectral radius 0.95."""
    rng = np.random.default_rng(0)
    if n == 2:
        A, C = np.array([[1, 0.1], [-0.1, 1]]), np.array([[1, -0.5]])
    else:
        A, C = rng.normal(size=(n, n)), rng.normal(size=(m, n)) / np.sqrt(n)
    return 0.95 * A / np.abs(np.linalg.eigvals(A)).max(), C, np.eye(n), np.eye(m), np.eye(n)


def readings(model, steps, trials=None, loss=0.0):
    y = pkf.Model(*model).simulate(steps, trials, rng=0)[1]
    y[np.random.default_rng(0).random(y.shape[:-1]) < loss] = np.nan
    return y


def batch(kind, model, y):
    return kind(pkf.Model(*model)).filter(y, rng=0)


def stream(kind, model, y):
    step = kind(pkf.Model(*model)).stream(rng=0).step
    return [step(y_k) for y_k in y]


def pkf_step(kind, model):
    return kind(model).stream(rng=0).step
