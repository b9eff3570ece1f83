"""Running a filter one reading at a time."""

from __future__ import annotations

import copy
import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.blas import ddot

from .._input import checks as check
from .._model import terms
from .._model.amend import amend
from .._numerics.linalg import Array, gram, symmetric
from .._numerics.recursion import pick
from .._report import warn
from .._stored import Stored
from .kalman import Sensor, Update, sensor
from .live import Fused, Stage, takes_shortcut
from .plan import Carry, Plan, Vectors, watched

PATIENCE = 32  # equal steps between two tests of whether the gains have settled
KEPT = 16  # patterns of losses, or intervals, for which work is kept

V = TypeVar("V")


def _keep(kept: dict[Any, V], key: Any, value: V) -> V:
    if len(kept) == KEPT:
        kept.clear()
    kept[key] = value
    return value


class Stream(Stored):
    """A filter that takes its readings one at a time. From a filter's `stream`.

    It can be pickled or copied between any two steps. A copy is independent of the original.
    """

    def __init__(self, plan: Plan, rng: np.random.Generator) -> None:
        self._plan, self._terms, self._m = plan, terms(plan.model), plan.model.m
        self._k, self._rng, self._warned = 0, rng, False
        self._state: Vectors = list(np.zeros((plan.vectors, plan.model.n)))
        self._carry: Carry = plan.start()
        self._z = rng.standard_normal(plan.noise)  # drawn ahead: a refused step uses none up
        # The rest only saves work.
        self._biased, self._shortcut = bool(self._terms.bias.any()), takes_shortcut(plan)
        self._constant_sensor = plan.model.C.ndim == plan.model.R.ndim == 2
        self._none_lost = bytes(self._m)  # a pattern of losses has a byte for each sensor
        self._sensors: dict[bytes, Sensor] = {}  # the model's own, by the pattern of losses
        self._stage: Stage = self._next_stage()
        self._update: Update | None = None  # the last step's
        self._repeats = 0  # of that update
        self._settled: Fused | None = None  # the step as a matrix, while the update repeats

    def _next_stage(self) -> Stage:
        k, changes = self._k, self._plan.changes
        if not k or self._terms.varies:
            return Stage(self._plan, k, self._terms.at(k), k + 1)
        stop = int(changes[changes.searchsorted(k, "right")]) if k < changes[-1] else math.inf
        if self._stage.stop == 1:  # step 0 had P0 in the place of Q
            return Stage(self._plan, k, self._terms.at(k), stop)
        return Stage(self._plan, k, self._stage.now, stop, self._stage.updates)

    def _own_stage(self, dt: Any, A: Any, Q: Any, C: Any, R: Any) -> Stage:
        """The stage of a step with its own terms. Intervals tend to recur, so theirs are kept."""
        usual, k = self._stage, self._k
        plain = A is Q is C is R is None and type(dt) in (float, int, np.float64)
        if plain and dt in usual.intervals:
            return usual.intervals[dt]
        now = amend(self._plan.model, usual.now, not k, dt, A, Q, C, R)
        stage = Stage(self._plan, k, now, k + 1, own_dt=dt is not None and k > 0)
        return _keep(usual.intervals, dt, stage) if plain else stage

    def _new_update(self, stage: Stage, pattern: bytes, usual: bool) -> Update:
        """The update for a pattern of losses, with the model's `usual` sensor or another."""
        kept, now = self._sensors if usual and self._constant_sensor else {}, stage.now
        if pattern not in kept:
            _keep(kept, pattern, sensor(now.C, now.R_root, np.frombuffer(pattern, bool)))
        return _keep(stage.updates, pattern, Update(now, kept[pattern]))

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
        plan, k, m, carry = self._plan, self._k, self._m, self._carry
        if k == plan.steps:
            raise ValueError(f"the stream has ended: it was made for steps={k}")
        reading = check.reading(y_k, "y_k", m)
        if k >= self._stage.stop:
            self._stage, self._update = self._next_stage(), None
        stage = self._stage
        if not (dt is A is Q is C is R is None):
            stage = self._own_stage(dt, A, Q, C, R)
        drives = self._terms.drive
        push = drives[k if k < len(drives) else -1]
        if drive is not None:
            own = drive if k else check.unused(drive, "drive")
            own = check.shaped(own, "drive", push.shape, timed=False)
            push = own if k else push
        y = reading - pick(self._terms.bias, k) if self._biased else reading
        pattern = self._none_lost
        if math.isnan(ddot(y, y)):
            lost = np.isnan(reading)
            pattern, y = lost.tobytes(), np.where(lost, 0.0, y)
        inputs = self._state, y, self._z, push

        update = stage.updates.get(pattern)
        if update is None:
            update = self._new_update(stage, pattern, usual=C is None and R is None)
        repeats, fused = (self._repeats + 1, self._settled) if update is self._update else (1, None)
        if fused:
            result = fused.step(*inputs)
            state, estimate = result[:-1], result[-1]
        else:
            settle = not repeats % PATIENCE
            if self._shortcut and not settle and (T := update.quick(carry[0])) is not None:
                state, carry = stage.shortcut(T, update, inputs), (T[m:, m:],)
            else:
                state, carry, fused = stage.general(k, update, carry, inputs, settle)
            estimate = plan.output(state).copy()

        if not math.isfinite(ddot(state[0], estimate)):  # a quick test, then the precise ones
            check.numbers(reading, "y_k", gaps=True)
            check.finite((state[0], estimate), "the estimate")
        if plan.watchful and watched(k) and not self._warned:
            self._watch(carry[0], stage.now.F, state)
        self._k, self._state, self._carry = k + 1, state, carry
        self._update, self._repeats, self._settled = update, repeats, fused
        self._rng.standard_normal(out=self._z)
        if dt is not None and k and not plan.uneven:
            self._plan = copy.copy(plan)
            self._plan.uneven = True
            self._stage = Stage(self._plan, k, self._stage.now, self._stage.stop)
        return estimate

    def _watch(self, P_root: Array, F: Array, state: Vectors) -> None:
        if complaint := self._plan.complaint(P_root, F, [vector[:, None] for vector in state]):
            self._warned = True
            warn(complaint, RuntimeWarning)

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
        twin = copy.copy(self)
        twin._warned = True
        return np.array([twin.step(None, dt=dt) for _ in range(steps)])

    def __copy__(self) -> Stream:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)  # a step changes nothing in place but these two
        twin._rng, twin._z = copy.deepcopy(self._rng), self._z.copy()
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
            "uneven": self._plan.uneven,
        }

    @classmethod
    def _rebuild(cls, contents: dict[str, Any]) -> Stream:
        self: Stream = contents["filter"].stream(contents["steps"])
        self._k, self._warned = contents["taken"], contents["warned"]
        self._rng, self._z = contents["rng"], np.array(contents["noise"])
        self._plan.uneven = contents.get("uneven", False)
        if self._k:
            self._state, self._carry = list(contents["state"]), list(contents["carry"])
        return self

    def __repr__(self) -> str:
        horizon = "no horizon" if self._plan.steps is None else f"steps={self._plan.steps}"
        return f"<stream of {type(self._plan.source).__name__}: {self._k} taken, {horizon}>"
