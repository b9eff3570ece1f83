"""One live step. On small models the number of numpy calls is all that counts.

A step takes `inputs`, which are the stacked state, y, z and drive. Its result stacks the next state
and the estimate.
"""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy.linalg.blas import daxpy

from .._model import Terms
from .._numerics.linalg import SMALL, Array
from .kalman import Update
from .plan import Carry, Known, Own, Plan, Vectors, advance, settled, step_matrix

dot = np.ndarray.dot  # for single small matrices, twice as fast as @


class NudgedPlan(Plan[Known, Own]):
    """A filter with no factors of its own, and a shortcut for one sensor.

    A step is then that of a lost reading, nudged along one direction by one number.
    """

    @abstractmethod
    def coast(self, known: Known, now: Terms, state: Vectors, z: Array, drive: Array) -> Vectors:
        """`move` for a lost reading."""

    @abstractmethod
    def nudge(self, known: Known, F: Array, state: Vectors, L: Array, e: float, z: Array) -> bool:
        """Add in place what the update L e changes, for L of shape (n,). False declines."""


class Stage:
    """What the steps from k to before `stop` have in common, whichever readings arrive."""

    def __init__(
        self,
        plan: Plan,
        k: int,
        now: Terms,
        stop: float,
        updates: dict[bytes, Update] | None = None,
    ) -> None:
        self.plan: Any = plan
        self.now, self.stop = now, stop
        self.known = plan.prepare(k, now.A, now.F)
        self.updates = updates or {}  # by the pattern of losses
        self.intervals: dict[float, Stage] = {}  # this stage with another dt
        self.coasting: Array | None = None  # `_coast` as a matrix, if it pays to make one
        if stop > k + 16 and takes_shortcut(plan):
            sizes = [len(now.A) * plan.vectors, 1, plan.noise, len(now.A)]
            columns = np.split(np.eye(sum(sizes)), np.cumsum(sizes[:-1]))
            self.coasting = self._coast(columns)

    def _result(self, state: Vectors, *more: Array) -> Array:
        return np.concatenate((*state, self.plan.output(state), *more))

    def general(
        self, k: int, update: Update, carry: Carry, inputs: Vectors, settle: bool
    ) -> tuple[Array, Carry, Array | None]:
        """The result and the carry; and if asked to `settle`, the step's matrix once it repeats."""
        plan, g, (stacked, y, z, drive) = self.plan, update.gains(carry[0]), inputs
        own = plan.gains(k, self.known, g, carry)
        new, matrix = plan.carry(g, own), None
        if settle and settled(new, carry):
            matrix = self._result(np.split(step_matrix(plan, g, own), plan.vectors))
        state = [stacked[part] for part in plan.parts]
        return self._result(advance(plan, g, own, state, y, z, drive, dot)), new, matrix

    def _coast(self, inputs: Vectors) -> Array:
        """The result for a lost reading, and after it the innovation."""
        now, (stacked, y, z, drive) = self.now, inputs
        state = [stacked[part] for part in self.plan.parts]
        prediction = dot(now.A, state[0]) + drive
        own = self.plan.coast(self.known, now, state, z, drive)
        return self._result((prediction, *own), y - dot(now.C, prediction))

    def shortcut(self, T: Array, lost: bool, inputs: Vectors) -> Array | None:
        """The result for one sensor, with the factor T of `Update.quick`. None declines."""
        plan, matrix = self.plan, self.coasting
        result = self._coast(inputs) if matrix is None else dot(matrix, np.concatenate(inputs))
        if not lost:
            state = [result[part] for part in plan.parts]
            L, e = T[1:, 0], result.item(-1) / T.item(0)
            daxpy(L, state[0], len(L), e)  # in place, x* += L e
            if not plan.nudge(self.known, self.now.F, state, L, e, inputs[2]):
                return None
            result[-1 - len(L) : -1] = plan.output(state)
        return result[:-1]


def takes_shortcut(plan: Plan) -> bool:
    """Whether a stream of this plan may step by `Stage.shortcut`."""
    return isinstance(plan, NudgedPlan) and plan.model.m == 1 and plan.model.n <= SMALL
