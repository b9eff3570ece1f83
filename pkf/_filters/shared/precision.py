"""Where float64 ends: a signal may be so large that its rounding exceeds a filter's error.

What is computed from the signal itself then means nothing: the path distance, the framewise
filter's error, and every measured error. Kalman's own design never forms the signal, and no
built-in design depends on its mean.

The other limit is an A whose powers grow and then cancel, as in a companion form.
"""

import numpy as np

from ..._model import Model, needs_factors, terms
from ..._model.model import outgrows_factors
from ..._numerics.growth import propagate_roots
from ..._numerics.linalg import Array, gram, nonzero, square_norm, trace
from ..._numerics.recursion import accumulate, propagate
from ..._report import warn

# The signal's RMS size over the RMS error of Kalman's prediction.
WARNING_RATIO = 1e12  # from here on, some numbers may be wrong
REFUSAL_RATIO = 1e15  # from here on, all the measured ones are

MAX_COST_ROUNDING = 1e-2  # as a share of a weighted error
SCHUR_FORM = (
    "Use the Schur form: with T, Z = scipy.linalg.schur(A), take Z.T @ x for the state. Then A is "
    "T, C is C @ Z, and a covariance G @ G.T gets Z.T @ G in the place of G"
)
TOO_MUCH_GROWTH = (
    "grow and then cancel by more than float64 holds, as in a companion form of high order, so the "
    f"estimates and their error may be wrong. {SCHUR_FORM}"
)


def signal_size(model: Model, steps: int) -> tuple[Array, Array]:
    """The signal's variance at each step, summed over the states; and the square of its mean."""
    now = terms(model).at(np.arange(steps))
    mean = accumulate(now.A, now.drive)
    if needs_factors(model):
        return square_norm(propagate_roots(now.A, now.F)), np.vecdot(mean, mean)
    return trace(propagate(now.A, gram(now.F))), np.vecdot(mean, mean)


def _least_noise(model: Model) -> float:
    """The least variance that the model names, other than zero, in the state's units."""
    _, C, F, R_root, _, _ = terms(model)
    noises = np.r_[square_norm(F), square_norm(R_root) / nonzero(square_norm(C))]
    return noises[noises > 0].min(initial=np.inf)


def beyond_float64(
    model: Model,
    error: Array,
    variance: Array,
    square_mean: Array | float,
    limit: float = WARNING_RATIO,
) -> str | None:
    """What to tell the user, if the signal passes the `limit`.

    It takes the mean squared `error` of Kalman's prediction and the `signal_size`, for each step.
    """
    # Without process noise the error may reach zero. Rounding beside that misleads no one.
    error = np.maximum(error, _least_noise(model))
    size = variance + square_mean
    if (size <= limit**2 * error).all():
        return None
    k = int(np.argmin(size <= WARNING_RATIO**2 * error))
    if variance[k] < WARNING_RATIO * error[k]:  # a cause is one that takes over half of the digits
        cause = "its mean is so large: measure the state from nearer to it"
    elif variance[0] > WARNING_RATIO * error[k]:
        cause = "P0 is vague: give one that you believe"
    else:
        cause = "A is unstable: use fewer steps"
    last = f"The last sound step is {k - 1}" if k else "No step is sound"
    return (
        f"the signal is over {limit:g} times the error of Kalman's prediction, too much for "
        f"float64. {last}, because {cause}"
    )


def check_weighted_error(model: Model, W: Array, error: float, rounding: float) -> None:
    """Warn if the `rounding` of tr(W cov) may be a large share of that `error`."""
    negligible = 1e-4 * _least_noise(model) * W.trace()  # a noiseless sensor's error may be zero
    if rounding > MAX_COST_ROUNDING * max(error, negligible):
        warn(
            "the weighted error may be wrong: the error that state_weights leaves out is far "
            "larger than the one that counts, too much for float64. Give a P0 that you believe, or "
            "write the model so that what counts is a state of its own",
            RuntimeWarning,
        )


def check_growth(model: Model, steps: int | None) -> None:
    """Warn if A has more transient growth than even factors can bear."""
    if outgrows_factors(model, steps):
        warn(f"the powers of A {TOO_MUCH_GROWTH}", RuntimeWarning)
