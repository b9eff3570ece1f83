"""What the engine asks of a filter, and the definition of every filter's step.

Every filter rides on Kalman's, and its `Plan` adds the rest. This is step k of the PKF:

    the work                               is done by      and is called
    ---- before it is known which readings arrive ---------------------------------------
    A_k, C_k, Q_k, R_k                     the model       `Terms`
    B_k                                    `Plan.prepare`  `Known`
    ---- once that is known: `gains` ----------------------------------------------------
    K_k, M_k, P_k, from P_{k-1}            the engine      `KalmanGains`, or g
    Pi_k, from Q_k, M_k and B_k            `Plan.gains`    `OwnGains`
    P_k goes on to step k + 1              `Plan.carry`    `Carry`
    ---- once their values are known: `advance` -----------------------------------------
    x*_k = A x*_{k-1} + K_k I_k            the engine      the first of the state's `Vectors`
    x^_k = A x^_{k-1} + J_k                `Plan.move`     the second

There J_k = Pi_k K_k I_k + w_k. The code keeps its noises white: K_k I_k is g.L e, for the whitened
innovation e, and w_k is made from the random numbers z.

Small live streams run a quicker copy of three filters' steps, in `_shortcuts/live_steps.py`, so an
edit must be made there too. To try one without it, work within `with pkf._replaceable.without():`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, Literal, TypeVar

import numpy as np

from .._model.model import Model, Terms
from .._numerics.linalg import Array
from .._stored import is_ours
from .guard import guard
from .kalman import KalmanGains, kalman_gains
from .table import OwnGains

Known = TypeVar("Known")
Carry = Sequence[Array]  # (n, n) factors: P_root, then a filter's own
Vectors = Sequence[Array]  # x*, then a filter's own. Each is (n,), or columns side by side.
# A live step's timing is "own" if it brings its own dt. A step without one is "mixed" if an earlier
# step of the stream brought one, and otherwise "even". Every step of a batch is "even".
Timing = Literal["own", "mixed", "even"]


class Plan(ABC, Generic[Known, OwnGains]):
    """A filter, the `source`, made ready for one horizon. `steps` is None for an endless stream.

    A plan keeps nothing on `self` from step to step, as a forecast shares it and a pickle drops it.
    What a filter remembers goes in its `vectors`, or in its `factors`.

    Each step is worked out afresh, unless the class itself is declared with `settles=True`. That
    lets the shortcuts share and keep its gains, and no subclass inherits it. It promises that:

    - k makes no difference between one of its `changes` and the next, nor does anything mutable;
    - if the carry is P_root alone, `prepare` and `gains` take many steps, as a leading axis.
    """

    vectors: ClassVar[int] = 2  # in the state, x* included
    factors: ClassVar[int] = 1  # in the carry, P_root included
    settles: ClassVar[bool]
    cost_weights: str | Array = "total"  # the filter's `weights`: of the steps, in a design's cost
    cost_matrix: Array | None = None  # its `state_weights`: the W of that cost, and not B
    initial_warmup: Any = None  # the tracking filter's `TrackWarmup` before step 0

    def __init_subclass__(cls, settles: bool = False) -> None:
        super().__init_subclass__()
        cls.settles = settles

    def __init__(self, source: Any, steps: int | None) -> None:
        self.source, self.steps = source, steps
        self.model: Model = source.model
        self.noise = self.model.n  # how many random numbers a step takes
        self.changes = np.zeros(1, int)  # the steps at which the plan's inputs, such as B, change
        if not is_ours(type(self)):
            guard(self)

    def prepare(self, k: Array | int, A: Array, F: Array, timing: Timing) -> Known | None:
        """What can be worked out for step k before it is known which readings arrive."""
        return None

    @abstractmethod
    def gains(self, k: Any, known: Known, g: KalmanGains, carry: Carry) -> OwnGains:
        """The filter's own gains for step k, from the factors of the step before.

        They are a matrix or a tuple of matrices. In a batch, g.L has a leading axis for the trials
        that lose different readings. Our gains have it too, and a user's are given it.
        """

    def carry(self, g: KalmanGains, own: OwnGains) -> Carry:
        """The covariance factors that the next step needs, from this step's gains."""
        return (g.P_root,)

    @abstractmethod
    def move(
        self, g: KalmanGains, own: OwnGains, state: Vectors, e: Array, z: Array, drive: Array
    ) -> Vectors:
        """The filter's own vectors after a step: linear in the state, e, the noise z and drive."""

    def output(self, state: Vectors) -> Array:
        """The estimate: linear in the state."""
        return state[1]

    def lasting_part(self) -> Array | None:
        """If nothing pulls the output to x*: the (n, n) projection on the miss that never fades."""
        return None

    def check_straying(
        self, k: Array, xstar: Array, miss: Array, variance: Array, peak: float, timing: Timing
    ) -> tuple[str | None, float]:
        """With no `lasting_part`: any warning, and the next `peak`. A leash has `check_leash`."""
        return None, 0.0

    def start(self) -> Carry:
        """The carry before step 0."""
        return [np.zeros((self.model.n, self.model.n))] * self.factors


class KalmanPlan(Plan[None, tuple[()]], settles=True):
    """The Kalman filter adds nothing: the state is x* alone."""

    vectors = 1

    def __init__(self, source: Any, steps: int | None) -> None:
        super().__init__(source, steps)
        self.noise = 0

    def gains(self, k: Any, known: None, g: KalmanGains, carry: Carry) -> tuple[()]:
        return ()

    def move(
        self, g: KalmanGains, own: tuple[()], state: Vectors, e: Array, z: Array, drive: Array
    ) -> Vectors:
        """Nothing, as `advance` moves x*. `_shortcuts/live_steps.py` has a copy."""
        return ()

    def output(self, state: Vectors) -> Array:
        return state[0]


class PreparedStep:
    """What is known of a step before its readings: its terms, and what the plan prepares."""

    def __init__(self, plan: Plan, k: int, now: Terms, timing: Timing) -> None:
        self.now = now
        self.known: Any = plan.prepare(k, now.A, now.F, timing)


def gains(
    plan: Plan[Any, OwnGains], k: int, prepared: PreparedStep, observed: Array, carry: Carry
) -> tuple[KalmanGains, OwnGains]:
    """The gains of step k. They depend on which readings arrive, but not on their values."""
    g = kalman_gains(prepared.now, observed, carry[0])
    return g, plan.gains(k, prepared.known, g, carry)


def advance(
    plan: Plan[Any, OwnGains],
    g: KalmanGains,
    own: OwnGains,
    state: Vectors,
    y: Array,
    z: Array,
    drive: Array,
) -> Vectors:
    """One step of any filter, for readings y with their bias taken off and zero where lost."""
    prediction = g.A @ state[0] + drive
    e = g.W @ (y - g.C @ prediction)
    return prediction + g.L @ e, *plan.move(g, own, state, e, z, drive)
