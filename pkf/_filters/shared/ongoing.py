"""B_k under a leash, for a series that goes on after its last reading.

If the errors after the last step counted for nothing, the filter would relax towards the end, just
where its output is wanted most.
"""

import math
from contextlib import suppress

import numpy as np

from ..._model.model import Model, terms
from ..._numerics.linalg import factor, gram, square_norm
from ..._numerics.polar import polar
from ..._numerics.recursion import pick
from .endless import pulled_cost_to_go, reached_by_noise
from .horizon import horizon_cost_to_go
from .step_cost import CostToGo, Objective, Scaled

RECENT_STEPS = 15  # a model that varies repeats its last step, and then the median of so many


def _beyond(model: Model, leash: Scaled) -> Scaled:
    """The B of the step after a model's last."""
    noise = square_norm(terms(model).F)
    recent = (1 + np.flatnonzero(noise[1:]))[-RECENT_STEPS:]
    k = len(terms(model).A)
    if model.Q.ndim == 3 and len(recent):
        k = recent[np.argsort(noise[recent])[len(recent) // 2]]
    A, F = pick(terms(model).A, k), pick(terms(model).F, k)
    cost = pulled_cost_to_go(A, F, leash).at(0)
    B, reached = cost.B, reached_by_noise(A, F)
    if reached.shape != A.shape:  # what no pull can mend may cost without end, so it is left out
        root = factor(B)
        B = gram(root @ polar(root.T, np.c_[reached, 0 * F]))
    return Scaled(B, -round(math.log2(cost.scale)))


def ongoing_cost_to_go(model: Model, steps: int | None, leash: Scaled) -> CostToGo:
    """B_k for the leash's W. If no pull could hold the series for ever, it ends after `steps`."""
    if steps is None:
        return pulled_cost_to_go(model.A, terms(model).F[-1], leash)
    beyond = None
    with suppress(ValueError):
        if model.A.ndim == model.Q.ndim == model.C.ndim == 2:
            return ongoing_cost_to_go(model, None, leash)
        beyond = _beyond(model, leash)
    alpha = np.ones(model.steps or steps)
    return horizon_cost_to_go(model, alpha, Objective(leash, pulled=True), beyond)
