"""Filtering a batch in blocks of steps.

It always applies. The working memory is then bounded however long the series, and fits the caches.
"""

from collections.abc import Iterator

import numpy as np

from .._engine.batch import blocks
from .._engine.plan import Plan
from .._numerics.linalg import Array
from .._replaceable import replaces

BLOCK = 2**21  # about this many numbers of working memory


@replaces(blocks)
def bounded_blocks(plan: Plan, steps: int, groups: int, trials: int) -> Iterator[Array]:
    width = plan.vectors * plan.model.n + plan.model.m
    length = max(1, BLOCK // (width * (groups * width + trials)))
    return (np.arange(start, min(start + length, steps)) for start in range(0, steps, length))
