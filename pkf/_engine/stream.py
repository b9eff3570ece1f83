"""Running a filter one reading at a time."""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._input import checks as check
from .._model.model import terms
from .._model.overrides import Overrides, override_terms, own_drive, require_all_sensors
from .._numerics.linalg import Array, gram, symmetric
from .._numerics.recursion import pick
from .._replaceable import replaceable
from .._report import warn
from .._stored import Stored
from .monitor import check_lasting_miss, needs_check
from .plan import Carry, Plan, PreparedStep, Timing, Vectors, advance, gains

WATCH_EVERY = 32  # steps, as a miss that lasts will still be there
Inputs = tuple[Vectors, Array, Array, Array]  # of a step: the state, the reading, z and the drive
Outcome = tuple[Vectors, Carry, float]  # the new state and carry; the prediction's variance


class Stepper:
    """Takes the steps of one stream."""

    prepared: PreparedStep  # of the last step, for the warm-up

    def __init__(self, plan: Plan) -> None:
        self.plan, self.terms = plan, terms(plan.model)

    def step(
        self, k: int, overrides: Overrides | None, timing: Timing, carry: Carry, inputs: Inputs
    ) -> Outcome:
        """Step k, where `overrides` has the step's own terms. A lost reading is NaN."""
        plan, (state, reading, z, drive) = self.plan, inputs
        now = override_terms(plan.model, self.terms.at(k), k, overrides, reading)
        observed = ~np.isnan(reading)
        self.prepared = PreparedStep(plan, k, now, timing)
        g, own = gains(plan, k, self.prepared, observed, carry)
        y = np.where(observed, reading - now.bias, 0)
        return advance(plan, g, own, state, y, z, drive), plan.carry(g, own), float(g.variance())


stepper = replaceable(Stepper)  # a shortcut may offer a quicker subclass


