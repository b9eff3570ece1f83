"""Keeping a filter's last gains, for `for y in trials: f.filter(y)`.

It applies to a further call with the same length and the same losses, if the plan `settles` and its
table is small. Of a series that takes several blocks, the first block's is kept. A table never
changes, and is put in place by one assignment, so threads may share it. No pickle holds it.
"""

from typing import Any

import numpy as np

from .._engine.batch import block_gains
from .._engine.plan import Plan
from .._filters.shared.base import cache_of
from .._numerics.linalg import Array

MAX_CACHE_BYTES = 4_000_000


def _size(thing: Any) -> int:
    """The bytes of the arrays in nested tuples."""
    if isinstance(thing, tuple):
        return sum(map(_size, thing))
    return thing.nbytes if isinstance(thing, np.ndarray) else 0


def last_gains(plan: Plan, k: Array, observed: Array, *before: Any) -> Any:
    if k[0] or not plan.settles:
        return None
    steps, arrived, gains = cache_of(plan.source).get("last gains", (None, None, None))
    if steps != plan.steps or not np.array_equal(arrived, observed):
        gains = block_gains(plan, k, observed, *before)
        if _size((observed, gains)) <= MAX_CACHE_BYTES:
            cache_of(plan.source)["last gains"] = plan.steps, observed, gains
    return gains
