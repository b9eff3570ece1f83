"""The signal and its sensor."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._input import checks as check
from .._input import dates
from .._input.convert import by_label, is_table, with_index_of
from .._input.index import time_order
from .._numerics.growth import magnifies_rounding
from .._numerics.linalg import Array, diagonal, factor, symmetric
from .._numerics.recursion import accumulate, pick
from .._stored import Stored
from .continuous import ContinuousTime, usual_interval
from .fit import yule_walker
from .interop import filterpy_arguments, pykalman_arguments
from .rounding import checked_covariances
from .statsmodels import statsmodels_arguments

_AXES = {"A": 2, "C": 2, "Q": 2, "R": 2, "drive": 1, "bias": 1}  # of what may vary in time


def _lengths(arguments: dict[str, Array]) -> dict[str, int]:
    """The number of steps of each argument that varies in time."""
    return {name: len(arguments[name]) for name in _AXES if arguments[name].ndim > _AXES[name]}


class Terms(NamedTuple):
    """A model as the recursions read it: at one step, or with leading axes at many.

    With A_0 = 0, Q_0 = P0 and drive_0 = mean0, step 0 is like any other.
    """

    A: Array
    C: Array
    F: Array  # Q = F F'
    R_root: Array
    drive: Array
    bias: Array

    def at(self, k: Array | int) -> Terms:
        """From a whole model's terms, those of a step or of an array of steps."""
        return Terms(*[pick(stack, k) for stack in self])

    def respond(self, q: Array, r: Array, means: Array | float = 1.0) -> tuple[Array, Array]:
        """x and y for whitened noise q (steps, n, columns) and r (steps, m, columns).

        `means` is 1 in the columns that take the model's means, and 0 in the others.
        """
        A, C, F, R_root, drive, bias = self.at(np.arange(len(q)))
        x = accumulate(A, F @ q + drive[..., None] * means)
        y = C @ x + R_root @ r + bias[..., None] * means
        return check.finite(x, "the signal"), check.finite(y, "the signal")

    @property
    def varies(self) -> bool:
        """Whether a whole model's matrices change after step 1. The means change no gain."""
        return max(len(self.A), len(self.F)) > 2 or max(len(self.C), len(self.R_root)) > 1


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Model(Stored):
    """A linear Gaussian signal with `n` states, read by `m` sensors. Immutable.

    ::

        x_0 ~ N(mean0, P0)
        x_k = A_k x_{k-1} + drive_k + q_k        q_k ~ N(0, Q_k)
        y_k = C_k x_k + bias_k + r_k             r_k ~ N(0, R_k)

    An argument with a leading `steps` axis varies in time. Its entry k leads into step k, so
    entry 0 of `A`, `Q` and `drive` is unused. Covariances may be singular. A scalar
    covariance means that multiple of the identity, and a vector holds the variances of a diagonal
    one; with one state or sensor, a vector for `Q` or `R` holds one variance for each step.

    Parameters
    ----------
    A : (n, n) or (steps, n, n) array_like
    C : (m, n) or (steps, m, n) array_like
    Q : (n, n) or (steps, n, n) array_like
        It may be P0 - A P0 A', whose rounding is cleaned away.
    R : (m, m) or (steps, m, m) array_like
        If it varies, the variance of a lost reading may be NaN.
    P0 : (n, n) array_like
        The covariance of x_0, the state that the first reading sees.
    mean0 : (n,) array_like, optional
    drive : (n,) or (steps, n) array_like, optional
    bias : (m,) or (steps, m) array_like, optional

    Attributes
    ----------
    A, C, Q, R, P0, mean0, drive, bias : ndarray
        Read-only float64 copies of the arguments.
    """

    A: Array
    C: Array
    Q: Array
    R: Array
    P0: Array
    mean0: Array
    drive: Array
    bias: Array
    # The continuous-time dynamics. Only a model that was made from them sets this.
    _dynamics: ClassVar[ContinuousTime | None] = None
    _any_prefix: ClassVar[bool] = False  # whether it serves series shorter than `steps`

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
        A, Q, P0 = (by_label(X, square=True) for X in (A, Q, P0))
        C, mean0, drive = (by_label(X) for X in (C, mean0, drive))
        A = check.unused_first(A, "A", 2)
        n, Q = check.matrix_size(A, "A", timed=True), check.floats(Q, "Q")
        Q = check.unused_first(Q, "Q", Q.ndim - 1 if n == 1 < Q.size else 2)
        drive = check.unused_first(0 if drive is None else drive, "drive", 1)
        C = check.numbers(C, "C")
        m = C.shape[-2] if C.ndim > 1 else 1
        C = check.sensor_rows(C, m, n, timed=True)
        R, gaps = check.sensor_noise(R, m, timed=True)
        given = {
            "A": check.shaped(A, "A", (n, n)),
            "C": C,
            "Q": check.matrix(Q, "Q", n, timed=True),
            "R": R,
            "P0": check.matrix(P0, "P0", n),
            "mean0": check.shaped(0 if mean0 is None else mean0, "mean0", (n,), timed=False),
            "drive": check.shaped(drive, "drive", (n,)),
            "bias": check.shaped(0 if bias is None else bias, "bias", (m,)),
        }
        if given["Q"].ndim == 3:
            given["Q"][0] = 0  # unused, so it need not be a covariance
        check.horizon(_lengths(given))
        given["R"] = check.covariance(R, "R")
        given["Q"], given["P0"] = checked_covariances(given["Q"], given["A"], given["P0"])
        diagonal(given["R"])[gaps] = np.nan
        for name, value in given.items():
            object.__setattr__(self, name, check.frozen(value))

    @cached_property
    def _terms(self) -> Terms:
        def stack(value: Array, axes: int, first: Array | None = None) -> Array:
            varies = value.ndim > axes
            rows = value if varies else value[None]
            return rows if first is None else np.concatenate([first[None], rows[varies:]])

        return Terms(
            A=stack(self.A, 2, np.zeros_like(self.P0)),
            C=stack(self.C, 2),
            F=stack(factor(self.Q), 2, factor(self.P0)),
            R_root=factor(np.nan_to_num(stack(self.R, 2))),
            drive=stack(self.drive, 1, self.mean0),
            bias=stack(self.bias, 1),
        )

    @cached_property
    def _needs_factors(self) -> bool:
        return magnifies_rounding(self._terms.A[1:])

    @property
    def n(self) -> int:
        """The number of states."""
        return self.A.shape[-1]

    @cached_property
    def m(self) -> int:
        """The number of sensors."""
        return self.C.shape[-2]

    @property
    def steps(self) -> int | None:
        """The horizon of a time-varying model; None for a constant one."""
        return check.horizon(_lengths(vars(self)))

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
            A reading whose variance in `R` is NaN is lost.
        """
        columns = 1 if trials is None else check.count(trials, "trials")
        steps = check.count(steps, "steps")
        horizon(self, {"steps": steps})
        check.size(steps * (self.n + self.m) * columns, steps=steps, trials=columns)
        shape = (steps, self.n + self.m, columns)
        noise = check.generator(rng, "simulate").standard_normal(shape)
        x, y = self._terms.respond(noise[:, : self.n], noise[:, self.n :])
        x, y = x.transpose(2, 0, 1).copy(), y.transpose(2, 0, 1).copy()
        y[:, missing_variance(self, steps)] = np.nan
        return (x[0], y[0]) if trials is None else (x, y)

    @check.quiet
    def to_readings(self, x: ArrayLike) -> Any:
        """What the sensors would read of some states, without their noise: C x + bias.

        Parameters
        ----------
        x : (n,), (steps, n) or (trials, steps, n) array_like
            As a filter or a stream returns them. A model that varies in time needs all its steps.

        Returns
        -------
        (m,), (steps, m) or (trials, steps, m) ndarray
            For a DataFrame, one with its index and the columns y0, y1, ...; or a Series if m = 1.
        """
        states = check.numbers(by_label(x), "x", gaps=True)
        if states.ndim not in (1, 2, 3) or states.shape[-1] != self.n:
            raise ValueError(f"x must have shape (..., {self.n}), not {states.shape}")
        if states.ndim == 1 and self.steps:
            raise ValueError(f"x is one state, but the model varies: pass all {self.steps} steps")
        rows = time_order(x, "x", False, True) if self.steps else np.s_[:]
        states = states[rows]
        k = 0 if states.ndim == 1 else np.arange(states.shape[-2])
        horizon(self, {"x": np.size(k)})
        y = (pick(self._terms.C, k) @ states[..., None])[..., 0] + pick(self._terms.bias, k)
        check.finite(y[~np.isnan(states).any(axis=-1)], "the reading")
        if y.ndim == 1 or not is_table(x):
            return y
        return with_index_of(x, y, rows, "y").squeeze(axis="columns")

    @classmethod
    @check.quiet
    def from_continuous(
        cls,
        F: ArrayLike,
        Qc: ArrayLike,
        C: ArrayLike,
        R: ArrayLike,
        P0: ArrayLike,
        mean0: ArrayLike | None = None,
        *,
        dt: Any = None,
        times: Any = None,
    ) -> Model:
        """The signal dx = F x dt + dw, with cov(dw) = Qc dt, sampled exactly.

        Give one of `dt` and `times`. A stream of the model also takes each step's own `dt`.

        Parameters
        ----------
        F, Qc : (n, n) array_like
        C, R, P0, mean0 : array_like
            As for `Model`. The prior is for the time of the first reading. `R` may also hold a
            variance for each reading, as (steps,) or (steps, m), unless that is (m,) or (m, m).
        dt : float or timedelta, optional
            The interval between readings, for a constant model.
        times : (steps,) array_like, optional
            The time of each reading: numbers, or dates, which count in seconds. They may repeat,
            but not decrease.

        Returns
        -------
        Model
        """
        check.exactly_one(dt=dt, times=times)
        n, F, Qc = check.matrix_size(F, "F"), by_label(F, square=True), by_label(Qc, square=True)
        F, Qc = check.shaped(F, "F", (n, n), timed=False), check.one_covariance(Qc, "Qc", n)
        gaps = np.array(dates.duration(dt)) if times is None else dates.intervals(times)
        check.size(2 * gaps.size * n**2, times=gaps.size)
        dynamics = ContinuousTime(F, Qc, usual_interval(gaps))
        distinct, which = np.unique(gaps, return_inverse=True)
        A, Q = (
            np.array(X)[which]
            for X in zip(*map(dynamics.discretize, distinct.tolist()), strict=True)
        )
        R, m = check.floats(R, "R"), np.atleast_2d(check.floats(C, "C")).shape[-2]
        if R.ndim in (1, 2) and R.shape not in ((m,), (m, m)) and R.shape[1:] in ((), (1,), (m,)):
            R = np.where(np.eye(m), R.reshape(len(R), -1, 1), 0)
        return cls(A, C, symmetric(Q), R, P0, mean0)._with(dynamics)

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
        cls,
        results: Any,
        P0: ArrayLike | None = None,
        mean0: ArrayLike | None = None,
        *,
        anchor: str | None = None,
    ) -> Model:
        """The model of a fitted statsmodels state-space model.

        It is checked against the results' own filtered states, and refused if it misses them.

        Parameters
        ----------
        results : MLEResults
            What the model's `fit`, `filter` or `smooth` returned.
        P0 : (n, n) array_like, optional
        mean0 : (n,) array_like, optional
            Your own prior, to replace statsmodels'.
        anchor : "start" or "end", optional
            The prior from the fit's readings: the first state given them all, or the prediction
            for the step after them. A diffuse prior needs `anchor` or `P0`, because a perceptual
            filter takes the prior literally.

        Returns
        -------
        Model
        """
        return cls(**statsmodels_arguments(results, P0, mean0, anchor))

    @classmethod
    def from_pykalman(cls, kf: Any) -> Model:
        """The model of a pykalman filter.

        Parameters
        ----------
        kf : pykalman.KalmanFilter
            If it varies in time, its steps - 1 transitions give a model of `steps` steps. As in
            pykalman, that model also takes fewer readings, and leaves the rest unused.

        Returns
        -------
        Model
        """
        return cls(**pykalman_arguments(kf))._with(any_prefix=True)

    @classmethod
    def from_filterpy(cls, kf: Any, u: ArrayLike | None = None) -> Model:
        """The model of a filterpy filter that calls `predict`, then `update`, for each reading.

        Parameters
        ----------
        kf : filterpy.kalman.KalmanFilter, SquareRootKalmanFilter or InformationFilter
            Its present `x` and `P` describe the state one step before the first reading.
        u : (controls,) or (steps, controls) array_like, optional
            The control input of each `predict`. It may be a column, or a list of columns.

        Returns
        -------
        Model
        """
        return cls(**filterpy_arguments(kf, u))

    def _contents(self) -> dict[str, Any]:
        contents = {field.name: getattr(self, field.name) for field in fields(Model)}
        continuous = self._dynamics and (self._dynamics.F, self._dynamics.Qc, self._dynamics.dt)
        return contents | {"continuous": continuous, "any_prefix": self._any_prefix}

    @classmethod
    def _rebuild(cls, contents: dict[str, Any]) -> Model:
        continuous, any_prefix = contents.pop("continuous"), contents.pop("any_prefix")
        dynamics = continuous and ContinuousTime(*continuous)
        return super()._rebuild(contents)._with(dynamics, any_prefix)

    def _with(self, dynamics: ContinuousTime | None = None, any_prefix: bool = False) -> Model:
        """Finish a new model with what its arguments do not say."""
        object.__setattr__(self, "_dynamics", dynamics)
        object.__setattr__(self, "_any_prefix", any_prefix)
        return self

    def __repr__(self) -> str:
        varying = ", ".join(_lengths(vars(self)))
        time = f"steps={self.steps}, varying: {varying}" if varying else "constant"
        return f"Model(n={self.n}, m={self.m}, {time})"


def terms(model: Model) -> Terms:
    """The whole model's terms. Each is a stack whose last entry holds from then on."""
    return model._terms


