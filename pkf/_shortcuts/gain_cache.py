"""Keeping a filter's last gains, for `for y in trials: f.filter(y)`.

It applies to a further call with the same length and the same losses, if the plan `settles`. A
filter keeps its last plan, and a plan its last table, each only if it is small. Of a series that
takes several blocks, that is the first block's. Neither changes once it is made, and each is put in
place by one assignment, so threads may share them. Pickles hold neither.
"""

import copy
import inspect
import weakref
from typing import Any

import numpy as np

from .._engine.batch import block_gains
from .._engine.plan import Plan
from .._filters.shared.base import Filter, batch_plan, cache_of
from .._numerics.linalg import Array

MAX_CACHE_BYTES = 4_000_000  # bytes, of a plan and of a table


def _size(thing: Any) -> int:
    """The bytes of the arrays in nested tuples."""
    if isinstance(thing, tuple):
        return sum(map(_size, thing))
    return thing.nbytes if isinstance(thing, np.ndarray) else 0


def last_plan(f: Filter, steps: int) -> Plan:
    plan = cache_of(f).get("last plan")
    if plan is None or plan.steps != steps:
        plan = copy.copy(inspect.unwrap(batch_plan)(f, steps))
        plan.source = weakref.proxy(f)  # a cycle would keep a dropped filter alive
        if plan.settles and _size(tuple(vars(plan).values())) <= MAX_CACHE_BYTES:
            cache_of(f)["last plan"] = plan
    return plan


def last_table(plan: Plan, k: Array, observed: Array, *before: Any) -> Any:
    if k[0] or not plan.settles:
        return None
    losses, gains = vars(plan).get("_last_table", (None, None))
    if not np.array_equal(losses, observed):
        gains = inspect.unwrap(block_gains)(plan, k, observed, *before)
        if _size((observed, gains)) <= MAX_CACHE_BYTES:
            vars(plan)["_last_table"] = observed, gains
    return gains
