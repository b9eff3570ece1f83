"""The tracking filter's default leash: three standard deviations, on what each sensor reads.

    W = C' V^-1 C / 9        V = R + temperature (S - R)

At temperature 0 that is the sensor's noise. At 1 it is the error of Kalman's prediction of a
reading, whose covariance is S. A model that varies takes each sensor's median V, and the mean W.
"""

import numpy as np

from .._engine.batch import kalman_alone
from .._input import checks as check
from .._model.model import Model, terms
from .._numerics.linalg import Array, correlation, depends_on, diagonal, factor, gram, whitener
from .shared.step_cost import Scaled

DEFAULT_LEASH_SIGMAS = 3
# S settles slowly only where the gain is small, and S then changes little. So after so many steps
# it is within about 0.1% of its limit for each state.
SETTLING_STEPS = 1000


def median_variances(variances: Array) -> Array:
    """The median of each sensor's variances (steps, m), or inf if they are all NaN."""
    known = [v[~np.isnan(v)] for v in variances.T]
    return np.array([np.median(v) if len(v) else np.inf for v in known])


def _innovation_cov(model: Model) -> Array:
    """S with every reading: (steps, m, m), or for constant matrices its limit, as (1, m, m).

    The prior is one step's noise, so that a vague P0 plays no part.
    """
    R, noise = np.array(model.R, ndmin=3), diagonal(np.array(model.Q, ndmin=3)).mean(axis=0)
    typical = median_variances(diagonal(R))
    R = np.where(np.isnan(R), np.diag(np.nan_to_num(typical, posinf=0)), R).reshape(model.R.shape)
    heard = Model(model.A, model.C, model.Q, R, np.diag(noise))
    steps = heard.steps or SETTLING_STEPS
    observed = np.broadcast_to(typical < np.inf, (steps, model.m))
    S_root = kalman_alone(heard, observed).S_root
    return gram(S_root if heard.steps else S_root[-1:])


def _reads_a_rate(A: Array, reads: Array) -> Array:
    """For each sensor, whether all the states that it `reads` are summed by those of other sensors.

    A leash on a speed would forbid the very speed that brings the position back. State i sums state
    j if A[i, i] is 1 and j acts on i, unless i acts back on j, as in an oscillator.
    """
    acts = depends_on(A)
    sums = (diagonal(A) == 1).all(axis=0)[:, None] & acts & ~acts.T
    summed = ~np.eye(len(reads), dtype=bool) @ reads @ sums
    return reads.any(axis=1) & (summed | ~reads).all(axis=1)


@check.quiet
def default_weight(model: Model, temperature: float) -> Scaled:
    """The W of the default leash."""
    C, V = np.array(model.C, ndmin=3), np.array(model.R, ndmin=3)
    if temperature:
        V = V + temperature * (_innovation_cov(model) - V)
    variance = median_variances(diagonal(V))
    used = variance < np.inf
    if model.m > 1:
        used &= ~_reads_a_rate(terms(model).A[1:], C.any(axis=0) & used[:, None])
    corr = correlation(np.nan_to_num(V))[0].mean(axis=0)
    np.fill_diagonal(corr, 1)
    spread = np.sqrt(np.where(used, variance, 0))[:, None]
    root = spread * factor(corr * np.outer(spread > 0, spread > 0))
    counted = diagonal(root) > 0  # not a noiseless sensor that others determine
    if (counted != used).any() and not (temperature and counted.any()):
        raise ValueError(
            "leash must be given for this model: at temperature 0 the default is three times the "
            "sensor's noise, and R is singular. Pass the miss that you would accept, in the "
            "state's units; or temperature=1, whose default comes from the error of a prediction"
            + f". {check.LOST_VARIANCE}"
            * (model.R.ndim == 3)
        )
    white = whitener(root) @ C / DEFAULT_LEASH_SIGMAS
    return Scaled(gram(white.reshape(-1, model.n).T) / len(C), 0)


def require_honest_variances(model: Model, arrived: Array) -> None:
    """Refuse a default leash that the variances of lost readings have set, in an R that varies.

    `arrived` (steps, m) has the readings so far.
    """
    used, variances = median_variances(diagonal(model.R)), diagonal(model.R)[: len(arrived)]
    heard = np.where(arrived, variances, np.nan)
    outside = ~((heard <= used).any(axis=0) & (heard >= used).any(axis=0))
    default, right = DEFAULT_LEASH_SIGMAS * np.sqrt([used, median_variances(heard)])
    lost = ~arrived & np.where(default > right, variances >= used, variances <= used)
    misled = arrived.any(axis=0) & outside & ((default > 2 * right) | (right > 2 * default))
    if (misled := misled & (4 * lost.sum(axis=0) >= len(arrived))).any():
        i = np.argmax(misled)
        raise ValueError(
            f"the default leash of sensor {i} is {default[i]:.3g}, because R has variances for "
            f"lost readings. Those that arrive give {right[i]:.3g}. Pass NaN in R as the variance "
            "of a lost reading, or pass your own leash"
        )
