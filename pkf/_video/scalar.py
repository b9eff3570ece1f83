"""The three filters for many independent scalar signals at once.

    x_k = a x_{k-1} + q_k        y_k = x_k + r_k

Each signal is stationary with variance v, and its sensor's noise has variance r.
"""

from typing import NamedTuple

import numpy as np

from .._numerics.linalg import Array, nonzero

METHODS = "pkf", "kalman", "framewise"


class Signals(NamedTuple):
    """Arrays of one shape."""

    a: Array
    v: Array
    r: Array


class State(NamedTuple):
    """Where the filters stand after a step."""

    xstar: Array
    P: Array
    spread: Array  # the standard deviation of x*
    xhat: Array


def step(signals: Signals, method: str, old: State | None, y: Array | None, z: Array) -> State:
    """One step, from None at first. `y` is None if lost, and `z` is white noise.

    The PKF has a leash of one standard deviation, so that it returns after an outage.
    """
    a, v, r = signals
    share = 1.0 if old is None else 1 - a * a  # of v, that is new at this step
    xstar, P, spread, xhat = old or [np.zeros_like(v)] * 4
    V = a * a * P + share * v
    if y is None:
        L, e, P = np.zeros_like(v), z, V
    else:
        root = np.sqrt(nonzero(V + r))
        L, e, P = V / root, (y - a * xstar) / root, V * r / root**2
    new, spread = a * xstar + L * e, np.hypot(a * spread, L)

    if method == "kalman":
        xhat = new
    elif method == "framewise":
        known = spread > 1e-150 * np.sqrt(v)
        xhat = np.sqrt(v) * np.where(known, new / nonzero(spread), z)
    else:
        # With W = 1 / v, the Riccati equation for b = Q B is b = share + a^2 b / (1 + b).
        b = np.sqrt(1 - a * a)
        xhat = a * xhat + np.sqrt(share * v) * e + a * b / (1 + b) * (xstar - xhat)
    return State(new, P, spread, xhat)
