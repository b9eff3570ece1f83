"""The textbook's recursions in 500 digits, where rounding plays no part."""

import decimal
from typing import NamedTuple

import mpmath
import numpy as np
import reference as ref

DIGITS = 500
as_decimals = np.vectorize(decimal.Decimal, otypes=[object])  # far quicker than mpmath's numbers


class Filtered(NamedTuple):
    mean: np.ndarray
    P: np.ndarray
    log_likelihood: float


def _kalman_steps(model, y):
    """Each step's estimate, V and P, and the variance and innovation of each reading that counts.

    The sensors' noises join the state, so that the readings can be taken one by one.
    """
    n, m = model.n, model.m
    x, P = as_decimals(model.mean0), as_decimals(model.P0)
    means = np.broadcast_to(model.drive, (len(y), n)), np.broadcast_to(model.bias, (len(y), m))
    terms = zip(*map(as_decimals, (*ref.per_step(model, len(y)), *means)), strict=True)
    for k, (A, C, Q, R, drive, bias) in enumerate(terms):
        x, V = (A @ x + drive, A @ P @ A.T + Q) if k else (x, P)
        joint, mean = np.zeros((n + m, n + m), object), np.r_[x, bias]
        joint[:n, :n], joint[n:, n:] = V, R
        H, readings = np.c_[C, np.eye(m, dtype=object)], []
        for j in np.flatnonzero(~np.isnan(y[k])):
            cross = joint @ H[j]
            S, I = H[j] @ cross, decimal.Decimal(y[k, j]) - H[j] @ mean
            if S > 0 and decimal.Decimal(S).adjusted() > -DIGITS // 2:  # or it is determined
                mean, joint = mean + cross * (I / S), joint - np.outer(cross, cross / S)
                readings.append((S, I))
        x, P = mean[:n], joint[:n, :n]
        yield x, V, P, readings


def kalman(model, y):
    """The Kalman filter on y (steps, m)."""
    with decimal.localcontext(prec=DIGITS):
        mean, _, P, readings = zip(*_kalman_steps(model, y), strict=True)
    terms = [np.log(2 * np.pi * float(S)) + float(I * I / S) for k in readings for S, I in k]
    return Filtered(np.array(mean, float), np.array(P, float), -sum(terms) / 2)


def _power(X, p):
    lam, E = mpmath.eigsy((X + X.T) / 2)
    return E * mpmath.diag([value**p for value in lam]) * E.T


def pkf_error(model, alpha):
    """The PKF's error by the paper's formula, for a constant model whose M has full rank."""

    def matrix(X):
        return mpmath.matrix([[mpmath.mpf(str(value)) for value in row] for row in X])

    with decimal.localcontext(prec=DIGITS), mpmath.workdps(DIGITS):
        A, Q, P0 = (matrix(as_decimals(X)) for X in (model.A, model.Q, model.P0))
        B, D, errors = [0 * A], 0 * A, []
        for weight in reversed(alpha):
            B.append(float(weight) * mpmath.eye(model.n) + A.T * B[-1] * A)
        for k, (_, V, P, _) in enumerate(_kalman_steps(model, np.zeros((len(alpha), model.m)))):
            M, B_k, Q_k = matrix(V - P), B[-1 - k], Q if k else P0
            F, L = _power(Q_k, 0.5), _power(M, 0.5)
            U, _, Vt = mpmath.svd_r(F * B_k * L)
            Psi = F * U * Vt * L  # Pi M
            D = A * D * A.T + Q_k + M - Psi - Psi.T
            errors.append(float(sum(D[i, i] for i in range(model.n))) + float(np.trace(P)))
    return np.array(errors)


def tracking(model, leash, y):
    """The tracking filter at temperature 0 with no warm-up, for a constant model with no means."""
    with mpmath.workdps(DIGITS):
        A, Q, P0 = (mpmath.matrix(X.tolist()) for X in (model.A, model.Q, model.P0))
        I, B = mpmath.eye(model.n), [mpmath.diag([mpmath.mpf(length) ** -2 for length in leash])]
        for _ in range(len(y) + 200):  # B settles, as the series goes on
            B.append(B[0] + A.T * B[-1] * (I + Q * B[-1]) ** -1 * A)
        xhat = [mpmath.zeros(model.n, 1)]
        for k, xstar in enumerate(map(mpmath.matrix, kalman(model, y).mean.tolist())):
            xhat.append(xstar - (I + (Q if k else P0) * B.pop()) ** -1 * (xstar - A * xhat[-1]))
    return np.array([x.tolist() for x in xhat[1:]], float)[..., 0]


def leash_costs(model, H, steps):
    """B_k for a constant model, and a leash whose weight is H' H."""
    with mpmath.workdps(60):
        A, Q, H = (mpmath.matrix(X.tolist()) for X in (model.A, model.Q, H))
        B = [H.T * H]
        for _ in range(steps - 1):
            B.append(B[0] + A.T * B[-1] * (mpmath.eye(model.n) + Q * B[-1]) ** -1 * A)
        return [
            as_decimals(np.array([[str(x) for x in row] for row in X.tolist()], object))
            for X in B[::-1]
        ]


def expected_costs(model, B):
    """tr(B_k P_k) for each step."""
    with decimal.localcontext(prec=DIGITS):
        steps = _kalman_steps(model, np.zeros((len(B), model.m)))
        return np.array(
            [np.sum(B_k * P) for B_k, (_, _, P, _) in zip(B, steps, strict=True)], float
        )


def one_sensor_pkf_error(model, alpha, H=None):
    """`pkf_error` for one sensor. Then M = L L' for a vector L, and Pi L is along Q B L.

    With H, the state weights are H' H.
    """
    with decimal.localcontext(prec=DIGITS):
        A, C, Q, R, P0 = map(as_decimals, (model.A, model.C[0], model.Q, model.R, model.P0))
        H = as_decimals(np.eye(model.n) if H is None else H)
        B, D, errors = [0 * A], 0 * A, []
        for weight in reversed(alpha):
            B.append(decimal.Decimal(float(weight)) * H.T @ H + A.T @ B[-1] @ A)
        for k, (_, V, P, _) in enumerate(_kalman_steps(model, np.zeros((len(alpha), 1)))):
            Q_k, L = Q if k else P0, V @ C / (C @ V @ C + R.item()).sqrt()
            BL = B[-1 - k] @ L
            Psi = np.outer(Q_k @ BL, L) / ((BL @ Q_k @ BL).sqrt() or 1)
            D = A @ D @ A.T + Q_k + np.outer(L, L) - Psi - Psi.T
            errors.append(float(np.trace(H @ (P + D) @ H.T)))
    return np.array(errors)
