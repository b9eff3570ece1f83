"""Remembering the optimal filter's gains on its schedule.

It applies to every `filter` and `design` of that filter in which the planned readings arrive. Its
gains are a slow recursion that never settles, and designing it has run that once already.
"""

from weakref import WeakKeyDictionary

import numpy as np

from .._engine.plan import Carry, Plan
from .._engine.table import Table, tabulate, take
from .._filters.optimal.filter import OptimalPlan
from .._numerics.linalg import Array
from .._replaceable import replaces
from .tables import all_at_once

_planned: WeakKeyDictionary[Plan, Table] = WeakKeyDictionary()


@replaces(tabulate)
def on_schedule(plan: Plan, k: Array, observed: Array, carry: Carry) -> Table | None:
    if not isinstance(plan, OptimalPlan) or k[0]:
        return None
    if not np.array_equal(observed, plan.schedule[k, None]):
        return None
    if plan not in _planned:
        _planned[plan] = all_at_once(plan, plan.changes, plan.schedule[:, None], carry)
    _, kalman, own = _planned[plan]
    return Table(k, take(kalman, np.s_[: len(k)]), take(own, np.s_[: len(k)]))
