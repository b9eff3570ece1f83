"""All the Kalman gains first, and then all of a filter's own at once.

It applies to every batch and design. Only what is truly a recursion stays in a loop over time, and
that can settle. The rest is a few numpy calls for the whole table.
"""

from functools import partial
from typing import Any

import numpy as np

from .._engine.kalman import KalmanGains, gains_from_factor, joint_factor
from .._engine.plan import Carry, Plan
from .._engine.table import GainTable, OwnGains, stack, take
from .._model.model import Terms, terms
from .._numerics.linalg import Array
from .._numerics.recursion import rows_at
from .._replaceable import replaceable
from .sweeps import changes, close, close_carry, sweep


@replaceable
def joint_factors(
    model: Terms, k: Array, observed: Array, changed: Array, P_root: Array
) -> tuple[Array, Array]:
    """The steps that did not repeat the one before, counted from k[0], and T for each.

    T is the factor of Kalman's joint covariance, which holds S_root, L and P_root.
    """
    m, n = model.C.shape[-2:]

    def step(i: int, T: Array) -> Array:
        return joint_factor(model.at(k[i]), observed[i], T[..., m:, m:])

    start = np.zeros((observed.shape[1], m + n, m + n))
    start[:, m:, m:] = P_root
    taken, T = sweep(step, start, changed, lambda T, old: close(T[..., m:, m:], old[..., m:, m:]))
    return taken, np.array(T)


def all_at_once(
    plan: Plan[Any, OwnGains], k: Array, observed: Array, carry: Carry
) -> GainTable[OwnGains]:
    """`tabulate`, with a row only for each step whose gains may differ from the step before."""
    model, every = terms(plan.model), np.arange(len(k))
    changed = changes(observed) | (k == 1) | model.varies  # step 0 has P0 in the place of Q
    taken, T = joint_factors(model, k, observed, changed, carry[0])
    g = gains_from_factor(model.at(k[taken, None]), observed[taken], T)
    own_changes = k <= max(k[0], 1)
    own_changes[plan.changes[(plan.changes > k[0]) & (plan.changes <= k[-1])] - k[0]] = True
    new = own_changes.copy()
    new[taken] = True
    if plan.factors > 1 or not plan.settles:
        return _recursive(plan, k, g, rows_at(taken, every), new | (not plan.settles), carry)
    rows, starts = np.cumsum(new) - 1, np.flatnonzero(new)
    g = take(g, rows_at(taken, starts))
    # Losses may give every step its own row, and `prepare` is the same for most of them.
    few = starts if model.varies else np.flatnonzero(own_changes)
    now = model.at(k[few, None])
    known = plan.prepare(k[few, None], now.A, now.F, "even")
    known = take(known, rows_at(few, starts))
    return GainTable(rows, g, plan.gains(k[starts, None], known, g, carry))


def _recursive(
    plan: Plan[Any, OwnGains], k: Array, g: KalmanGains, rows: Array, changed: Array, carry: Carry
) -> GainTable[OwnGains]:
    """A filter's own gains one by one. Step i has the Kalman gains in `rows[i]`."""
    found = []

    def step(i: int, carry: Carry) -> Carry:
        now = take(g, rows[i])
        found.append(plan.gains(k[i], plan.prepare(k[i], now.A, now.F, "even"), now, carry))
        return plan.carry(now, found[-1])

    taken, _ = sweep(step, carry, changed, partial(close_carry, plan))
    return GainTable(rows_at(taken, np.arange(len(k))), take(g, rows[taken]), stack(found))
