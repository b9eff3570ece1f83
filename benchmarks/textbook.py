"""Textbook models. Each gives A, C, Q, R and P0, and which readings are lost."""

import numpy as np
from scipy.linalg import block_diag

import pkf


def five(model):
    return model.A, model.C, model.Q, model.R, model.P0


def shift(first_row):
    """The transition of a state that holds its own last values."""
    return np.vstack([first_row, np.eye(len(first_row))[:-1]])


def level(steps, rng):
    """a drifting level"""
    return five(pkf.Model(1, 1, 1500, 15_000, 1e5)), np.s_[:0]


def track(steps, rng):
    """a 3D track, 10% lost"""
    return five(pkf.constant_velocity(3, 2, 9, 100, dt=1)), rng.random(steps) < 0.1


def flat(steps, rng):
    """a 3D track with no altitude, and `P0=1e14`"""
    return five(pkf.constant_velocity(3, 2, 9, 1e14, dt=1)), np.s_[:, 2]


def uneven(steps, rng):
    """a 2D track at uneven times"""
    times = np.cumsum(0.2 + rng.exponential(size=steps))
    return five(pkf.constant_velocity(2, 2, 9, 100, times=times)), np.s_[:0]


def fused(steps, rng):
    """a precise speed, and a position at every 5th step"""
    F, C = np.eye(3, k=1), np.eye(2, 3)
    model = pkf.Model.from_continuous(F, [0, 0, 1], C, [9, 1e-5], 10, dt=0.2)
    return five(model), np.s_[np.arange(steps) % 5 > 0, 0]


def regression(steps, rng):
    """a regression on 4 drifting coefficients"""
    return five(pkf.Model(np.eye(4), rng.normal(size=(steps, 1, 4)), 1e-4, 1, 10)), np.s_[:0]


def arma(steps, rng):
    """ARMA(2, 1) read without noise, 10% lost"""
    model = pkf.Model(shift([1.1, -0.4]), [1, 0.5], [1, 0], 0, 1)
    return five(model), rng.random(steps) < 0.1


def walk(steps, rng):
    """a third-order random walk"""
    return five(pkf.Model(shift([3, -3, 1]), [1, 0, 0], [1, 0, 0], 1, 1)), np.s_[:0]


def seasons(steps, rng):
    """a trend and 12 seasons, 13 states"""
    A, variances = block_diag([[1, 1], [0, 1]], shift(-np.ones(11))), np.zeros(13)
    variances[:3] = 0.2, 1e-4, 0.05
    return five(pkf.Model(A, np.r_[1, 0, 1, np.zeros(10)], variances, 1, 50)), np.s_[:0]


def chain(steps, rng):
    """8 masses on springs, 16 states, 3 sensors that each lose 10%"""
    springs = np.eye(8, k=1) + np.eye(8, k=-1) - 2 * np.eye(8)
    F = np.block([[0 * springs, np.eye(8)], [springs, -0.1 * np.eye(8)]])
    C = np.eye(16)[[0, 3, 6]]
    model = pkf.Model.from_continuous(F, np.repeat([0, 0.1], 8), C, 0.05, 1, dt=0.3)
    return five(model), rng.random((steps, 3)) < 0.1


def works(steps):
    """The name, the matrices and the readings of each."""
    for make in level, track, flat, uneven, fused, regression, arma, walk, seasons, chain:
        (A, C, Q, R, P0), lost = make(steps, np.random.default_rng(0))
        y = pkf.Model(A, C, Q, R, np.minimum(P0, 1e5)).simulate(steps, rng=0)[1]
        y[lost] = np.nan
        yield make.__doc__, (A, C, Q, R, P0), y