class Stream(Stored):
    """A filter that takes its readings one at a time. From a filter's `stream`.

    It can be pickled or copied between any two steps. A copy is independent of the original.
    """

    def __init__(self, plan: Plan, rng: np.random.Generator, check_variances: Any = None) -> None:
        self._plan, self._stepper, self._k = plan, stepper(plan), 0
        self._state: Vectors = list(np.zeros((plan.vectors, plan.model.n)))
        self._carry: Carry = plan.start()
        self._drives, self._rng = terms(plan.model).drive, rng
        self._z = rng.standard_normal(plan.noise)  # drawn ahead: a refused step uses none up
        self._timing: Timing = "even"  # of a step without a dt
        self._peak, self._warned = 0.0, False  # for `check_straying`
        self._lasting = plan.lasting_part()
        self._watched = self._lasting is not None and bool(self._lasting.any())
        self._warmup = plan.initial_warmup
        self._check_variances: Any = check_variances if plan.model.R.ndim == 3 else None
        self._arrived: list[Array] = []  # for that check

    @check.quiet
    def step(
        self,
        y_k: ArrayLike | None,
        *,
        dt: Any = None,
        A: ArrayLike | None = None,
        Q: ArrayLike | None = None,
        C: ArrayLike | None = None,
        R: ArrayLike | None = None,
        drive: ArrayLike | None = None,
    ) -> Array:
        """Take the next reading. A step that is refused leaves the stream as it was.

        A keyword holds for this step alone. Nothing leads into the first step, so there `dt`, `A`,
        `Q` and `drive` are unused, like entry 0 of a model's.

        Parameters
        ----------
        y_k : (m,) array_like, or a number if m = 1
            NaN, None, pandas NA or a mask marks a lost component; None alone, a lost reading.
        dt : float or timedelta, optional
            The time since the step before, for a model from `Model.from_continuous` or
            `constant_velocity`. It sets A and Q.
        A, Q : (n, n) array_like, optional
        C : (m, n) array_like, optional
        R : (m, m) array_like, optional
        drive : (n,) array_like, optional
            In the place of the model's own.

        Returns
        -------
        (n,) ndarray
            The estimate of this step's state.
        """
        plan, k, model = self._plan, self._k, self._plan.model
        if k == plan.steps:
            raise ValueError(f"the stream has ended: it was made for steps={k}")
        if C is not None:
            require_all_sensors(model, C)
        reading = check.reading(y_k, "y_k", model.m)
        if self._check_variances and R is None:
            self._check_arrivals(reading)
        overrides = None if dt is A is Q is C is R is None else (dt, A, Q, C, R)
        timing: Timing = "own" if dt is not None and k else self._timing
        push = pick(self._drives, k) if drive is None else own_drive(model, k, drive)

        inputs = self._state, reading, self._z, push
        state, carry, variance = self._stepper.step(k, overrides, timing, self._carry, inputs)
        warmup = self._warmup
        if warmup:
            state, warmup = warmup.revise_step(k, self._stepper.prepared, reading, carry[0], state)

        estimate = plan.output(state).copy()
        distance = math.dist(estimate.tolist(), state[0].tolist())
        if not distance < math.inf:  # an infinite reading, or an overflow: raise for it
            check.numbers(reading, "y_k", gaps=True)
            check.finite((state[0], estimate), "the estimate")
        peak = variance if variance > self._peak else self._peak
        due = self._watched and k % WATCH_EVERY == 0  # a sensor's miss may hide among larger states
        if (due or needs_check(k, distance, variance, peak)) and not self._warned:
            peak = self._check_straying(state[0], estimate - state[0], variance, timing)

        # Nothing can be refused from here on.
        self._k = k + 1
        self._state, self._carry = state, carry
        self._peak = peak
        self._warmup = warmup
        if timing == "own":
            self._timing = "mixed"
        if plan.noise:
            self._rng.standard_normal(out=self._z)
        return estimate

    def _check_arrivals(self, reading: Array) -> None:
        """Hold a varying R against the readings so far, at steps 16, 32, 64, ... and the last."""
        self._arrived[self._k :] = [~np.isnan(reading)]
        count = len(self._arrived)  # it falls behind for good once a step brings its own R
        due = count == self._plan.steps or (count >= 16 and count.bit_count() == 1)
        if due and count > self._k:
            self._check_variances(np.array(self._arrived))

    def _check_straying(self, xstar: Array, miss: Array, variance: float, timing: Timing) -> float:
        xstar, miss = xstar.reshape(1, 1, -1, 1), miss.reshape(1, 1, -1, 1)
        if self._lasting is None:
            step = np.array([self._k]), xstar, miss, np.array([variance])
            message, peak = self._plan.check_straying(*step, self._peak, timing)
        else:
            now, peak = self._stepper.prepared.now, 0.0
            V = np.square(now.A @ self._carry[0]).sum(axis=1) + np.square(now.F).sum(axis=1)
            message = check_lasting_miss(self._lasting, now, xstar, miss, V[None])
        if message:
            self._warned = True
            warn(message, RuntimeWarning)
        return float(peak)

    @property
    def mean(self) -> Array:
        """(n,) ndarray: the Kalman estimate after the last step; before the first, `mean0`."""
        return np.array(self._state[0] if self._k else self._plan.model.mean0)

    @property
    def cov(self) -> Array:
        """(n, n) ndarray: the covariance of the error of `mean`."""
        return symmetric(gram(self._carry[0]) if self._k else self._plan.model.P0)

    def forecast(self, steps: int, dt: Any = None) -> Array:
        """The output of the next steps if no reading came. The stream stays as it was.

        A perceptual filter gives one plausible future: the one that it would really take.

        Parameters
        ----------
        steps : int
            They must end within the stream's horizon.
        dt : float or timedelta, optional
            The length of each, as for `step`; by default the model's own.

        Returns
        -------
        (steps, n) ndarray
        """
        horizon = self._plan.steps or math.inf
        if check.count(steps, "steps") > (left := horizon - self._k):
            raise ValueError(f"steps is {steps}, but the stream has only {left} of {horizon} left")
        model, twin = self._plan.model, copy.copy(self)
        check.size(int(steps) * (model.n + model.m), steps=steps)
        twin._warned, twin._check_variances = True, None
        return np.fromiter((twin.step(None, dt=dt) for _ in range(steps)), (float, model.n), steps)

    def __copy__(self) -> Stream:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)  # a step changes only the next four in place
        twin._rng, twin._z = copy.deepcopy(self._rng), self._z.copy()
        twin._stepper, twin._arrived = copy.copy(self._stepper), self._arrived.copy()
        return twin

    def _contents(self) -> dict[str, Any]:
        return {
            "filter": self._plan.source,
            "steps": self._plan.steps,
            "taken": self._k,
            "state": np.array(self._state),
            "carry": np.array(self._carry),
            "rng": self._rng,
            "noise": self._z,
            "warned": self._warned,
            "timing": self._timing,
            "peak": self._peak,
            "wait": self._warmup and self._warmup._asdict(),
        }

    @classmethod
    @check.quiet
    def _rebuild(cls, contents: dict[str, Any]) -> Stream:
        # Not by `stream`, which may refuse today what it took when this was stored.
        self = cls(contents["filter"]._plan(contents["steps"]), np.random.default_rng())
        self._k, self._warned = contents["taken"], contents["warned"]
        self._rng, self._z = contents["rng"], np.array(contents["noise"])
        if self._k:
            self._state, self._carry = list(contents["state"]), list(contents["carry"])
            left = contents["wait"]
            self._warmup = left and self._warmup._replace(
                reports=left["reports"], heard=left["heard"]
            )
        self._timing, self._peak = contents["timing"], contents["peak"]
        return self

    def __repr__(self) -> str:
        horizon = "no horizon" if self._plan.steps is None else f"steps={self._plan.steps}"
        return f"<stream of {type(self._plan.source).__name__}: {self._k} taken, {horizon}>"
