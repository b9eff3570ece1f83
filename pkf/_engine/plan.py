"""What the engine asks of a filter, and the one step that every filter runs.

Every filter rides on Kalman's. The engine computes the Kalman gains, the estimate x* and the
whitened innovation e. A filter's `Plan` adds gains of its own, and moves vectors of its own.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, Literal, TypeVar

import numpy as np

from .._model import Model, Terms
from .._numerics.linalg import Array
from .kalman import Kalman, kalman_gains
from .table import Own, Table

Vectors = Sequence[Array]  # x*, then a filter's own. Each is (n,), or columns side by side.
Carry = Sequence[Array]  # the (n, n) factors that a step hands on: P_root, then a filter's own
# A step is "own" if it brings its own dt. Any other is "mixed" after such a step, or else "even".
Timing = Literal["own", "mixed", "even"]
Known = TypeVar("Known")


class Plan(ABC, Generic[Known, Own]):
    """A filter, the `source`, made ready for one horizon. `steps` is None for an endless stream."""

    vectors: ClassVar[int]  # in the state, x* included
    factors: ClassVar[int] = 1  # in the carry, P_root included
    opening: Opening | None = None

    def __init__(self, source: Any, steps: int | None) -> None:
        self.source, self.steps = source, steps
        self.model: Model = source.model
        self.noise = self.model.n  # the random numbers that a step takes
        self.changes = np.zeros(1, int)  # the steps at which the filter's own inputs change

    def prepare(self, k: Array | int, A: Array, F: Array, timing: Timing) -> Known | None:
        """What can be worked out for step k before it is known which readings arrive."""
        return None

    @abstractmethod
    def gains(self, k: Any, known: Known, g: Kalman, carry: Carry) -> Own:
        """The filter's own gains for step k, from the factors of the step before.

        Matrices may have leading axes: for trials, and if the filter carries no factor, for steps.
        """

    def carry(self, g: Kalman, own: Own) -> Carry:
        """The factors that these gains hand on."""
        return (g.P_root,)

    @abstractmethod
    def move(
        self, g: Kalman, own: Own, state: Vectors, e: Array, z: Array, drive: Array
    ) -> Vectors:
        """The filter's own vectors after a step: linear in the state, e, the noise z and drive."""

    def output(self, state: Vectors) -> Array:
        """The estimate: linear in the state."""
        return state[1]

    def complaint(self, miss: Array, variance: Array, peak: Array, timing: Timing) -> str | None:
        """A warning, if the output has strayed. See `watch`."""
        return None

    def caught_up(self, k: Array, miss: Array) -> Array:
        """For each of the steps k, whether the output has made up for a jump of x*. See `watch`."""
        return np.ones(len(miss), bool)

    def start(self) -> Carry:
        """The carry before step 0."""
        return [np.zeros((self.model.n, self.model.n))] * self.factors


class Stage:
    """What is known of a step before its readings: its terms, and what the plan prepares."""

    def __init__(self, plan: Plan, k: int, now: Terms, timing: Timing) -> None:
        self.now = now
        self.known: Any = plan.prepare(k, now.A, now.F, timing)


class Opening(ABC):
    """A first phase, in which a filter revises its usual steps. It is immutable.

    Each revision also returns what is left of the phase, or None once it is over.
    """

    @abstractmethod
    def revise_table(
        self, plan: Plan, k: Array, observed: Array, table: Table
    ) -> tuple[Table, Opening | None]:
        """The gains of the steps k."""

    @abstractmethod
    def revise_step(
        self, k: int, stage: Stage, reading: Array, P_root: Array, state: Vectors
    ) -> tuple[Vectors, Opening | None]:
        """The state after a live step."""

    @abstractmethod
    def contents(self) -> dict[str, Any]:
        """Plain arrays, for a stream's pickle."""

    @abstractmethod
    def restored(self, contents: dict[str, Any]) -> Opening:
        """The phase as it was when it gave those."""


def gains(
    plan: Plan[Any, Own], k: int, stage: Stage, observed: Array, carry: Carry
) -> tuple[Kalman, Own]:
    """The gains of step k. They depend on which readings arrive, but not on their values."""
    g = kalman_gains(stage.now, observed, carry[0])
    return g, plan.gains(k, stage.known, g, carry)


def advance(
    plan: Plan[Any, Own], g: Kalman, own: Own, state: Vectors, y: Array, z: Array, drive: Array
) -> Vectors:
    """One step of any filter, for readings y with their bias taken off and zero where lost."""
    prediction = g.A @ state[0] + drive
    e = g.W @ (y - g.C @ prediction)
    return prediction + g.L @ e, *plan.move(g, own, state, e, z, drive)
