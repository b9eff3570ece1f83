"""Ready-made models."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._input import checks as check
from .continuous import TERMS
from .model import Model


def harmonic_oscillator() -> Model:
    """The oscillator that the demo of Freirich, Michaeli and Meir runs.

    Returns
    -------
    Model
        Two states (position, velocity) and one sensor.
    """
    return Model(A=[[1, 0.005], [-0.01, 1]], C=[[1, -0.5]], Q=1.001, R=1.001, P0=0.8008)


def constant_velocity(
    dims: int,
    q: ArrayLike,
    R: ArrayLike,
    P0: ArrayLike,
    mean0: ArrayLike | None = None,
    *,
    dt: Any = None,
    times: Any = None,
) -> Model:
    """A tracker: the acceleration is white noise, and the sensor reads the position.

    The state is the `dims` positions, then the `dims` velocities.

    Parameters
    ----------
    dims : int
    q : float, (dims,) or (dims, dims) array_like
        The density of the acceleration: the variance that a velocity gains in one unit of time.
    R : float, (dims,) or (dims, dims) array_like
        The covariance of a fix. As (steps,), (steps, dims) or (steps, dims, dims), each fix has
        its own, which should be NaN for a lost one. (dims,) and (dims, dims) are always one.
    P0 : float, (2 dims,) or (2 dims, 2 dims) array_like
    mean0 : (2 dims,) array_like, optional
        The prior, for the time of the first fix.
    dt : float or timedelta, optional
    times : (steps,) array_like, optional
        Give one of them, as for `Model.from_continuous`.

    Returns
    -------
    Model
    """
    dims = check.count(dims, "dims")
    check.size(2 * TERMS * (2 * dims) ** 2, dims=dims)
    F, C = np.eye(2 * dims, k=dims), np.eye(dims, 2 * dims)
    Qc = np.kron([[0, 0], [0, 1]], check.one_covariance(q, "q", dims))
    return Model.from_continuous(F, Qc, C, R, P0, mean0, dt=dt, times=times)
