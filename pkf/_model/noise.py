"""A process noise that was found by subtraction, as the textbook's Q = P - A P A' is.

Its rounding is then at the size of P. Over a short step the smoothest state's true variance is
below that, so its correlations mean nothing. Such a Q is judged in the units of the prior instead.
"""

from contextlib import suppress

import numpy as np

from .._input import checks as check
from .._numerics.linalg import EPS, Array, correlation, gram, nonzero, symmetric

PRIOR_TOLERANCE = 1e-13  # a defect is rounding if it is at most this share of the prior,
NOISE_TOLERANCE = 1e-9  # and this share of the largest noise of any step


def _defect(Q: Array) -> tuple[Array, Array]:
    """How far each Q of a stack is from a covariance, and its largest eigenvalue."""
    lam = np.linalg.eigvalsh(symmetric(Q))
    least = lam[:, 0] - EPS * lam[:, -1]  # less the rounding of that eigenvalue
    return np.maximum(np.abs(Q - Q.mT).max(axis=(1, 2)), -least), lam[:, -1]


@check.quiet
def remove_rounding(Q: Array, A: Array, P0: Array) -> Array:
    """Q (n, n) or (steps, n, n), mended at the steps where only such rounding has spoilt it."""
    stack, unit = np.array(Q, ndmin=3), nonzero(correlation(P0)[1])
    S = stack / unit / unit.T
    defect, largest = _defect(S)
    rounding = (defect <= PRIOR_TOLERANCE) & (defect <= NOISE_TOLERANCE * largest.max())

    # A vague prior on one state would excuse any mistake in that state. So unless Q really is
    # P0 - A P0 A', its defect must also be slight beside Q itself, in the states' own units.
    moved = (np.eye(len(P0)) != A).any(axis=-1, keepdims=True)  # the others get no rounding
    difference = np.abs(P0 - A @ P0 @ A.mT - stack) / unit / unit.T
    from_prior = (
        (difference <= PRIOR_TOLERANCE * (moved | moved.mT)).reshape(len(stack), -1).all(axis=1)
    )
    defect, largest = _defect(stack)
    rounding &= from_prior | (defect <= NOISE_TOLERANCE * largest)

    spoilt = rounding & np.logical_or(*check.covariance_faults(stack))
    lam, E = np.linalg.eigh(symmetric(S[spoilt]))
    stack[spoilt] = gram(unit * E * np.sqrt(np.maximum(lam, 0))[:, None])
    return stack.reshape(Q.shape)


def process_noise(Q: Array, A: Array, P0: Array) -> Array:
    """A model's argument `Q`, as a checked covariance."""
    with suppress(ValueError):
        return check.covariance(Q, "Q")
    return check.covariance(remove_rounding(Q, A, P0), "Q")
