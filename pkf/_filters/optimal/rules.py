"""From the solver's answer to the filter's gains. There are several rules, and the best is kept.

The solver plans for information of covariance U_k at step k. Its answer is only nearly feasible, so
the information really at hand differs a little. No one way to adapt to that is best on every model:

- `same_share` is best on most;
- `same_amount` is better where the solver has discarded information that was worth next to nothing;
- `spending` amends either where errors hardly affect the cost, so that the solver has no reason to
  follow the readings;
- `as_the_pkf` is the fallback, so that the filter never does worse than the PKF.

A rule gets the step k, a factor Y (n, n + m) of the information really at hand, and Y's polar
factor `polar_Y`. So Y = U^(1/2) polar_Y, where U = Y Y'. It returns the share O_k (n, n), such that
N_k = U^(1/2) O_k. No singular value of that is above 1, so every rule is exactly realistic.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._numerics.linalg import Array, gram, join, nonzero, whitener
from .program import Program, SolverResult

Rule = Callable[[int, Array, Array], Array]

# Whitened variances below this are the solver's error, not information to use.
MIN_WHITE_VARIANCE = 1e-7
FULL_SHARE = 1 - 1e-6  # a share above this counts as 1
MIN_WORTH = 1e-6  # a worth that the solver can barely tell from 0, as a share of one step's cost
# The solver sees a weight poorly below the first share of the largest, and not at all below the
# second.
WEAK_WEIGHT, NO_WEIGHT = 1e-3, 1e-6


def as_the_pkf(program: Program, k: int, Y: Array, polar_Y: Array) -> Array:
    """Reveal just what the PKF does."""
    return polar_Y[:, len(Y) :] @ program.pkf_O[k].T


def hidden_steps(program: Program) -> tuple[Array, Array]:
    """Two masks of the steps whose own error hardly shows in the cost.

    In the first, that holds for some directions of the state. In the second, for all.
    """
    alpha, B = program.alpha, program.cost.B / program.cost.scale[:, None, None]
    slight = alpha / alpha.max() * program.kalman_cost < NO_WEIGHT * program.pkf_cost
    weight = np.linalg.eigvalsh(B / nonzero(B.max()))
    partly = (slight | (program.W is not None)) & (weight[:, 0] < WEAK_WEIGHT)
    wholly = slight & (weight[:, -1] < NO_WEIGHT)
    return partly, wholly


def _contraction(X: Array) -> Array:
    """X with its singular values clipped to 1. Those that are nearly 1 become 1."""
    left, s, right = np.linalg.svd(X)
    return (left * np.where(s > FULL_SHARE, 1, s)[..., None, :]) @ right


class Shares:
    """Ways to get each step's share O_k from one answer of the solver."""

    def __init__(self, answer: SolverResult) -> None:
        self.answer = answer
        lam, E = np.linalg.eigh(answer.U)
        root = E / np.sqrt(np.where(lam > MIN_WHITE_VARIANCE, lam, np.inf))[:, None]
        self.share = _contraction(root @ E.mT @ answer.N)  # the solver's own, (U^+)^(1/2) N
        self.whiten = whitener(answer.R[answer.first :])

    def _whitened(self, k: int, Y: Array) -> Array:
        """Y as the solver sees it."""
        return self.whiten[k - self.answer.first] @ Y

    def same_share(self, k: int, Y: Array, polar_Y: Array) -> Array:
        """Use the share of U_k that the solver does."""
        left, s, right = np.linalg.svd(self._whitened(k, Y), full_matrices=False)
        return polar_Y @ (right.T * (s**2 > MIN_WHITE_VARIANCE)) @ left.T @ self.share[k]

    def same_amount(self, k: int, Y: Array, polar_Y: Array) -> Array:
        """Use the solver's N_k itself. If more is at hand than its U_k, the same share is wrong."""
        inverse = np.linalg.pinv(self._whitened(k, Y), rtol=MIN_WHITE_VARIANCE**0.5)
        return _contraction(polar_Y @ inverse @ self.answer.N[k])

    def spending(self, O: Array, step_cost: float, k: int, Y: Array, polar_Y: Array) -> Array:
        """The share O, plus all the information that is not worth keeping for later steps.

        The Lagrange multipliers give that worth, and it is compared with `step_cost`.
        """
        at_hand = self._whitened(k, Y) @ polar_Y.T
        worth, directions = np.linalg.eigh(at_hand.T @ self.answer.Lam[k] @ at_hand)
        free = gram(directions[:, worth < MIN_WORTH * step_cost])
        left, s, _ = np.linalg.svd(join(free, O - free @ O), full_matrices=False)
        return left * s  # only O O' matters


def rules(program: Program, answer: SolverResult) -> list[Rule]:
    """The rules, in the order to try. Spending may raise the cost, so it gets ever fewer steps."""
    shares, alpha = Shares(answer), program.alpha
    step_cost = program.pkf_cost * alpha.max() / alpha.sum()

    def rule(share: Rule, spend: Array, k: int, Y: Array, polar_Y: Array) -> Array:
        if k < answer.first:
            return as_the_pkf(program, k, Y, polar_Y)
        O = share(k, Y, polar_Y)
        return shares.spending(O, step_cost, k, Y, polar_Y) if spend[k] else O

    where = [steps for steps in hidden_steps(program) if steps.any()] + [np.zeros(len(alpha), bool)]
    plain = shares.same_share, shares.same_amount
    return [partial(rule, share, spend) for spend in where for share in plain]
