"""The leash: the weight W of a miss x* - x^, and the pull that it calls for.

x* is Kalman's estimate and x^ the output. As in linear quadratic control, a step adds the pull
F G (x* - x^) to the output, where Q = F F'. G comes from B, which prices a miss d at d' B d over
all later steps.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..._engine.plan import Vectors
from ..._input import checks as check
from ..._input.convert import state_orders
from ..._model import Model
from ..._numerics.linalg import Array, correlation, diagonal, factor, gram
from ..._report import warn
from .step_cost import MAX_EXPONENT, Scaled

DEFAULT_LEASH_SIGMAS = 3  # the default leash, in standard deviations of the sensor's noise
SMALL_MISS_COST = 30  # a miss d is small if d' B d is at most this for each state; about 1 is usual


def checked_leash(value: ArrayLike | None, n: int) -> float | Array | None:
    """The argument `leash`."""
    if value is None:
        return None
    leash = check.floats(value, "leash")
    if leash.shape not in ((), (n,)):
        raise ValueError(
            f"leash must be one length, or one for each of the {n} states, but has shape "
            f"{leash.shape}; inf leaves a state unpulled"
        )
    if not (leash > 0).all():
        raise ValueError(f"leash must be a positive length or inf, not {leash[~(leash > 0)][0]:g}")
    return check.frozen(leash[state_orders(value, n)[0]]) if leash.ndim else float(leash)


def weight_of_lengths(leash: float | Array, n: int) -> Scaled:
    """W = diag(leash^-2). If no state is pulled, it is the limit of ever longer leashes."""
    lengths = np.broadcast_to(leash, n)
    if np.isinf(lengths).all():
        return Scaled(np.eye(n), -2 * MAX_EXPONENT)
    exponent = math.frexp(lengths.min())[1]
    return Scaled(np.diag(np.ldexp(lengths, -exponent) ** -2), -2 * exponent)


def _median_variances(variances: Array) -> Array:
    """The median of each sensor's variances (steps, m), or inf if they are all NaN."""
    known = [v[~np.isnan(v)] for v in variances.T]
    return np.array([np.median(v) if len(v) else np.inf for v in known])


def weight_of(leash: float | Array | None, model: Model) -> Scaled:
    """The leash's W. By default it is C' R^-1 C / 9: a mean over the steps, with R's median."""
    if leash is not None:
        return weight_of_lengths(leash, model.n)
    C, R = model.C.reshape(-1, model.m, model.n), model.R.reshape(-1, model.m, model.m)
    variance = _median_variances(diagonal(R))
    corr = correlation(np.nan_to_num(R))[0].mean(axis=0)
    np.fill_diagonal(corr, 1)
    if not (variance.all() and np.diagonal(factor(corr)).all()):
        raise ValueError(
            "leash must be given for this model: the default is three times the sensor's noise, "
            "and R is singular. Pass the miss that you would accept, in the state's units"
            + f". {check.LOST_VARIANCE}"
            * (len(R) > 1)
        )
    white = np.linalg.solve(factor(corr), C / np.sqrt(variance)[:, None]) / DEFAULT_LEASH_SIGMAS
    return Scaled(gram(white.reshape(-1, model.n).T) / len(C), 0)


def check_default_leash(model: Model, arrived: Array) -> None:
    """Warn if, in an R that varies, the variances of lost readings have set the default leash."""
    variances = diagonal(model.R).copy()
    used = _median_variances(variances)
    variances[: len(arrived)][~arrived] = np.nan
    outside = ~((variances <= used).any(axis=0) & (variances >= used).any(axis=0))
    default, right = DEFAULT_LEASH_SIGMAS * np.sqrt([used, _median_variances(variances)])
    misled = arrived.any(axis=0) & outside & ((default > 2 * right) | (right > 2 * default))
    if misled.any():
        i = np.argmax(misled)
        warn(
            f"the default leash of sensor {i} is {default[i]:.3g}, because R has variances for "
            f"lost readings. Those that arrive give {right[i]:.3g}. Pass NaN in R as the variance "
            "of a lost reading, or pass your own leash"
        )


def pull_effort(G: Array, D: Array) -> Array:
    """E|G_k (x* - x^)|^2 for each step, where the miss of the step before has covariance D."""
    return np.r_[0.0, np.maximum(np.sum(G[1:] @ D[:-1] * G[1:], axis=(1, 2)), 0)]


def next_output(
    A: Array, F: Array, G: Array | None, state: Vectors, fresh: Array, drive: Array
) -> Array:
    """x^ after a step whose whitened move is the pull G (x* - x^), and a `fresh` part."""
    xstar, xhat = state
    u = fresh if G is None else G @ (xstar - xhat) + fresh
    return A @ xhat + drive + F @ u
