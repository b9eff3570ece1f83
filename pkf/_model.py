"""The signal and its sensor."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._fit import yule_walker
from ._interop import filterpy_arguments, pykalman_arguments, statsmodels_arguments
from ._linalg import Array, factor
from ._recursion import accumulate

_AXES = {"A": 2, "C": 2, "Q": 2, "R": 2, "drive": 1, "bias": 1}  # of what may vary in time


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Model:
    """A linear Gaussian signal with `n` states, read by `m` sensors. Immutable.

    ::

        x_0 ~ N(mean0, P0)
        x_k = A_k x_{k-1} + drive_k + q_k        q_k ~ N(0, Q_k)
        y_k = C_k x_k + bias_k + r_k             r_k ~ N(0, R_k)

    An argument with a leading `steps` axis varies in time. Its entry k leads into step k, so
    entry 0 of `A`, `Q` and `drive` is unused. Covariances may be singular, and a scalar
    covariance means that multiple of the identity.

    Parameters
    ----------
    A : (n, n) or (steps, n, n) array_like
    C : (m, n) or (steps, m, n) array_like
    Q : (n, n) or (steps, n, n) array_like
    R : (m, m) or (steps, m, m) array_like
    P0 : (n, n) array_like
        The covariance of x_0, the state that the first reading sees.
    mean0 : (n,) array_like, optional
    drive : (n,) or (steps, n) array_like, optional
    bias : (m,) or (steps, m) array_like, optional

    Attributes
    ----------
    A, C, Q, R, P0, mean0, drive, bias : ndarray
        Read-only float64 copies of the arguments.
    n, m : int
    steps : int or None
        The horizon of a time-varying model; None for a constant one.
    """

    A: Array
    C: Array
    Q: Array
    R: Array
    P0: Array
    mean0: Array
    drive: Array
    bias: Array

    def __init__(
        self,
        A: ArrayLike,
        C: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        P0: ArrayLike,
        mean0: ArrayLike | None = None,
        drive: ArrayLike | None = None,
        bias: ArrayLike | None = None,
    ) -> None:
        n = check.order(A, "A")
        C = check.numbers(C, "C")
        m = C.shape[-2] if C.ndim > 1 else 1
        given = {
            "A": check.shaped(A, "A", (n, n)),
            "C": check.shaped(C, "C", (m, n)),
            "Q": check.shaped(Q, "Q", (n, n)),
            "R": check.shaped(R, "R", (m, m)),
            "P0": check.shaped(P0, "P0", (n, n), timed=False),
            "mean0": check.shaped(0 if mean0 is None else mean0, "mean0", (n,), timed=False),
            "drive": check.shaped(0 if drive is None else drive, "drive", (n,)),
            "bias": check.shaped(0 if bias is None else bias, "bias", (m,)),
        }
        lengths = {name: len(given[name]) for name in _AXES if given[name].ndim > _AXES[name]}
        self._steps: int | None
        vars(self)["_steps"] = check.horizon(dict(lengths))
        if "Q" in lengths:
            given["Q"][0] = 0  # unused, so it need not be a covariance
        for name in ("Q", "R", "P0"):
            given[name] = check.covariance(given[name], name)
        vars(self).update({name: check.frozen(value) for name, value in given.items()})

        # What the recursions read: with Q_0 = P0 and drive_0 = mean0, step 0 is like any other.
        def timeline(name: str, value: Array, first: Array | None = None) -> Array:
            rows = value if name in lengths else value[None]
            return rows if first is None else np.r_[first[None], rows[name in lengths :]]

        self._timelines: dict[str, Array]
        vars(self)["_timelines"] = {
            "A": timeline("A", self.A, np.zeros((n, n))),
            "C": timeline("C", self.C),
            "F": timeline("Q", factor(self.Q), factor(self.P0)),
            "G": timeline("R", factor(self.R)),
            "drive": timeline("drive", self.drive, self.mean0),
            "bias": timeline("bias", self.bias),
        }

    @property
    def n(self) -> int:
        """The number of states."""
        return self.A.shape[-1]

    @property
    def m(self) -> int:
        """The number of sensors."""
        return self.C.shape[-2]

    @property
    def steps(self) -> int | None:
        """The horizon of a time-varying model; None for a constant one."""
        return self._steps

    def _at(self, name: str, k: Any) -> Array:
        """A, C, drive, bias, or the factor F of Q or G of R, at a step or an array of steps."""
        return self._timelines[name].take(k, axis=0, mode="clip")

    @property
    def _varies(self) -> bool:
        """Whether a matrix varies in time. The means may, without changing any gain."""
        return max(self.A.ndim, self.C.ndim, self.Q.ndim, self.R.ndim) == 3

    def _horizon(self, steps: int) -> int:
        """The argument `steps`, checked."""
        steps = check.count(steps, "steps")
        check.horizon({"the model": self.steps, "steps": steps})
        return steps

    def _respond(self, q: Array, r: Array, means: Any = 1.0) -> tuple[Array, Array]:
        """x and y for whitened noise q (steps, n, columns) and r (steps, m, columns).

        `means` is 1 in the columns that take the model's means, and 0 in the others.
        """
        k = np.arange(len(q))
        drive, bias = (self._at(name, k)[..., None] * means for name in ("drive", "bias"))
        x = accumulate(self._at("A", k), self._at("F", k) @ q + drive)
        y = self._at("C", k) @ x + self._at("G", k) @ r + bias
        return check.finite(x, "the signal"), check.finite(y, "the signal")

    @check.quiet
    def simulate(
        self, steps: int, trials: int | None = None, rng: check.Seed = None
    ) -> tuple[Array, Array]:
        """Draw paths of the signal and their readings.

        Parameters
        ----------
        steps : int
        trials : int, optional
            The number of independent paths. Without it, the results have no trials axis.
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        x : (steps, n) or (trials, steps, n) ndarray
        y : (steps, m) or (trials, steps, m) ndarray
        """
        columns = 1 if trials is None else check.count(trials, "trials")
        shape = (self._horizon(steps), self.n + self.m, columns)
        noise = check.generator(rng, "simulate").standard_normal(shape)
        x, y = self._respond(noise[:, : self.n], noise[:, self.n :])
        x, y = x.transpose(2, 0, 1).copy(), y.transpose(2, 0, 1).copy()
        return (x[0], y[0]) if trials is None else (x, y)

    @classmethod
    def fit(cls, examples: Any, C: ArrayLike, R: ArrayLike, bias: ArrayLike | None = None) -> Model:
        """Learn a stationary signal from clean example paths, by Yule-Walker with zero padding.

        `A` is stable, and the signal has the examples' mean and covariance at every step. The
        padding shrinks `A` by about 1 / steps, so prefer long paths to many short ones.

        Parameters
        ----------
        examples : (steps, n) or (trials, steps, n) array_like, or a list of (steps, n) paths
            States, not readings. The paths of a list may differ in length.
        C : (m, n) array_like
        R : (m, m) array_like
        bias : (m,) array_like, optional
            The sensor, as for `Model`.

        Returns
        -------
        Model
        """
        return cls(C=C, R=R, bias=bias, **yule_walker(examples))

    @classmethod
    def from_statsmodels(
        cls, results: Any, P0: ArrayLike | None = None, mean0: ArrayLike | None = None
    ) -> Model:
        """The model of a fitted statsmodels state-space model.

        Parameters
        ----------
        results : MLEResults
            What the model's `fit`, `filter` or `smooth` returned.
        P0 : (n, n) array_like, optional
        mean0 : (n,) array_like, optional
            A prior to replace statsmodels' own. If that is diffuse, `P0` is required, because a
            perceptual filter takes the prior literally; its mean is zero unless `mean0` is given.

        Returns
        -------
        Model
        """
        return cls(**statsmodels_arguments(results, P0, mean0))

    @classmethod
    def from_pykalman(cls, kf: Any) -> Model:
        """The model of a pykalman filter.

        Parameters
        ----------
        kf : pykalman.KalmanFilter
            If it varies in time, its steps - 1 transitions give a model of `steps` steps.

        Returns
        -------
        Model
        """
        return cls(**pykalman_arguments(kf))

    @classmethod
    def from_filterpy(cls, kf: Any, u: ArrayLike | None = None) -> Model:
        """The model of a filterpy filter that calls `predict`, then `update`, for each reading.

        Parameters
        ----------
        kf : filterpy.kalman.KalmanFilter
            Its present `x` and `P` describe the state one step before the first reading.
        u : (controls,) or (steps, controls) array_like, optional
            The control input of each `predict`.

        Returns
        -------
        Model
        """
        return cls(**filterpy_arguments(kf, u))

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = self.A, self.C, self.Q, self.R, self.P0, self.mean0, self.drive, self.bias
        return type(self), arguments

    def __repr__(self) -> str:
        varying = [name for name, axes in _AXES.items() if getattr(self, name).ndim > axes]
        time = f"steps={self.steps}, varying: {', '.join(varying)}" if varying else "constant"
        return f"Model(n={self.n}, m={self.m}, {time})"


def require_model(model: Any) -> Model:
    """The argument `model`, checked."""
    if not isinstance(model, Model):
        raise ValueError(f"model must be a pkf.Model, not {type(model).__name__}")
    return model


def harmonic_oscillator() -> Model:
    """The oscillator that the demo of Freirich, Michaeli and Meir runs.

    Returns
    -------
    Model
        Two states (position, velocity) and one sensor.
    """
    return Model(A=[[1, 0.005], [-0.01, 1]], C=[[1, -0.5]], Q=1.001, R=1.001, P0=0.8008)
