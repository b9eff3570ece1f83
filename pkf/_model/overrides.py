"""The terms of a live step that brings some of its own."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._input import checks as check
from .._input.convert import by_label
from .._input.dates import duration
from .._numerics.linalg import Array, factor
from .model import Model, Terms, continuous_time
from .rounding import clean_noise

Overrides = tuple[Any, Any, Any, Any, Any]  # a step's dt, A, Q, C and R, each None or unchecked


def _noise_factor(model: Model, k: int, A: Array, Q: Array) -> Array:
    """The factor of a live step's own Q, which may have been found by subtraction.

    Whether a defect is rounding depends on the other steps' noise too. The model's Q stands for
    that.
    """
    with suppress(ValueError):
        return factor(check.covariance(Q, "Q"))
    both = np.array([Q, model.Q[k] if model.Q.ndim == 3 else model.Q])
    return factor(check.covariance(clean_noise(both, A, model.P0)[0], "Q"))


def require_all_sensors(model: Model, C: Any) -> None:
    """Refuse a step's own C that leaves out some of the model's sensors."""
    shape = np.shape(check.floats(C, "C"))
    rows = shape[0] if len(shape) == 2 else 1
    if shape and rows < model.m:
        raise ValueError(
            f"C must have shape ({model.m}, {model.n}), not {shape}: stack all the sensors in C "
            "and R, and pass NaN in y_k for those that do not report"
        )


def override_terms(
    model: Model, usual: Terms, k: int, overrides: Overrides | None, reading: Array
) -> Terms:
    """The `usual` terms of step k, with the step's `overrides`. Step 0 ignores dt, A and Q."""
    dt, given_A, Q, given_C, R = overrides or (None,) * 5
    A, C, F, R_root, drive, bias = usual
    m, n = C.shape
    if dt is not None:
        if given_A is not None or Q is not None:
            raise ValueError("dt sets the step's A and Q: give either dt or those, not both")
        A, cov = continuous_time(model).discretize(duration(dt, unused=not k))
        F = factor(cov)
    if given_A is not None:
        given_A = by_label(given_A, square=True)
        A = check.shaped(given_A if k else check.unused(given_A, "A"), "A", (n, n), timed=False)
    if Q is not None:
        Q = by_label(Q, square=True)
        F = _noise_factor(model, k, A, check.matrix(Q if k else check.unused(Q, "Q"), "Q", n))
    if given_C is not None:
        C = check.sensor_rows(by_label(given_C), m, n, timed=False)
    if R is not None:
        cov, missing_variance = check.sensor_noise(R, m, timed=False)
        check.require_variances(missing_variance, ~np.isnan(reading))
        R_root = factor(check.covariance(cov, "R"))
    elif model.R.ndim == 3:
        check.require_variances(np.isnan(model.R[k].diagonal()), ~np.isnan(reading))
    return Terms(A if k else usual.A, C, F if k else usual.F, R_root, drive, bias)


def own_drive(model: Model, k: int, drive: Any) -> Array:
    """The drive of a step that brings its own."""
    own = by_label(drive) if k else check.unused(drive, "drive")
    own = check.shaped(own, "drive", (model.n,), timed=False)
    return own if k else model.mean0
