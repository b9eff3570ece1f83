"""Hard models from real work, and the built-in filters. A new one of either is one more line."""

from dataclasses import replace

import numpy as np
import reference as ref
from scipy.linalg import block_diag

import pkf
from pkf import Model
from pkf import constant_velocity as track

STEPS = 68  # over two stretches of the square-root recursion
eye, k, rng = np.eye, np.arange(STEPS), np.random.default_rng(0)
ONE, WAVE, SWELL = np.ones(STEPS), np.sin(k), np.cos(k / 7)
TURN = np.array([[np.cos(0.5), -np.sin(0.5)], [np.sin(0.5), np.cos(0.5)]])
GAPS = rng.choice([0, 0.01, 1, 1.5, 300], STEPS, p=[0.1, 0.1, 0.4, 0.35, 0.05])
SHARED = [[4, 1], [1, 4]]


def regression(columns, P0, Q=0, R=1):
    return Model(eye(len(columns)), np.transpose(columns)[:, None], Q, R, P0)


def with_ar_errors(columns, P0):
    """The error of the regression is its first state, so nothing is left for R."""
    A, Q = np.diag([0.5] + [1] * len(columns)), eye(len(columns) + 1)[0]
    return Model(A, np.c_[ONE, *columns][:, None], Q, 0, [4 / 3] + [P0] * len(columns))


def seasons(period, P0):
    """A trend, and a dummy for each season."""
    A = block_diag([[1, 1], [0, 1]], np.r_[-np.ones((1, period - 1)), eye(period - 2, period - 1)])
    C, Q = eye(period + 1)[0] + eye(period + 1)[2], [0.1, 0.001, 0.01] + [0] * (period - 2)
    return Model(A, C, Q, 1, P0)


def arima(P0):
    shock = np.array([0, 1, 0.25])
    return Model([[1, 1, 0], [0, 0.5, 1], [0, 0, 0]], [1, 1, 0], np.outer(shock, shock), 0, P0)


def with_states(model, T):
    """The same signal, with T x for its state."""
    back = np.linalg.inv(T)
    A, C, Q, P0 = T @ model.A @ back, model.C @ back, T @ model.Q @ T.T, T @ model.P0 @ T.T
    return Model(A, C, Q, model.R, P0, T @ model.mean0, model.drive @ T.T, model.bias)


def with_sensors(model, T):
    """The same signal, with T y for its readings."""
    bias = (T @ model.bias[..., None])[..., 0]
    return replace(model, C=T @ model.C, R=T @ model.R @ T.mT, bias=bias)


def stiff(**when):
    F = [[-1000, 1, 0], [0, -1, 1], [0, 0, -0.001]]
    return Model.from_continuous(F, 1, [[1, 1, 0], [0, 0, 1]], [1e-4, 1], 1, **when)


TWO_MODES = Model([[0.9, 0.1], [0, 0.5]], eye(2), 1, 1, 1)
PUSHED = replace(TWO_MODES, mean0=[1e6, -300], drive=np.c_[1e5 + 50 * WAVE, SWELL], bias=[-4e7, 9])
UNSTABLE = Model(np.diag([1.1, 0.5]), eye(2), 1, 1, 1)

MODELS = {
    "the oscillator": pkf.harmonic_oscillator(),
    "two stable modes": TWO_MODES,
    "a stable mode beside an unstable one": UNSTABLE,
    "a far start, a varying drive and biased sensors": PUSHED,
    "a line against the clock": regression([ONE, 1.7e9 + k], 1e20),
    "regressors of 1e10, 1e6 and 1": regression([1e8 * (108 + WAVE), 1e6 * SWELL, ONE], 1e14),
    "a drifting regression": regression([ONE, 1990 + k / 12, WAVE], 1e7, [1e-2, 1e-9, 1e-4]),
    "a regression with AR(1) errors": with_ar_errors([1e6 * (2 + SWELL / 4)], 1e14),
    "a track with correlated fixes": track(2, 1, SHARED, 100, dt=1),
    "a track with a vague prior": track(2, 3, 4, 1e14, dt=1),
    "a track with precise fixes": track(2, 3, 1e-12, 25, dt=0.7),
    "a track at uneven times": track(2, 3, SHARED, 1e6, times=np.cumsum(GAPS)),
    "weekdays with a vague prior": seasons(7, 1e10),
    "ARIMA, read without noise": arima([1e12, 1, 1]),
    "states in mixed units": with_states(ref.stable_model(C=TURN), np.diag([1e7, 1e-7])),
    "sensors in mixed units": with_sensors(TWO_MODES, np.diag([1e-9, 1e9])),
    "vast units": Model(0.9, 1, 1e160, 1e160, 1e160),
    "tiny units": Model(0.9, 1, 1e-160, 1e-160, 1e-160),
    "a noiseless sensor beside a noisy one": ref.stable_model(C=TURN, R=[0, 1]),
    "noiseless sensors that repeat": ref.stable_model(C=[[1, 0.25], [2, 0.5], [0, 1]], R=[0, 0, 1]),
    "nearly equal sensors": ref.stable_model(C=[[1, 1], [1, 1 + 1e-6]], R=1e-12),
    "a stiff system": stiff(dt=0.01),
    "a stiff system at uneven times": stiff(times=np.cumsum(GAPS)),
}


def timid(model, steps):
    """Coefficients that any losses allow, as the information at hand is less than the signal."""
    A, _, Q, _ = ref.per_step(model, steps)
    signal, Pi = 0 * model.P0, []
    for A_k, Q_k in zip(A, Q, strict=True):
        signal = A_k @ signal @ A_k.T + Q_k
        Pi.append(pkf.pkf_gain(Q_k, signal, 1) / 2)
    return pkf.LinearPerceptualFilter(model, Pi, Pi)


def turning_weights(model):
    """State weights that turn with the states, so that every form of a model has the same error."""
    A = model.A[-1] if model.A.ndim == 3 else model.A
    return eye(model.n) + 3 * A.T @ A


FILTERS = {
    "kalman": lambda model, case: pkf.KalmanFilter(model),
    "framewise": lambda model, case: pkf.FramewiseFilter(model),
    "pkf": lambda model, case: pkf.PerceptualKalmanFilter(model),
    "pkf, terminal": lambda model, case: pkf.PerceptualKalmanFilter(model, "terminal"),
    "pkf, leashed": lambda model, case: pkf.PerceptualKalmanFilter(model, leash=case.length),
    "pkf, weighted": lambda model, case: pkf.PerceptualKalmanFilter(
        model, state_weights=turning_weights(model)
    ),
    "framewise, weighted": lambda model, case: pkf.FramewiseFilter(
        model, state_weights=turning_weights(model)
    ),
    "linear": lambda model, case: timid(model, case.steps),
    "optimal": lambda model, case: pkf.OptimalPerceptualFilter(model),
    "tracking": lambda model, case: pkf.TrackingFilter(model, case.length),
    "tracking, noisy": lambda model, case: pkf.TrackingFilter(model, case.length, 0.5, warmup=0),
}