def equal_steps(model: Model) -> bool:
    """Whether the signal moves alike in every step, so that readings must be evenly timed."""
    return model.A.ndim == model.Q.ndim == 2


def needs_factors(model: Model) -> bool:
    """Whether A has so much transient growth that covariances must be held as factors."""
    return model._needs_factors


def missing_variance(model: Model, steps: int) -> Array:
    """(steps, m) booleans: the readings that must be lost, as their variance is NaN."""
    gaps = np.isnan(np.diagonal(model.R, axis1=-2, axis2=-1))
    return gaps[:steps] if gaps.ndim == 2 else np.broadcast_to(gaps, (steps, model.m))


def horizon(model: Model, lengths: Mapping[str, int | None]) -> int | None:
    """The number of steps that the model and the named things agree on, if any has one."""
    steps = check.horizon(lengths) if model._any_prefix else None
    if steps and steps <= (model.steps or steps):
        return steps
    return check.horizon({"the model": model.steps, **lengths})


def continuous_time(model: Model) -> ContinuousTime:
    """The continuous time of a model, for a step that has its own `dt`."""
    if model._dynamics is None:
        raise ValueError(
            "dt needs a model from Model.from_continuous or constant_velocity; for this one, "
            "give the step its own A and Q"
        )
    return model._dynamics


def require_model(model: Any) -> Model:
    """The argument `model`, checked."""
    if not isinstance(model, Model):
        raise ValueError(f"model must be a pkf.Model, not {type(model).__name__}")
    return model
