"""Running a recursion over time in fewer steps.

Between losses, the covariances of a constant model settle to rounding, and `skip_settled` then
skips ahead.
"""

from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from .._engine.plan import Carry, Plan
from .._filters.optimal.plan import OptimalPlan, SteadySolution
from .._numerics.linalg import EPS, Array, diagonal, nonzero, row_size, triangular

Step = Callable[[Any, Any], Any]
Settled = Callable[[Any, Any], bool]
MIN_STRETCH, MAX_STRETCH = 64, 512  # steps of a stretch
# The steady optimal filter feeds its rounding back through several SVDs. So its settled factors
# still jitter, by up to this share of their rows.
STEADY_JITTER = 1e-11


def close(new: Array, old: Array, least: float = 1.0, tolerance: float = 4 * EPS) -> bool:
    """Whether two triangular factors differ only by rounding, relative to their rows.

    A pivot that is a small share of its row magnifies QR's rounding in the column below it.
    That is allowed for, down to the `least` share.
    """
    if not diagonal(new).all():  # QR leaves a spare column free to take a share of the later ones
        new, old = triangular(new), triangular(old)
    gap, size = np.abs(new - old), row_size(new)
    if least < 1:
        share = diagonal(new) / nonzero(size.mT)
        gap *= np.where(np.tri(len(new), k=-1), np.maximum(share, least), 1)
    return bool((gap <= tolerance * size).all())


def close_carry(plan: Plan, new: Carry, old: Carry) -> bool:
    """Whether a step has left a plan's covariance factors as they were, but for rounding."""
    steady = isinstance(plan, OptimalPlan) and isinstance(plan.solution, SteadySolution)
    same = partial(close, tolerance=STEADY_JITTER) if steady else close
    return all(map(same, new, old))


def close_covariance(new: Array, old: Array) -> bool:
    """Whether two PSD matrices differ only by rounding, relative to their diagonal."""
    root = np.sqrt(np.abs(diagonal(new)))[..., None]
    return bool((np.abs(new - old) <= 4 * EPS * root * root.mT).all())


def changes(inputs: Array) -> Array:
    """True at the first step, and wherever the inputs differ from those of the step before."""
    return np.r_[True, (inputs[1:] != inputs[:-1]).any(axis=tuple(range(1, inputs.ndim)))]


def skip_settled(stretch: Step, state: Any, changed: Array, settled: Settled) -> tuple[Array, list]:
    """Run a recursion, and skip the steps at which its state has `settled`.

    It returns the steps that were taken, and their states as a list of stretches. A state holds
    until the next step taken. `stretch(steps, state)` gives the states after the first one or more
    of a range of steps. `changed[i]` says that step i has other inputs than step i - 1.
    """
    stops = np.append(np.flatnonzero(changed), len(changed))
    taken, found, i = [], [], 0
    while i < len(changed):
        # The longer a state has failed to settle, the longer it is left before the next test.
        calm = not changed[i + MIN_STRETCH : i + MAX_STRETCH].any()
        waited = i - stops[stops.searchsorted(i, "right") - 1]
        length = min(max(2 * waited, MIN_STRETCH), MAX_STRETCH) if calm else MAX_STRETCH
        states = stretch(range(i, len(changed))[:length], state)
        old, state = (states[-2] if len(states) > 1 else state), states[-1]
        taken.append(np.arange(i, i + len(states)))
        found.append(states)
        i += len(states)
        stop = int(stops[stops.searchsorted(i)])
        if stop - i > len(states) // 16 and settled(state, old):  # a short skip is not worth a test
            i = stop
    return np.concatenate(taken), found


def sweep(step: Step, state: Any, changed: Array, settled: Settled) -> tuple[Array, list]:
    """`skip_settled` for state = step(i, state). Such a step is slow, so every eighth is tested."""

    def stretch(steps: range, state: Any) -> list:
        length = 8 if steps[0] else 1  # a later block of a batch may start settled
        return [state := step(i, state) for i in steps[:length]]

    taken, found = skip_settled(stretch, state, changed, settled)
    return taken, list(chain(*found))
