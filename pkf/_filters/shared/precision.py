"""Where float64 ends. A number is refused from about where rounding makes it wrong by 1%.

- A signal may be so large that its rounding exceeds a filter's error. What is computed from the
  signal itself then means nothing. Kalman's own design never forms the signal, and no built-in
  design depends on its mean.
- The powers of A may grow and then cancel, as in a companion form.
- Kalman's own steps may be unstable, where it takes a state to be known exactly.
"""

import numpy as np

from ..._engine.batch import kalman_alone
from ..._model.model import Model, missing_variance, needs_factors, terms
from ..._numerics.growth import propagate_roots, sound_steps
from ..._numerics.linalg import EPS, Array, diagonal, gram, nonzero, square_norm, trace
from ..._numerics.recursion import accumulate, propagate

# The most that the signal's RMS size may be, over the RMS error of Kalman's prediction: for exact
# path distances, for the framewise filter's exact error, and for whatever else subtracts paths.
DISTANCE_RATIO, FRAMEWISE_RATIO, MEASURED_RATIO = 1e12, 1e13, 3e14
MAX_ROUNDING = 1e-2
STABILITY_STEPS = 4096  # Kalman's stability is judged on so many
SCHUR_FORM = (
    "Use the Schur form: with T, Z = scipy.linalg.schur(A), take Z.T @ x for the state. Then A is "
    "T, C is C @ Z, and a covariance G @ G.T gets Z.T @ G in the place of G"
)
TOO_MUCH_GROWTH = (
    "grow and then cancel by more than float64 holds, as in a companion form of high order. "
    + SCHUR_FORM
)


def signal_size(model: Model, steps: int) -> tuple[Array, Array]:
    """The signal's variance at each step, summed over the states; and the square of its mean."""
    now = terms(model).at(np.arange(steps))
    mean = accumulate(now.A, now.drive)
    if needs_factors(model):
        return square_norm(propagate_roots(now.A, now.F)), np.vecdot(mean, mean)
    return trace(propagate(now.A, gram(now.F))), np.vecdot(mean, mean)


def least_noise(model: Model) -> float:
    """The least variance that the model names, other than zero, in the state's units."""
    _, C, F, R_root, _, _ = terms(model)
    noises = np.r_[square_norm(F), square_norm(R_root) / nonzero(square_norm(C))]
    return noises[noises > 0].min(initial=np.inf)


def steps_within(limit: float, model: Model, error: Array, square: Array) -> int:
    """For how many steps a signal's mean `square` keeps to the `limit`, for Kalman's `error`."""
    # Without process noise the error may reach zero. Rounding beside that misleads no one.
    sound = square <= limit**2 * np.maximum(error, least_noise(model))
    return len(sound) if sound.all() else int(sound.argmin())


def require_within(
    limit: float,
    what: str,
    model: Model,
    error: Array,
    variance: Array,
    square_mean: Array | float = 0,
) -> None:
    """Refuse `what` if the signal passes the `limit`.

    It takes the mean squared `error` of Kalman's prediction and the `signal_size`, for each step.
    """
    if (k := steps_within(limit, model, error, variance + square_mean)) == len(error):
        return
    half = limit * max(error[k], least_noise(model))  # a cause takes over half of the digits
    if variance[k] < half:
        cause = "its mean is so large: measure the state from nearer to it"
    elif variance[0] > half:
        cause = "P0 is vague: give one that you believe"
    else:
        cause = "A is unstable: use fewer steps"
    last = f"The last sound step is {k - 1}" if k else "No step is sound"
    raise ValueError(
        f"{what}, but the signal is over {limit:g} times the error of Kalman's prediction, too "
        f"much for float64. {last}, because {cause}"
    )


def require_sound(model: Model, steps: int | None, observed: Array | None = None) -> None:
    """Refuse a model whose estimates would be rounding within so many steps, or with None, ever.

    `observed` (steps, m) has the readings that arrive; by default, all.
    """
    if needs_factors(model) and sound_steps(model.A) < (steps or np.inf):
        raise ValueError(f"the powers of the model's A {TOO_MUCH_GROWTH}")
    # Only noiseless sensors and a singular prior can keep a state known while its rounding grows.
    F, R_root = terms(model).F, terms(model).R_root
    if diagonal(F[0]).all() or diagonal(R_root).all():
        return
    steps = min(steps or STABILITY_STEPS, STABILITY_STEPS)
    g = kalman_alone(
        model, ~missing_variance(model, steps) if observed is None else observed[:steps]
    )
    V = gram(g.L) + gram(g.P_root)
    rounding = propagate(g.A - g.L @ g.W @ g.C @ g.A, EPS**2 * V * np.eye(model.n))
    sound = trace(rounding) <= MAX_ROUNDING**2 * np.maximum(trace(V), least_noise(model))
    if not sound.all():
        raise ValueError(
            f"from step {sound.argmin()} on, Kalman's estimate would be rounding: with a noiseless "
            "sensor and a singular P0, it takes an unstable state to be known exactly. Give P0 or "
            "R a small positive variance"
        )
