"""Model arguments from other libraries' objects, read without importing those libraries."""

from typing import Any

import numpy as np

from .._numerics import checks as check
from .._numerics.linalg import EPS, Array


def _require(source: Any, attribute: str, name: str, expected: str) -> None:
    if not hasattr(source, attribute):
        raise ValueError(f"{name} must be {expected}, not {type(source).__name__}")


def _into(out_of: Array, steps: int) -> Array:
    """Entries that lead out of each step, shifted to lead into the next."""
    return np.concatenate([np.zeros((1, *out_of.shape[1:])), out_of[: steps - 1]])


def _is_diffuse(start: Any) -> bool:
    return "diffuse" in str(start.initialization_type) or any(
        _is_diffuse(block) for block in start.blocks.values()
    )


def statsmodels_arguments(results: Any, P0: Any, mean0: Any) -> dict[str, Any]:
    """statsmodels keeps time last, indexes transitions out of a step, and selects its noise."""
    # A results object keeps its own matrices; those of its model change with every later fit.
    source = getattr(results, "filter_results", results)
    _require(source, "initial_state_cov", "results", "what a state-space model's fit() returns")

    def read(name: str) -> Array:
        return np.moveaxis(check.numbers(getattr(source, name), name), -1, 0)

    def timed(stack: Array, transition: bool = False) -> Array:
        if (stack == stack[0]).all():
            return stack[0]
        return _into(stack, len(stack)) if transition else stack

    A, drive, selection = read("transition"), read("state_intercept"), read("selection")
    Q = selection @ read("state_cov") @ selection.mT
    if P0 is None and _is_diffuse(source.initialization):
        raise ValueError(
            "results has a diffuse prior, which a perceptual filter would take literally: it "
            "would draw a wild first state and keep it. Pass P0 and mean0, the covariance and "
            f"the mean that you believe for the {A.shape[-1]} state(s) at the first reading"
        )
    mean, cov = source.initial_state, source.initial_state_cov
    if source.filter_timing:  # the initial state is then one step before the first reading
        mean, cov = A[0] @ mean + drive[0], A[0] @ cov @ A[0].T + Q[0]
    if source.initialization.initialization_type != "known":
        # A stationary prior comes from a solver, which leaves rounding in the place of zeros.
        real = np.diag(cov) > len(cov) * EPS * np.diag(cov).max()
        cov = cov * np.outer(real, real)
    return {
        "A": timed(A, transition=True),
        "C": timed(read("design")),
        "Q": timed(Q, transition=True),
        "R": timed(read("obs_cov")),
        "P0": cov if P0 is None else P0,
        "mean0": mean if mean0 is None else mean0,
        "drive": timed(drive, transition=True),
        "bias": timed(read("obs_intercept")),
    }


def pykalman_arguments(kf: Any) -> dict[str, Any]:
    """pykalman leaves defaults as None, and has one transition fewer than readings."""
    _require(kf, "transition_matrices", "kf", "a pykalman.KalmanFilter")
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
    arguments, lengths = {}, {}
    for key, (name, default) in fields.items():
        value = default if getattr(kf, name) is None else check.numbers(getattr(kf, name), name)
        arguments[key] = np.array(value, ndmin=default.ndim)
        if value.ndim > default.ndim:
            lengths[key] = len(value) + (key in ("A", "Q", "drive"))
    for key in lengths.keys() & {"A", "Q", "drive"}:
        arguments[key] = _into(arguments[key], min(lengths.values()))
    return arguments


def filterpy_arguments(kf: Any, u: Any) -> dict[str, Any]:
    """filterpy's state is one prediction before the first reading."""
    _require(kf, "dim_z", "kf", "a filterpy.kalman.KalmanFilter")
    _require(kf, "H", "kf", "a linear filterpy.kalman.KalmanFilter")
    if getattr(kf, "alpha", 1) != 1:
        raise ValueError("kf.alpha must be 1: a fading-memory filter has no signal model")
    n, m = kf.dim_x, kf.dim_z
    for name, size in (("Q", n), ("R", m)):
        if size > 1 and np.ndim(value := getattr(kf, name)) == 0 and value != 0:
            raise ValueError(
                f"kf.{name} is a scalar, which filterpy adds to every entry: make it a matrix"
            )
    A, Q, P = (check.shaped(getattr(kf, name), f"kf.{name}", (n, n), False) for name in "FQP")
    drive = np.zeros(n)
    if u is not None:
        if kf.B is None:
            raise ValueError("u is given, but kf.B is None")
        B = check.numbers(kf.B, "kf.B")
        B = B * np.eye(n) if B.ndim == 0 else B.reshape(n, -1)
        drive = check.shaped(u, "u", B.shape[1:]) @ B.T
    x = check.shaped(np.ravel(kf.x), "kf.x", (n,), timed=False)
    first = A @ x + np.atleast_2d(drive)[0]
    return dict(A=A, C=kf.H, Q=Q, R=kf.R, P0=A @ P @ A.T + Q, mean0=first, drive=drive)
