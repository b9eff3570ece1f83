"""What every filter is held to. Each check gives its worst miss, in the error's own spread."""

from dataclasses import replace
from functools import cache, cached_property

import exact
import numpy as np
import reference as ref
from hard_models import with_sensors, with_states
from scipy.linalg import block_diag

import pkf
from pkf._numerics.linalg import join
from pkf._replaceable import without


def cut(model, steps):
    """The model's first steps."""
    A, C, Q, R = (X[:steps] if X.ndim == 3 else X for X in (model.A, model.C, model.Q, model.R))
    drive, bias = (X[:steps] if X.ndim == 2 else X for X in (model.drive, model.bias))
    return pkf.Model(A, C, Q, R, model.P0, model.mean0, drive, bias)


def variances(cov):
    return np.abs(np.einsum("...ii->...i", cov))


class Alike(np.random.Generator):
    """It gives each trial of a batch the noise that the same seed gives a stream."""

    def __init__(self):
        super().__init__(np.random.PCG64(0))

    def standard_normal(self, shape=None, out=None):
        if np.ndim(shape) == 0:
            return super().standard_normal(shape, out=out)
        return super().standard_normal((*shape[:2], 1)).repeat(shape[2], axis=2)


class Case:
    """A model with some readings. They come from a first state that a vague prior leaves modest."""

    def __init__(self, model, steps, lossy, seed=0):
        self.model, self.steps = cut(model, steps), steps
        _, C, Q, R = ref.per_step(self.model, steps)
        noise = np.sqrt(variances(C[1:] @ Q[1:] @ C[1:].mT + R[1:]).mean(axis=0))
        read = np.abs(C).max(axis=0) * np.sqrt(variances(model.P0))
        shrink = 1 / np.maximum(1, (read / (100 * np.where(noise, noise, np.inf))[:, None]).max())
        modest = replace(self.model, P0=model.P0 * shrink**2)
        self.y = modest.simulate(steps, rng=seed)[1]
        if lossy:
            self.y[np.random.default_rng(seed).random(self.y.shape) < 0.2] = np.nan
            self.y[1:4, 0] = self.y[steps // 2 :][:2] = np.nan
        self.observed = ~np.isnan(self.y)

    @cached_property
    def exact(self):
        return exact.kalman(self.model, self.y)

    @cached_property
    def signal(self):
        return exact.kalman(self.model, self.y * np.nan).P

    @cached_property
    def length(self):
        """A leash of a few times the noise."""
        _, _, Q, _ = ref.per_step(self.model, self.steps)
        return 3 * np.sqrt(np.trace(Q[1:].mean(axis=0)) or np.trace(self.exact.P[-1]) or 1)

    def spread(self, cov):
        """The error's standard deviations. Where a state is known, its rounding stands in."""
        moved = np.sqrt(variances(ref.per_step(self.model, self.steps)[2][1:]).mean(axis=0))
        size = np.maximum.accumulate(np.abs(self.exact.mean))
        spread = np.sqrt(variances(cov)) + 1e-7 * (moved + size)
        return np.where(spread, spread, np.inf)

    def apart(self, found, expected, cov):
        """Two estimates, for an error of this covariance."""
        return np.abs((found - expected) / self.spread(cov)).max()

    def covs_apart(self, found, expected):
        spread = self.spread(expected)[..., None]
        return np.abs((found - expected) / spread / spread.mT).max()


def against_exact_arithmetic(case):
    f, (mean, P, log_likelihood) = pkf.KalmanFilter(case.model), case.exact
    return {
        "estimate": case.apart(f.filter(case.y), mean, P),
        "covariance": case.covs_apart(f.design(case.steps, case.observed).P, P),
        "likelihood": abs(f.log_likelihood(case.y) - log_likelihood) / case.steps**0.5,
    }


def between_routes(case, make):
    f = make(case.model, case)
    y, cov = case.y, f.design(case.steps, case.observed).error_cov
    many = np.tile(y, (40, 1, 1))
    lossy = many.copy()
    lossy[1:][np.random.default_rng(0).random(lossy[1:].shape) < 0.1] = np.nan
    found = {
        "one series": f.filter(y, Alike()),
        "a few series": f.filter(many[:3], Alike())[-1],
        "many series": f.filter(many, Alike())[-1],
        "a few with their own losses": f.filter(lossy[:3], Alike())[0],
        "many with their own losses": f.filter(lossy, Alike())[0],
        "a stream": ref.feed(f.stream(case.steps, Alike()), y),
    }
    with without():
        plain = f.filter(y, Alike())
        plain_cov = f.design(case.steps, case.observed).error_cov
    # A filter that draws noise draws it at the signal's size, and rounds that.
    rounding = 1e-18 * case.signal * bool(f._plan(case.steps).noise)
    cov = cov + rounding
    misses = {route: case.apart(xhat, plain, cov) for route, xhat in found.items()}
    return misses | {"the design": case.covs_apart(cov, plain_cov + rounding)}


def _mse_apart(case, found, expected):
    """Two exact errors, as the relative difference of their roots."""
    floor = np.hypot.reduce(np.nan_to_num(case.spread(0 * case.exact.P), posinf=0), axis=1)
    return (np.abs(found**0.5 - expected**0.5) / (expected**0.5 + floor)).max()


def _turn(size):
    return np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]


def _holds(case, changed, y):
    """Whether rounding the changed matrices to floats has left the problem as it was."""
    found, expected = (np.einsum("kii->k", P) for P in (exact.kalman(changed, y).P, case.exact.P))
    return _mse_apart(case, np.abs(found), np.abs(expected)) < 1e-10


@cache
def rotated(case):
    """The model in rotated states. If floats cannot hold that, they only swap order and sign."""
    n = case.model.n
    model = with_states(case.model, _turn(n))
    return model if _holds(case, model, case.y) else with_states(case.model, -np.eye(n)[::-1])


@cache
def mixed(case):
    """The model with mixed sensors, at the steps where all report; or else in another order."""
    whole, m = case.observed.all(axis=1)[:, None, None], case.model.m
    for mix in _turn(m) * np.arange(2, m + 2), np.eye(m)[::-1] * 2:
        model = with_sensors(case.model, np.where(whole, mix, np.eye(m)))
        if _holds(case, model, case.y):
            return model


def beside(model, other, steps):
    parts = zip(ref.per_step(model, steps), ref.per_step(other, steps), strict=True)
    A, C, Q, R = (np.array(list(map(block_diag, *pair))) for pair in parts)
    if model.steps is None:
        A, C, Q, R = A[-1], C[-1], Q[-1], R[-1]
    means = (join(getattr(model, x), getattr(other, x)) for x in ("mean0", "drive", "bias"))
    return pkf.Model(A, C, Q, R, block_diag(model.P0, other.P0), *means)


def between_forms(case, make):
    def mse(model, observed=case.observed):
        return make(model, case).design(case.steps, observed).mse

    unit = case.length**2
    other, heard = pkf.Model(0.8, 1, unit, 2 * unit, unit), np.ones((case.steps, 1), bool)
    both = mse(beside(case.model, other, case.steps), np.c_[case.observed, heard])
    own = mse(case.model)
    return {
        "rotated states": _mse_apart(case, mse(rotated(case)), own),
        "mixed sensors": _mse_apart(case, mse(mixed(case)), own),
        "two models": _mse_apart(case, both, own + mse(other, heard)),
    }
