"""A floor under B, so that a filter does not ignore its readings where B's weight is slight.

B's eigenvalues part at the rate of A's modes under terminal weights, or beside an unstable mode.
Rounding soon swallows the small ones, although the gain depends on their directions and not on
their size. B is a weight, so raising them leaves the output's law alone.
"""

from contextlib import suppress

import numpy as np

from ..._model import Model, terms
from ..._numerics.linalg import Array, diagonal, gram, nonzero, trace
from ..._numerics.polar import polar
from ..._numerics.recursion import pick
from .cost import CostToGo

FLOOR = 1e-9  # of the largest eigenvalue, with each state in its own unit
UNDERFLOW = 1e-50  # the least of those units, beside the largest
ALIKE = 30  # units within this factor count as one, so that a rotation changes nothing


def _raised(B: Array) -> Array:
    """What must be added to each B of a stack to bring it up to the floor."""
    n = B.shape[-1]
    with suppress(np.linalg.LinAlgError):  # a much quicker way to see that all are far above it
        np.linalg.cholesky(B - n * FLOOR * trace(B).max() * np.eye(n))
        return np.zeros_like(B)
    own = np.sqrt(np.abs(diagonal(B)))[..., None]
    own = np.maximum(own, UNDERFLOW * own.max(axis=1, keepdims=True))
    unit = np.where(own.mT <= ALIKE * own, own.mT, 0).max(axis=2, keepdims=True)
    lam, E = np.linalg.eigh(B / nonzero(unit) / nonzero(unit).mT)
    return gram(unit * E * np.sqrt(np.maximum(FLOOR * lam[:, -1:] - lam, 0))[:, None])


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
    """The table with its floor, for weights `alpha` that bear on every state."""
    if costs.root is not None:  # B's small eigenvalues are then real, and the gain depends on them
        return costs
    added, A = _raised(costs.B), terms(model).A
    if added.any() and _may_be_singular(A, alpha):
        true = _ranges(A, alpha)[costs.starts]
        added = true @ added @ true
    return costs._replace(B=costs.B + added)
