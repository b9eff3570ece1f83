"""The terms of a live step that brings some of its own."""

from typing import Any

from .._input import checks as check
from .._input.dates import duration
from .._numerics.linalg import Array, factor, quick_factor
from .model import Model, Terms, clock


def _root(cov: Array) -> Array:
    F = quick_factor(cov)
    return factor(cov) if F is None else F


def _checked_root(value: Any, name: str, size: int) -> Array:
    cov = check.matrix(value, name, size)
    plain = (cov == cov.T).all()  # then a factor proves it a covariance, sooner than the check
    F = quick_factor(cov) if plain else None
    return factor(check.covariance(cov, name)) if F is None else F


def amend(
    model: Model, usual: Terms, first: bool, dt: Any, A: Any, Q: Any, C: Any, R: Any
) -> Terms:
    """`usual`, with each of these that is not None. Nothing leads into the `first` step."""
    (m, n), (new_A, new_C, F, R_root, drive, bias) = usual.C.shape, usual
    if dt is not None:
        if A is not None or Q is not None:
            raise ValueError("dt sets the step's A and Q: give either dt or those, not both")
        new_A, cov = clock(model).over(duration(dt, unused=first))
        F = _root(cov)
    if A is not None:
        new_A = check.shaped(check.unused(A, "A") if first else A, "A", (n, n), timed=False)
    if Q is not None:
        F = _checked_root(check.unused(Q, "Q") if first else Q, "Q", n)
    if C is not None:
        new_C = check.shaped(C, "C", (m, n), timed=False)
    if R is not None:
        R_root = _checked_root(R, "R", m)
    return Terms(usual.A if first else new_A, new_C, usual.F if first else F, R_root, drive, bias)
