"""What the engine asks of a filter, and the one step that every filter runs.

Every filter rides on Kalman's. The engine computes the Kalman gains, the estimate x* and the
whitened innovation e. A filter's `Plan` adds gains of its own, and moves vectors of its own.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from .._model import Model, terms
from .._numerics.linalg import Array, product
from .._numerics.recursion import State, close, gather, rows_at, sweep
from .kalman import Kalman, KalmanTable, kalman_table

Vectors = Sequence[Array]  # x*, then a filter's own. Each is (n,), or columns side by side.
Carry = Sequence[Array]  # the (n, n) factors that a step hands on: P_root, then a filter's own
Inputs = tuple[Vectors, Array, Array, Array]  # of a step: the state, y, z and drive
Dot = Callable[[Array, Array], Array]  # the matrix product that suits the shapes at hand
Known = TypeVar("Known")
Own = TypeVar("Own", bound=tuple[Array | None, ...])


def take(table: Own, index: Any) -> Own:
    """Some rows of every array in a named tuple."""
    kind: Any = type(table)
    return kind(*[None if part is None else gather(part, index) for part in table])


class Table(NamedTuple, Generic[Own]):
    """Gains over time, with a row for each stretch of equal steps."""

    starts: Array  # the first step of each row
    kalman: Kalman
    own: Own

    def rows(self, index: Any) -> Table[Own]:
        """One row, or some."""
        return Table(self.starts[index], take(self.kalman, index), take(self.own, index))

    def at(self, k: Array) -> Table[Own]:
        """A row for each of the steps k."""
        return self.rows(rows_at(self.starts, k))._replace(starts=k)


class Source(Protocol):
    """The public filter behind a plan. A stream or a design is stored with it."""

    model: Model

    def stream(self, steps: int | None = None) -> Any: ...
    def design(self, steps: int, observed: Array) -> Any: ...


class Plan(ABC, Generic[Known, Own]):
    """A filter, made ready for one horizon. `steps` is None for an endless stream."""

    vectors: ClassVar[int]  # in the state, x* included
    factors: ClassVar[int] = 1  # in the carry, P_root included
    noisy: ClassVar[bool] = True  # whether it takes n random numbers a step

    def __init__(self, source: Source, steps: int | None) -> None:
        self.source, self.model, self.steps = source, source.model, steps
        self.noise = self.model.n * self.noisy
        self.changes = np.zeros(1, int)  # the steps at which the filter's own inputs change
        self.uneven = False  # whether its stream has taken a step with its own dt
        self.watchful = False  # whether it may ever have a `complaint`

    def prepare(self, k: Array | int, A: Array, F: Array, own_dt: bool = False) -> Known | None:
        """What can be worked out for step k before it is known which readings arrive."""
        return None

    @abstractmethod
    def gains(self, k: Any, known: Known, g: Kalman, carry: Carry) -> Own:
        """The filter's own gains for step k, from the factors of the step before.

        A filter that carries no factor of its own gets all steps at once, as leading axes.
        """

    def carry(self, g: Kalman, own: Own) -> Carry:
        """The factors that these gains hand on."""
        return (g.P_root,)

    @abstractmethod
    def move(
        self, g: Kalman, own: Own, state: Vectors, e: Array, z: Array, drive: Array, dot: Dot
    ) -> Vectors:
        """The filter's own vectors after a step: linear in the state, e, the noise z and drive."""

    @abstractmethod
    def output(self, state: Vectors) -> Array:
        """The estimate: linear in the state."""

    def complaint(self, P_root: Array, F: Array, state: Vectors) -> str | None:
        """A warning, if these states, as columns, call for one."""
        return None

    def start(self) -> Carry:
        """The carry before step 0."""
        return [np.zeros((self.model.n, self.model.n))] * self.factors

    def table(
        self, k: Array, observed: Array, carry: Carry, kalman: KalmanTable | None = None
    ) -> Table[Own]:
        """The gains for consecutive steps k, and `observed` (steps, patterns, m).

        A caller that already has the `kalman` gains of these steps may hand them in.
        """
        model = terms(self.model)
        starts, g = kalman or kalman_table(model, k, observed, carry[0])
        inner = self.changes[(self.changes > k[0]) & (self.changes <= k[-1])]
        if self.factors > 1:
            return self._sweep(k, starts, g, np.isin(k, np.r_[starts, inner]), carry)
        if len(more := np.setdiff1d(inner, starts, assume_unique=True)):
            old, starts = starts, np.union1d(starts, more)
            g = take(g, rows_at(old, starts))
        # Losses may give every step its own row, and `prepare` is the same for most of them.
        few = starts if model.varies else np.union1d(k[: 1 + (k[0] == 0)], inner)
        A, F = (gather(part, rows_at(starts, few)) for part in (g.A, g.F))
        known: Any = self.prepare(few[:, None], A, F)
        if known and len(few) < len(starts):
            known = take(known, rows_at(few, starts))
        return Table(starts, g, self.gains(starts[:, None], known, g, carry))

    def _sweep(self, k: Array, starts: Array, g: Kalman, changed: Array, old: Carry) -> Table[Own]:
        rows, found = rows_at(starts, k), []

        def step(i: int, carry: State) -> State:
            now = take(g, rows[i])
            known: Any = self.prepare(k[i], now.A, now.F)
            found.append(self.gains(k[i], known, now, carry))
            return tuple(self.carry(now, found[-1]))

        kept, _ = sweep(step, tuple(old), changed, settled)
        own = type(found[0])(*map(np.array, zip(*found, strict=True)))
        return Table(k[kept], take(g, rows[kept]), own)


def watched(k: Any) -> Any:
    """Whether a plan may complain at the steps k. Looking costs time, so later steps take turns."""
    return (k < 128) | (k % 16 == 0)


def settled(new: Carry, old: Carry) -> bool:
    """Whether the same inputs will give the same gains from now on, up to rounding."""
    return all(map(close, new, old))


def advance(
    plan: Plan[Any, Own],
    g: Kalman,
    own: Own,
    state: Vectors,
    y: Array,
    z: Array,
    drive: Array,
    dot: Dot = product,
) -> Vectors:
    """One step of any filter, for readings y with their bias taken off and zero where lost."""
    prediction = dot(g.A, state[0]) + drive
    e = dot(g.W, y - dot(g.C, prediction))
    return prediction + dot(g.L, e), *plan.move(g, own, state, e, z, drive, dot)


def unit_inputs(plan: Plan, *lead: int) -> Inputs:
    """The rows of the identity. With these inputs, a step returns its own matrix."""
    sizes = [*[plan.model.n] * plan.vectors, plan.model.m, plan.noise, plan.model.n]
    eye = np.broadcast_to(np.eye(sum(sizes)), (*lead, sum(sizes), sum(sizes)))
    *state, y, z, drive = np.split(eye, np.cumsum(sizes[:-1]), axis=-2)
    return state, y, z, drive
