"""Running a recursion over time in fewer steps.

Between losses, the gains and B of a constant model settle to rounding, and `skipping` then skips
ahead. Where losses come too often for that, `in_chunks` takes a long series of a small model.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._filters.shared.cost import CostToGo, step_back, table_of
from .._filters.shared.leash import Scaled
from .._model import Model, terms
from .._numerics.linalg import EPS, Array, diagonal, row_size
from .._numerics.recursion import pick
from .._replaceable import replaceable

Step = Callable[[Any, Any], Any]
Settled = Callable[[Any, Any], bool]
CHUNK = 256  # steps; enough for a typical Kalman filter to forget where it started
PASSES = 4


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


def in_chunks(step: Step, X: Array, changed: Array, settled: Settled) -> tuple[Array, Array] | None:
    """Chunks of time run side by side, each from where the one before it ended in the last pass.

    Once a pass ends them all where the last one did, every start was right. A recursion that does
    not forget its start never gets there.
    """
    steps = len(changed)
    if steps < 8 * CHUNK or changed.mean() <= 4 / CHUNK or X.size > 256:
        return None
    index = np.minimum(np.arange(0, steps, CHUNK) + np.arange(CHUNK)[:, None], steps - 1)
    ends = np.broadcast_to(X, (index.shape[1], *X.shape))
    for _ in range(PASSES):
        states = [np.concatenate([X[None], ends[:-1]])]
        for i in index:
            states.append(step(i, states[-1]))
        before, ends = ends, states[-1]
        if settled(ends[:-1], before[:-1]):
            return np.arange(steps), np.stack(states[1:], axis=1).reshape(-1, *X.shape)[:steps]
    return None
