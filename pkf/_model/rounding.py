"""Removing the rounding from a covariance that was found by subtraction.

Such are another program's P0, and the textbook's Q = P - A P A'. Their rounding has the size of the
terms that were subtracted. A variance that should be zero then comes out as dust of either sign,
and its correlations mean nothing.
"""

from contextlib import suppress

import numpy as np

from .._input import checks as check
from .._numerics.linalg import EPS, Array, correlation, gram, nonzero, symmetric

ROUNDING_SHARE = 1e-9  # a defect may be rounding up to this share of the largest variance
PRIOR_SHARE = 1e-13  # and in Q, only up to this share of the prior


def _defect(cov: Array) -> tuple[Array, Array]:
    """How far each matrix of a stack is from a covariance, and its largest eigenvalue."""
    lam = np.linalg.eigvalsh(symmetric(cov))
    least = lam[:, 0] - EPS * lam[:, -1]  # less the rounding of that eigenvalue
    return np.maximum(np.abs(cov - cov.mT).max(axis=(1, 2)), -least), lam[:, -1]


@check.quiet
def remove_rounding(
    cov: Array, most: Array | float = np.inf, unit: Array | float = 1, share: float = ROUNDING_SHARE
) -> Array:
    """A matrix or a stack, with the nearest covariance for each that only rounding has spoilt.

    A defect is rounding if it is at most `most`, and at most a `share` of the largest variance.
    It is measured with each state divided by its `unit` (n, 1).
    """
    stack = np.array(cov, ndmin=3)
    scaled = stack / unit / np.transpose(unit)
    defect, largest = _defect(scaled)
    rounding = defect <= np.minimum(most, share * largest.max())
    spoilt = rounding & np.logical_or(*check.covariance_faults(stack))
    lam, E = np.linalg.eigh(symmetric(scaled[spoilt]))
    stack[spoilt] = gram(unit * E * np.sqrt(np.maximum(lam, 0))[:, None])
    return stack.reshape(cov.shape)


def clean_prior(P0: Array, Q: Array, share: float = ROUNDING_SHARE) -> Array:
    """P0 less its rounding. That must be slight beside Q too, or a vague state would excuse all."""
    return remove_rounding(P0, share * np.abs(Q).max(), share=share)


@check.quiet
def clean_noise(Q: Array, A: Array, P0: Array) -> Array:
    """Q (n, n) or (steps, n, n) less its rounding, which is judged in the units of the prior."""
    stack, unit = np.array(Q, ndmin=3), nonzero(correlation(P0)[1])
    # A vague prior on one state would excuse any mistake in that state. So unless Q really is
    # P0 - A P0 A', its defect must also be slight beside Q itself, in the states' own units.
    moved = (np.eye(len(P0)) != A).any(axis=-1, keepdims=True)  # the others get no rounding
    difference = np.abs(P0 - A @ P0 @ A.mT - stack) / unit / unit.T
    from_prior = (difference <= PRIOR_SHARE * (moved | moved.mT)).all(axis=(1, 2))
    defect, largest = _defect(stack)
    slight = from_prior | (defect <= ROUNDING_SHARE * largest)
    return remove_rounding(Q, PRIOR_SHARE * slight.reshape(len(stack), -1).all(axis=1), unit)


def checked_covariances(Q: Array, A: Array, P0: Array) -> tuple[Array, Array]:
    """A model's arguments `Q` and `P0`, as checked covariances."""
    with suppress(ValueError):
        return check.covariance(Q, "Q"), check.covariance(P0, "P0")
    P0 = check.covariance(clean_prior(P0, Q), "P0")
    return check.covariance(clean_noise(Q, A, P0), "Q"), P0
