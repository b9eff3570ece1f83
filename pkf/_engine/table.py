"""The gains of many steps."""

from typing import Any, Generic, NamedTuple

import numpy as np

from .._model import terms
from .._numerics.linalg import Array
from .._replaceable import replaceable
from .kalman import Kalman
from .plan import Carry, Own, Plan, gains


def take(table: Own, index: Any) -> Own:
    """Some rows of every array in a named tuple."""
    kind: Any = type(table)
    return kind(*[None if part is None else part[index] for part in table])


def stack(rows: Any) -> Any:
    """One named tuple of arrays, from one for each row."""
    parts = zip(*rows, strict=True)
    return type(rows[0])(*[None if part[0] is None else np.array(part) for part in parts])


class Table(NamedTuple, Generic[Own]):
    """Gains with the leading axes (rows, groups of trials)."""

    rows: Array  # the row of each step. Steps with equal gains may share one.
    kalman: Kalman
    own: Own

    def at(self, index: Any) -> tuple[Kalman, Own]:
        """The gains of a step or of some, counted from the table's first."""
        return take(self.kalman, self.rows[index]), take(self.own, self.rows[index])


@replaceable
def tabulate(plan: Plan[Any, Own], k: Array, observed: Array, carry: Carry) -> Table[Own]:
    """The gains of consecutive steps k, for `observed` (steps, groups, m)."""
    found = []
    for step, arrived in zip(k, observed, strict=True):
        found.append(gains(plan, step, terms(plan.model).at(np.array([step])), arrived, carry))
        carry = plan.carry(*found[-1])
    kalman, own = zip(*found, strict=True)
    return Table(np.arange(len(k)), stack(kalman), stack(own))


def with_wait(
    plan: Plan[Any, Own], table: Table[Own], k: Array, observed: Array, wait: Any
) -> tuple[Table[Own], Any]:
    """The table, with a row for each step that still gives x*; and the wait after the steps k.

    `wait.after` says if a step gives x*, and returns the next wait: None once it is over for all.
    `wait.held` changes the filter's own gains, to give x* where it is told to.
    """
    first, waiting = wait, []
    for step, row, arrived in zip(k, table.rows, observed, strict=True):
        if wait is None:
            break
        g = take(table.kalman, row)
        still, wait = wait.after(plan, step, g, g.P_root, arrived, "even")
        waiting.append(still)
    if not np.any(waiting):
        return table, wait
    count, others = len(waiting), len(table.kalman.L)
    index = np.r_[table.rows[:count], np.arange(others)]
    own = first.held(take(table.own, index), np.pad(waiting, [(0, others), (0, 0)]))
    rows = np.r_[np.arange(count), count + table.rows[count:]]
    return Table(rows, take(table.kalman, index), own), wait
