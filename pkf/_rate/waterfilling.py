"""Sharing out bits over time and directions.

Reverse water-filling keeps each independent part of the prediction error at or below one level.
The paper's algorithm does that to the error itself. The optimum does it to the error as weighted
by T_k, which adds what an error at step k costs at later steps.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from .._filters.shared.precision import signal_size
from .._input.checks import finite
from .._model.model import Model, terms
from .._numerics.linalg import EPS, Array, square_norm
from .._numerics.recursion import propagate
from .._report import Tick

MAX_SWEEPS = 2000
SWEEP_TOLERANCE = 1e-7  # on log T; the excess rate is of second order in that
ANDERSON_MEMORY = 12  # sweeps that Anderson's extrapolation draws on


class Sweep(NamedTuple):
    """One pass of water-filling over the steps.

    V_k is the covariance of the prediction's error, and T_k = G G' its weight. The parts are the
    eigenvectors in G' V_k G = E diag(lam) E'.
    """

    into: Array  # E' G', which takes a state to its parts
    inverse: Array
    lam: Array
    level: float

    @property
    def kept(self) -> Array:
        """The share of each part's variance that stays as error."""
        return 1 / np.maximum(self.lam / self.level, 1)

    @property
    def bits(self) -> Array:
        """The rate of each part."""
        return np.log2(1 / self.kept) / 2

    @property
    def variances(self) -> Array:
        """What each part adds to tr V_k."""
        return self.lam * np.sum(self.inverse**2, axis=1)

    @property
    def errors(self) -> Array:
        """What each part adds to tr P_k."""
        return self.variances * self.kept


def _compose(E: Array, values: Array) -> Array:
    """E diag(values) E'."""
    return (E * values[:, None]) @ E.mT


def _forward(A: Array, F: Array, log_T: Array, level: float) -> Sweep:
    """Choose each P_k in turn, given the weights. Q = F F'."""
    logs, axes = np.linalg.eigh(log_T)
    G, inverse = _compose(axes, np.exp(logs / 2)), _compose(axes, np.exp(-logs / 2))
    steps, n = A.shape[:2]
    A = G @ A @ np.roll(inverse, 1, axis=0)
    V_root = finite(np.concatenate([A, G @ F], axis=-1), "the weighted error")
    E, std, P_root, top = np.empty_like(A), np.empty((steps, n)), np.zeros((n, n)), level**0.5
    for k in range(steps):
        V_root[k, :, :n] = A[k].dot(P_root)
        E[k], std[k], _ = np.linalg.svd(V_root[k], full_matrices=False)
        P_root = E[k] * np.minimum(std[k], top)
    lam = finite(std**2, "the error") * (std > 4 * n * EPS * std[:, :1])
    return Sweep(E.mT @ G, inverse @ E, lam, level)


def _backward(A: Array, sweep: Sweep) -> Array:
    """log T_k: what an error at step k costs then and later, if the sensors stay as they are.

    With the sweep's own T_k on the right, the recursion is the condition for the optimum,
    T_{k-1} = I + A' G E diag(kept) E' G' A. Using the new T_k there carries a change through the
    whole horizon at once, instead of by one step a sweep.
    """
    kept, ahead, eye = sweep.kept[..., None], sweep.into @ A, np.eye(A.shape[-1])[None]
    closed_loop = sweep.inverse @ (kept * ahead)
    added = eye + ahead.mT @ (kept * (1 - kept) * ahead)
    T = propagate(np.r_[eye, closed_loop[:0:-1].mT], np.r_[eye, added[:0:-1]])[::-1]
    weights, axes = np.linalg.eigh(finite(T, "the cost of an error"))
    return _compose(axes, np.log(np.maximum(weights, 1)))


def _fixed_point(update: Callable[[Array], Array], x: Array, weight: Array) -> Array | None:
    """x = update(x), by Anderson's extrapolation with bounded steps. None if it is not found."""
    images: list[Array] = []
    residuals: list[Array] = []
    for _ in range(MAX_SWEEPS):
        image = update(x)
        if np.abs(image - x).max() < SWEEP_TOLERANCE:
            return image
        images = [*images[-ANDERSON_MEMORY:], image]
        residuals = [*residuals[-ANDERSON_MEMORY:], weight * (image - x)]
        mix = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=1e-10)[0]
        x = image - np.clip(mix @ np.diff(images, axis=0), -0.5, 0.5)
    return None


def allocate(
    model: Model,
    steps: int,
    distortion: float | None,
    rate: float | None,
    optimal: bool,
    tick: Tick,
) -> Sweep:
    """The sweep that meets whichever of the two targets is given. Each try calls `tick`."""
    from scipy.optimize import brentq

    A, _, F, *_ = terms(model).at(np.arange(steps))
    log_T, variance = np.zeros_like(A), signal_size(model, steps)[0].mean()
    if rate == 0 or variance <= (distortion or 0):
        finite(variance, "the signal's variance")
        return _forward(A, F, log_T, math.inf)
    target = f"rate={rate:g}" if distortion is None else f"distortion={distortion:g}"

    def excess(sweep: Sweep) -> float:
        """About the logarithm of the sweep's distortion over the right one."""
        tick(1)
        D = sweep.errors.sum() / steps
        if rate is None:
            return float(np.log(D / distortion))
        spare = (rate - sweep.bits.sum() / steps) * math.log(2)
        return float(np.arcsinh(2 * sweep.level * spare / D))  # a nat buys 2 * level of error

    def meet_target(log_T: Array, log_level: float, step: float) -> Sweep:
        @cache
        def miss(log_level: float) -> float:
            if abs(log_level) > 700:
                raise RuntimeError(f"the search for {target} did not converge within float64")
            return excess(_forward(A, F, log_T, math.exp(log_level)))

        lo = hi = log_level
        while miss(lo) > 0:
            lo, hi, step = lo - step, lo, min(2 * step, 50)
        while miss(hi) < 0:
            lo, hi, step = hi, hi + step, min(2 * step, 50)
        return _forward(A, F, log_T, math.exp(brentq(miss, lo, hi, xtol=1e-12)))

    def update(x: Array) -> Array:
        sweep = _forward(A, F, x[1:].reshape(A.shape), float(np.exp(x[0])))
        return np.r_[x[0] - excess(sweep), _backward(A, sweep).ravel()]

    sweep = meet_target(log_T, math.log(distortion or square_norm(F).mean()), 1)
    if not optimal:
        return sweep
    start = np.r_[math.log(sweep.level), log_T.ravel()]
    x = _fixed_point(update, start, weight=np.r_[math.sqrt(steps), np.ones(A.size)])
    if x is None:
        raise RuntimeError(
            f"the search for {target} did not converge in {MAX_SWEEPS} sweeps, as when an unstable "
            "signal gets too few bits. Allow more bits or less error, or take fewer steps. "
            "rate_distortion's 'waterfilling' still gives a code there, but no lower bound"
        )
    return meet_target(x[1:].reshape(A.shape), x[0], 1e-5)
