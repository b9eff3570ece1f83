"""The same work in other libraries."""

import math

import filterpy.kalman
import numpy as np
import simdkalman
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter as StatsmodelsFilter


def with_simdkalman(model, y):
    A, C, Q, R, P0 = model
    result = simdkalman.KalmanFilter(A, Q, C, R).compute(
        y,
        0,
        np.zeros(len(A)),
        P0,
        smoothed=False,
        filtered=True,
        covariances=False,
        observations=False,
    )
    return result.filtered.states.mean


def in_statsmodels(model, y):
    """It keeps time last, and its transitions lead out of a step."""
    A, C, Q, R, P0 = model
    A, Q = (np.roll(X, -1, axis=0) if X.ndim == 3 else X for X in (A, Q))
    kf = StatsmodelsFilter(y.shape[1], len(P0))
    kf.bind(y.copy())
    for name, X in {"transition": A, "design": C, "state_cov": Q, "obs_cov": R}.items():
        kf[name] = np.moveaxis(X, 0, -1) if X.ndim == 3 else X
    kf["selection"] = np.eye(len(P0))
    kf.initialize_known(np.zeros(len(P0)), P0)
    return kf


def with_statsmodels(model, y):
    return in_statsmodels(model, y).filter().filtered_state.T


def with_filterpy(model, y):
    kf = filterpy.kalman.KalmanFilter(len(model[0]), len(model[1]))
    kf.F, kf.H, kf.Q, kf.R, kf.P = model
    estimates = []
    for y_k, lost in zip(y, np.isnan(y[:, 0]), strict=True):
        kf.update(None if lost else y_k)
        estimates.append(kf.x)
        kf.predict()
    return np.array(estimates)[..., 0]


def with_filterpy_in_general(model, y):
    """For matrices that vary, and single sensors that are lost. Those get a row of zeros."""
    A, C, Q, R = (np.broadcast_to(X, (len(y), *X.shape[-2:])) for X in model[:4])
    seen = ~np.isnan(y)
    C, y, some = C * seen[..., None], np.nan_to_num(y), seen.any(axis=1)
    kf, estimates = filterpy.kalman.KalmanFilter(*C.shape[:0:-1]), []
    kf.P = np.array(model[4])
    for k in range(len(y)):
        if k:
            kf.predict(F=A[k], Q=Q[k])
        if some[k]:
            kf.update(y[k, :, None], R[k], C[k])
        estimates.append(kf.x)
    return np.array(estimates)[..., 0]


def filterpy_step(model, terms):
    """A step of filterpy. It is handed each new F and Q ready-made, from `terms`."""
    kf = filterpy.kalman.KalmanFilter(model.n, model.m)
    kf.F, kf.H, kf.Q, kf.R = model.A, model.C, model.Q, model.R

    def step(y_k, dt):
        kf.predict(None, None, *terms.get(dt, ()))
        kf.update(None if math.isnan(y_k[0]) else y_k)

    return step
