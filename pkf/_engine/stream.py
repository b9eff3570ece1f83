"""Running a filter one reading at a time."""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._model import Terms, terms
from .._model.amend import amend
from .._numerics import checks as check
from .._numerics.linalg import Array, gram, symmetric
from .._numerics.report import warn
from .._stored import Stored
from .batch import WATCH
from .kalman import Kalman, Update
from .plan import Carry, Plan, Vectors, advance, settled, step_matrix

PATIENCE = 32  # equal steps between two tests of whether the gains have settled
PATTERNS = 16  # of losses, whose updates are kept


class _Stage:
    """What all steps before `stop` have in common, whichever readings arrive."""

    def __init__(self, plan: Plan, k: int, now: Terms, stop: float) -> None:
        self.now, self.stop, self.known = now, stop, plan.prepare(k, now.A, now.F)
        self.updates: dict[bytes, Update] = {}

    def update(self, lost: Array, pattern: bytes) -> Update:
        """Make and keep the Kalman update for a new pattern of losses."""
        if len(self.updates) == PATTERNS:
            self.updates = {}
        self.updates[pattern] = update = Update(self.now, lost if 1 in pattern else None)
        return update


class Stream(Stored):
    """A filter that takes its readings one at a time. From a filter's `stream`.

    It can be pickled or copied between any two steps. A copy is independent of the original.
    """

    def __init__(self, plan: Plan, rng: np.random.Generator) -> None:
        self._plan, self._terms, self._m = plan, terms(plan.model), plan.model.m
        self._k, self._rng, self._warned = 0, rng, False
        self._state: Vectors = [np.zeros(plan.model.n)] * plan.vectors
        self._carry: Carry = plan.start()
        self._z = rng.standard_normal(plan.noise)  # drawn ahead: a refused step uses none up
        # The rest only saves work.
        self._stage = self._next_stage()
        self._update: Update | None = None  # the last step's
        self._repeats = 0  # of that update
        self._settled: tuple[Kalman, Array] | None = None  # its gains, and its step as a matrix

    def _next_stage(self) -> _Stage:
        k, changes = self._k, self._plan.changes
        stop = k + 1.0
        if k and not self._terms.varies:
            stop = changes[changes.searchsorted(k, "right")] if k < changes[-1] else math.inf
        return _Stage(self._plan, k, self._terms.at(k), float(stop))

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
        plan, k, carry = self._plan, self._k, self._carry
        if k == plan.steps:
            raise ValueError(f"the stream has ended: it was made for steps={k}")
        reading = check.reading(y_k, "y_k", self._m)
        if k >= self._stage.stop:
            self._stage = self._next_stage()
        stage = self._stage
        if not (dt is None and A is None and Q is None and C is None and R is None):
            stage = _Stage(plan, k, amend(plan.model, stage.now, not k, dt, A, Q, C, R), k + 1)
        drives, biases = self._terms.drive, self._terms.bias
        push = drives[k if k < len(drives) else -1]
        if drive is not None:
            own_drive = check.shaped(
                drive if k else np.nan_to_num(drive), "drive", push.shape, False
            )
            push = own_drive if k else push
        y, lost = reading - biases[k if k < len(biases) else -1], np.isnan(reading)
        pattern = lost.tobytes()
        if 1 in pattern:
            y[lost] = 0
        update = stage.updates.get(pattern) or stage.update(lost, pattern)
        repeats, fused = (self._repeats + 1, self._settled) if update is self._update else (0, None)

        if fused:
            g, matrix = fused
            state: Any = matrix.dot(np.concatenate((*self._state, y, self._z, push)))
        else:
            g = update.gains(carry[0])
            own = plan.gains(k, stage.known, g, carry)
            state = advance(plan, g, own, self._state, y, self._z, push, np.ndarray.dot)
            carry = plan.carry(g, own)
            if repeats % PATIENCE == PATIENCE - 1 and settled(carry, self._carry):
                fused = g, step_matrix(plan, g, own).reshape(plan.vectors, len(push), -1)

        for vector in state:  # a quick test first, then the precise ones
            if not math.isfinite(sum(vector.tolist())):
                check.numbers(reading, "y_k", gaps=True)
                check.finite(state, "the estimate")
        if plan.watchful and not (k % WATCH or self._warned):
            self._watch(g, state)
        self._k, self._state, self._carry = k + 1, state, carry
        self._update, self._repeats, self._settled = update, repeats, fused
        self._rng.standard_normal(out=self._z)
        return plan.output(state).copy()

    def _watch(self, g: Kalman, state: Vectors) -> None:
        if complaint := self._plan.complaint(g, [vector[:, None] for vector in state]):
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

    def forecast(self, steps: int) -> Array:
        """The output of the next steps if no reading came. The stream stays as it was.

        A perceptual filter gives one plausible future: the one that it would really take.

        Parameters
        ----------
        steps : int
            Of the model's own length. They must end within the stream's horizon.

        Returns
        -------
        (steps, n) ndarray
        """
        horizon = self._plan.steps or math.inf
        if check.count(steps, "steps") > (left := horizon - self._k):
            raise ValueError(f"steps is {steps}, but the stream has only {left} of {horizon} left")
        twin = copy.copy(self)
        twin._warned = True
        return np.array([twin.step(None) for _ in range(steps)])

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
        }

    @classmethod
    def _rebuild(cls, contents: dict[str, Any]) -> Stream:
        self: Stream = contents["filter"].stream(contents["steps"])
        self._k, self._warned = contents["taken"], contents["warned"]
        self._rng, self._z = contents["rng"], np.array(contents["noise"])
        if self._k:
            self._state, self._carry = list(contents["state"]), list(contents["carry"])
        return self

    def __repr__(self) -> str:
        horizon = "no horizon" if self._plan.steps is None else f"steps={self._plan.steps}"
        return f"<stream of {type(self._plan.source).__name__}: {self._k} taken, {horizon}>"
