"""Where float64 ends: a signal may grow until a float no longer holds it to a filter's error.

What is computed from the signal itself then means nothing: the path distance, the framewise
filter's error, and every measured error. Kalman's own design never forms the signal.
"""

import numpy as np

from ..._model import Model, terms
from ..._numerics.linalg import Array, gram, nonzero, square_norm, trace
from ..._numerics.recursion import accumulate, propagate

MOST = 1e12  # the signal's RMS size over the RMS error of Kalman's prediction


def signal_size(model: Model, steps: int) -> tuple[Array, Array]:
    """The signal's variance at each step, summed over the states; and the square of its mean."""
    now = terms(model).at(np.arange(steps))
    mean = accumulate(now.A, now.drive)
    return trace(propagate(now.A, gram(now.F))), np.vecdot(mean, mean)


def _least_noise(model: Model) -> float:
    """The least variance that the model names, other than zero, in the state's units."""
    _, C, F, R_root, _, _ = terms(model)
    noises = np.r_[square_norm(F), square_norm(R_root) / nonzero(square_norm(C))]
    return noises[noises > 0].min(initial=np.inf)


def beyond_float64(
    model: Model, error: Array, variance: Array, square_mean: Array | float = 0.0
) -> str | None:
    """What to tell the user, if some step is not sound.

    It takes the mean squared `error` of Kalman's prediction and the `signal_size`, for each step.
    """
    # Without process noise the error may reach zero. Rounding beside that misleads no one.
    error = np.maximum(error, _least_noise(model))
    sound = variance + square_mean <= MOST**2 * error
    if sound.all():
        return None
    k = int(np.argmin(sound))
    if variance[k] < MOST * error[k]:  # a cause is one that takes over half of the digits
        cause = "its mean is so large: measure the state from nearer to it"
    elif variance[0] > MOST * error[k]:
        cause = "P0 is vague: give one that you believe"
    else:
        cause = "A is unstable: use fewer steps"
    last = f"The last sound step is {k - 1}" if k else "No step is sound"
    return (
        f"float64 cannot hold the signal once it is {MOST:g} times the error of Kalman's "
        f"prediction. {last}, because {cause}"
    )
