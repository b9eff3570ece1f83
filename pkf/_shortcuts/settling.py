"""Skipping ahead, once a recursion has settled to rounding and while its inputs stay the same.

It applies to constant models between losses. Gains and B then cost time and memory only for the
steps that they take to settle.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._filters.shared.cost import CostToGo, cost_to_go, step_back, table_of
from .._filters.shared.leash import Scaled
from .._model import Model, terms
from .._numerics.linalg import EPS, Array, diagonal, row_size
from .._numerics.recursion import pick
from .._replaceable import replaceable, replaces

Step = Callable[[Any, Any], Any]
Settled = Callable[[Any, Any], bool]


def close(new: Array, old: Array) -> bool:
    """Whether two matrices differ only by rounding, relative to their rows."""
    return bool((np.abs(new - old) <= 4 * EPS * row_size(new)).all())


def close_covariance(new: Array, old: Array) -> bool:
    """The same for two PSD matrices, relative to their diagonal."""
    root = np.sqrt(np.abs(diagonal(new)))[..., None]
    return bool((np.abs(new - old) <= 4 * EPS * root * root.mT).all())


def changes(inputs: Array) -> Array:
    """True at the first step, and wherever the inputs differ from those of the step before."""
    return np.r_[True, (inputs[1:] != inputs[:-1]).any(axis=tuple(range(1, inputs.ndim)))]


@replaceable
def sweep(step: Step, state: Any, changed: Array, settled: Settled) -> tuple[Array, list[Any]]:
    """The steps i that were taken, and state = step(i, state) after each. It holds to the next."""
    states = []
    for i in range(len(changed)):
        state = step(i, state)
        states.append(state)
    return np.arange(len(changed)), states


@replaces(sweep)
def skipping(step: Step, state: Any, changed: Array, settled: Settled) -> tuple[Array, list[Any]]:
    """`changed[i]` says that step i has other inputs than step i - 1."""
    stops = np.append(np.flatnonzero(changed), len(changed))
    taken, states, i = [], [], 0
    while i < len(changed):
        old, state = state, step(i, state)
        taken.append(i)
        states.append(state)
        i += 1
        # The test costs a good part of a step, so most steps go without it.
        if len(taken) % 8 == 1 and i < len(changed) and not changed[i] and settled(state, old):
            i = int(stops[np.searchsorted(stops, i)])
    return np.array(taken), states


@replaces(cost_to_go)
def settling_cost(model: Model, alpha: Array, discount: float, leash: Scaled | None) -> CostToGo:
    steps, A, F = len(alpha), terms(model).A, terms(model).F

    def step(i: int, later: Scaled) -> Scaled:
        k = steps - 1 - i
        return step_back(later, pick(A, k + 1), pick(F, k + 1), alpha[k], discount, leash)

    def settled(new: Scaled, old: Scaled) -> bool:
        return new.exponent == old.exponent and close_covariance(new.matrix, old.matrix)

    changed = changes(alpha[::-1]) | (len(A) > 2 or (leash is not None and len(F) > 2))
    taken, rows = sweep(step, Scaled(np.zeros_like(A[0]), 0), changed, settled)
    return table_of(steps - np.append(taken[1:], steps)[::-1], rows[::-1])
