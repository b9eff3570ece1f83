"""A floor under the eigenvalues of B, the matrix that prices an error e at e' B e.

A filter ignores its readings in the directions where B is zero. Under terminal weights, or beside
an unstable mode, B's eigenvalues part until rounding swallows the small ones. State weights may
leave some truly zero. The gain depends on their directions and not on their size, so raising them
mends this. B is only a weight, so the output's law stays as it is.
"""

from contextlib import suppress

import numpy as np

from ..._model.model import Model, terms
from ..._numerics.linalg import Array, diagonal, gram, nonzero, trace
from ..._numerics.polar import polar
from ..._numerics.recursion import pick
from .step_cost import CostToGo, Scaled, StepCost

EIGENVALUE_FLOOR = 1e-9  # of the largest eigenvalue, with each state in its own unit
MIN_UNIT = 1e-50  # the least of those units, beside the largest
SAME_UNIT_RATIO = 30  # units within this factor count as one, so that a rotation changes nothing


def _shortfall(B: Array) -> Array:
    """A factor of what must be added to each B of a stack to bring it up to the floor."""
    n = B.shape[-1]
    with suppress(np.linalg.LinAlgError):  # a much quicker way to see that all are far above it
        np.linalg.cholesky(B - n * EIGENVALUE_FLOOR * trace(B).max() * np.eye(n))
        return np.zeros_like(B)
    own = np.sqrt(np.abs(diagonal(B)))[..., None]
    own = np.maximum(own, MIN_UNIT * own.max(axis=1, keepdims=True))
    unit = np.where(own.mT <= SAME_UNIT_RATIO * own, own.mT, 0).max(axis=2, keepdims=True)
    lam, E = np.linalg.eigh(B / nonzero(unit) / nonzero(unit).mT)
    return unit * E * np.sqrt(np.maximum(EIGENVALUE_FLOOR * lam[:, -1:] - lam, 0))[:, None]


def floored_weight(W: Scaled) -> Scaled:
    """The weight of the states, with the floor."""
    return Scaled(W.matrix + gram(_shortfall(W.matrix[None])[0]), W.exponent)


def _may_be_singular(A: Array, alpha: Array) -> bool:
    """Whether some error may truly cost nothing: its step has no weight, and A wipes it out."""
    return not alpha.all() and bool((np.linalg.matrix_rank(A[1:]) < A.shape[-1]).any())


def _ranges(A: Array, alpha: Array) -> Array:
    """Projections on the true range of each B_k. The floor must not reach beyond it."""
    ranges = [np.zeros_like(A[0])]
    for k in reversed(range(len(alpha))):
        carried = gram(polar(pick(A, k + 1).T, ranges[-1]))
        ranges.append(np.eye(A.shape[-1]) if alpha[k] else carried)
    return np.array(ranges[:0:-1])


def floored(costs: CostToGo, model: Model, alpha: Array) -> CostToGo:
    """The table with its floor, for the weights `alpha` of the steps."""
    added, A = _shortfall(costs.rows.B), terms(model).A
    if added.any() and _may_be_singular(A, alpha):
        added = _ranges(A, alpha)[costs.starts] @ added
    return costs._replace(rows=costs.rows.plus(added)) if added.any() else costs


def for_every_state(cost: StepCost, F: Array, W: Array | None) -> StepCost:
    """A step's cost, with a slight weight on the states that the state weights W leave out.

    Among gains that are equally good, one that follows those states then wins. Each of them gets
    the share `EIGENVALUE_FLOOR` of what the noise F F' costs, whatever the states' units.
    """
    if W is None or W.diagonal().all():
        return cost
    variance, weight = np.vecdot(F, F), diagonal(cost.B)
    variance = variance / nonzero(variance.max(axis=-1, keepdims=True))
    least = EIGENVALUE_FLOOR * nonzero(np.vecdot(weight, variance))[..., None] / nonzero(variance)
    added = np.maximum(least - weight, 0) * (W.diagonal() == 0) * (variance > 0)
    return cost.plus(np.sqrt(added)[..., None] * np.eye(len(W)))
