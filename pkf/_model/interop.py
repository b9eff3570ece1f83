"""A model's arguments from pykalman's and filterpy's objects, read without importing them."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._input import checks as check
from .._numerics.linalg import Array, correlation, gram, symmetric
from .rounding import clean_noise

EM_TOLERANCE = 1e-3  # of a correlation: what rounding may do to a covariance over many rounds of EM


def require(source: Any, attribute: str, name: str, expected: str) -> None:
    """Refuse an object of the wrong kind."""
    if not hasattr(source, attribute):
        raise ValueError(f"{name} must be {expected}, not {type(source).__name__}")


def shift_transitions(out_of: Array, steps: int) -> Array:
    """Entries that lead out of each step, shifted to lead into the next."""
    return np.concatenate([np.zeros((1, *out_of.shape[1:])), out_of[: steps - 1]])


def _nearest_covariance(cov: Array, name: str) -> Array:
    """A covariance of pykalman's, mended: its EM never symmetrises, so rounding builds up."""
    check.matrix_size(cov, name)
    try:
        return check.covariance(cov, name)
    except ValueError as error:
        corr, std = correlation(cov)
        lam, E = np.linalg.eigh(symmetric(corr))
        nearest = gram(E * np.sqrt(np.maximum(lam, 0))[..., None, :])
        if not std.all() or np.abs(nearest - corr).max() > EM_TOLERANCE:
            raise ValueError(
                f"{error}. If em() made it, it drifted there: run em() a few iterations at a "
                "time, and set X = (X + X.T) / 2 in between"
            ) from None
        return std * nearest * std.mT


def pykalman_arguments(kf: Any) -> dict[str, Any]:
    """The arguments of `Model` for a pykalman filter.

    pykalman leaves defaults as None, and needs one transition fewer than readings.
    """
    require(kf, "transition_matrices", "kf", "a pykalman.KalmanFilter")
    n, m = kf.n_dim_state, kf.n_dim_obs
    fields = {
        "A": ("transition_matrices", np.eye(n)),
        "C": ("observation_matrices", np.eye(m, n)),
        "Q": ("transition_covariance", np.eye(n)),
        "R": ("observation_covariance", np.eye(m)),
        "P0": ("initial_state_covariance", np.eye(n)),
        "mean0": ("initial_state_mean", np.zeros(n)),
        "drive": ("transition_offsets", np.zeros(n)),
        "bias": ("observation_offsets", np.zeros(m)),
    }
    arguments, lengths, transitions = {}, {}, ("A", "Q", "drive")
    for key, (name, default) in fields.items():
        value = default if getattr(kf, name) is None else check.floats(getattr(kf, name), name)
        arguments[key] = np.array(value, ndmin=default.ndim)
        if value.ndim > default.ndim:
            spare = key in transitions and np.isnan(value[-1]).any()  # out of the last step
            lengths[key] = len(value) + (key in transitions and not spare)
    for key in lengths:
        steps = min(lengths.values())
        arguments[key] = (
            shift_transitions(arguments[key], steps)
            if key in transitions
            else arguments[key][:steps]
        )
    with suppress(ValueError):  # bad shapes and NaN are refused later, by name
        arguments["Q"] = clean_noise(arguments["Q"], arguments["A"], arguments["P0"])
    for key in "Q", "R", "P0":
        arguments[key] = _nearest_covariance(arguments[key], f"kf.{fields[key][0]}")
    return arguments


def _filterpy_covariance(kf: Any, name: str, size: int) -> Array:
    """P, Q or R as the filter uses it, which is not always what it reports."""
    if hasattr(kf, f"_{name}1_2"):  # a SquareRootKalmanFilter; 1.4.5 reports L' L for L L'
        return gram(check.shaped(getattr(kf, f"_{name}1_2"), f"kf.{name}", (size, size), False))
    if hasattr(kf, f"{name}_inv"):  # an InformationFilter
        inverse = check.shaped(getattr(kf, f"{name}_inv"), f"kf.{name}_inv", (size, size), False)
        if np.linalg.matrix_rank(correlation(inverse)[0]) < size:
            raise ValueError(
                f"kf.{name}_inv is singular, which stands for an infinite variance: give it the "
                "inverse of a covariance that you believe"
            )
        return np.linalg.inv(inverse)
    value = getattr(kf, name)
    if name != "P" and size > 1 and np.ndim(value) == 0 and value != 0:
        raise ValueError(
            f"kf.{name} is a scalar, which filterpy adds to every entry: make it a matrix"
        )
    return check.shaped(value, f"kf.{name}", (size, size), timed=name == "R")


def _controls(u: Any, size: int) -> Array:
    """u as (size,) or (steps, size). filterpy's own vectors are columns."""
    u = check.numbers(u, "u")
    if u.shape[-2:] == (size, 1):
        u = u[..., 0]
    elif size == 1 and u.ndim == 1 and len(u) > 1:
        u = u[:, None]
    return check.shaped(u, "u", (size,))


def filterpy_arguments(kf: Any, u: Any) -> dict[str, Any]:
    """The arguments of `Model` for a filterpy filter, with the control input u.

    filterpy's state is one prediction before the first reading.
    """
    require(kf, "dim_z", "kf", "a filterpy.kalman.KalmanFilter")
    require(kf, "H", "kf", "a linear filterpy.kalman.KalmanFilter")
    if hasattr(kf, "gamma"):
        raise ValueError("kf must be a Kalman filter: an H-infinity filter has no signal model")
    if np.any(getattr(kf, "M", 0)) and not hasattr(kf, "_P1_2"):  # in square roots, M is scratch
        raise ValueError(
            "kf.M must be zero: a Model has no correlation between the process noise and the "
            "sensor's. Make the shared noise a state"
        )
    if getattr(kf, "alpha", 1) != 1:
        raise ValueError("kf.alpha must be 1: a fading-memory filter has no signal model")
    n, m = kf.dim_x, kf.dim_z
    P, Q, R = (_filterpy_covariance(kf, *each) for each in (("P", n), ("Q", n), ("R", m)))
    A, drive = check.shaped(kf.F, "kf.F", (n, n), timed=False), np.zeros(n)
    if u is not None:
        if kf.B is None:
            raise ValueError("u is given, but kf.B is None")
        B = check.numbers(kf.B, "kf.B")
        B = B * np.eye(n) if B.ndim == 0 else B.reshape(n, -1)
        drive = _controls(u, B.shape[1]) @ B.T
    x = check.shaped(np.ravel(kf.x), "kf.x", (n,), timed=False)
    first = A @ x + np.atleast_2d(drive)[0]
    return dict(A=A, C=kf.H, Q=Q, R=R, P0=A @ P @ A.T + Q, mean0=first, drive=drive)
