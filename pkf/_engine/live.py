"""One live step. On small models the number of numpy calls is all that counts."""

from abc import abstractmethod
from itertools import accumulate, pairwise, starmap
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.linalg.blas import daxpy, dtrsv

from .._model import Terms
from .._numerics.linalg import SMALL, Array
from .kalman import Update
from .plan import Carry, Inputs, Known, Own, Plan, Vectors, advance, settled, unit_inputs

dot = np.ndarray.dot  # for single small matrices, twice as fast as @


class NudgedPlan(Plan[Known, Own]):
    """A filter with no factors of its own. Its step is that of a lost reading, nudged."""

    @abstractmethod
    def coast(self, known: Known, now: Terms, state: Vectors, z: Array, drive: Array) -> Vectors:
        """`move` for a lost reading."""

    @abstractmethod
    def nudge(self, known: Known, F: Array, state: Vectors, L: Array, e: Any, z: Array) -> None:
        """Add in place what the update L e changes. For one sensor, L is (n,) and e a float."""


class Fused:
    """A step as one matrix, stacked from the rows that give each vector of its result."""

    def __init__(self, rows: Vectors) -> None:
        self.matrix, edges = np.concatenate(rows), accumulate(map(len, rows), initial=0)
        self.split = itemgetter(*starmap(slice, pairwise(edges)))

    def step(self, state: Vectors, y: Array, z: Array, drive: Array) -> Vectors:
        """The vectors of the result."""
        return self.split(self.matrix.dot(np.concatenate((*state, y, z, drive))))


class Stage:
    """What the steps from k to before `stop` have in common, whichever readings arrive."""

    def __init__(
        self,
        plan: Plan,
        k: int,
        now: Terms,
        stop: float,
        updates: dict[bytes, Update] | None = None,
        own_dt: bool = False,
    ) -> None:
        self.plan: Any = plan
        self.now, self.stop = now, stop
        self.known = plan.prepare(k, now.A, now.F, own_dt)
        self.updates = updates or {}  # by the pattern of losses
        self.intervals: dict[float, Stage] = {}  # this stage with another dt
        self.coasting: Fused | None = None  # `_coast` as a matrix, if it pays to make one
        if stop > k + 16 and takes_shortcut(plan):
            self.coasting = Fused(self._coast(*unit_inputs(plan)))

    def general(
        self, k: int, update: Update, carry: Carry, inputs: Inputs, settle: bool
    ) -> tuple[Vectors, Carry, Fused | None]:
        """The next state and the carry.

        If asked to `settle`, and once the gains repeat, also this step for state and estimate.
        """
        plan, g = self.plan, update.gains(carry[0])
        own = plan.gains(k, self.known, g, carry)
        new, fused = plan.carry(g, own), None
        if settle and settled(new, carry):
            rows = advance(plan, g, own, *unit_inputs(plan))
            fused = Fused((*rows, plan.output(rows)))
        return advance(plan, g, own, *inputs, dot), new, fused

    def _coast(self, state: Vectors, y: Array, z: Array, drive: Array) -> Vectors:
        """The state after a lost reading, and after it the innovation."""
        now = self.now
        prediction = now.A.dot(state[0]) + drive
        own = self.plan.coast(self.known, now, state, z, drive)
        return prediction, *own, y - now.C.dot(prediction)

    def shortcut(self, T: Array, update: Update, inputs: Inputs) -> Vectors:
        """The next state, with the factor T of `update.quick`."""
        coasted = self.coasting.step(*inputs) if self.coasting else self._coast(*inputs)
        state, innovation = coasted[:-1], coasted[-1]
        if update.blind:
            return state
        if (m := len(innovation)) == 1:
            L, e = T[1:, 0], innovation.item() / T.item(0)
            daxpy(L, state[0], len(L), e)  # in place, x* += L e
        else:
            L, e = T[m:, :m], dtrsv(T[:m, :m], innovation, 1, 0, 1)
            if update.present is not None:
                e *= update.present[:, 0]
            daxpy(L.dot(e), state[0])
        self.plan.nudge(self.known, self.now.F, state, L, e, inputs[2])
        return state


def takes_shortcut(plan: Plan) -> bool:
    """Whether a stream of this plan may step by `Stage.shortcut`."""
    return isinstance(plan, NudgedPlan) and max(plan.model.n, plan.model.m) <= SMALL
