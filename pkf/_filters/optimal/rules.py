"""From the solver's answer to the filter's gains. There are several rules, and the best is kept.

The answer is only nearly feasible, so what the earlier steps really left is not quite its U_k. No
one way to fit it to that is best on every model:

- `same_share` is best on most;
- `same_amount` is better where the solver has discarded information that was worth next to nothing;
- `spending` amends either at steps that hardly affect the cost, where the solver has no reason to
  follow the readings;
- `as_the_pkf` is the fallback, so that the filter never does worse than the PKF.

A rule gets the step k, a factor Y (n, n + m) of the information really at hand, and Y's polar
factor `turn`. So Y = U^(1/2) turn, where U = Y Y'. It returns the share O_k (n, n), such that
N_k = U^(1/2) O_k. No singular value of that is above 1, so every rule is exactly realistic.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._numerics.linalg import Array, gram, join, nonzero, whitener
from .program import Answer, Program

Rule = Callable[[int, Array, Array], Array]

NOISE = 1e-7  # whitened variances below this are the solver's error, not information to use
WHOLE = 1 - 1e-6  # a share above this is all
WORTHLESS = 1e-6  # a worth that the solver can barely tell from 0, as a share of one step's cost
FAINT, UNSEEN = 1e-3, 1e-6  # shares of the whole that the solver sees poorly, and not at all


def as_the_pkf(program: Program, k: int, Y: Array, turn: Array) -> Array:
    """Reveal just what the PKF does."""
    return turn[:, len(Y) :] @ program.pkf_O[k].T


def hidden_steps(program: Program) -> tuple[Array, Array]:
    """The steps whose own error the cost cannot show: in some directions, and in all."""
    alpha, B = program.alpha, program.B
    slight = alpha / alpha.max() * program.kalman_cost < UNSEEN * program.pkf_cost
    weight = np.linalg.eigvalsh(B / nonzero(B.max()))
    return (slight | (program.W is not None)) & (weight[:, 0] < FAINT), slight & (
        weight[:, -1] < UNSEEN
    )


def _contraction(X: Array) -> Array:
    """X with its singular values clipped to 1. Those that are nearly 1 become 1."""
    left, s, right = np.linalg.svd(X)
    return (left * np.where(s > WHOLE, 1, s)[..., None, :]) @ right


class Follower:
    """The rules that follow one answer."""

    def __init__(self, answer: Answer) -> None:
        self.answer = answer
        lam, E = np.linalg.eigh(answer.U)
        root = E / np.sqrt(np.where(lam > NOISE, lam, np.inf))[:, None]
        self.share = _contraction(root @ E.mT @ answer.N)  # the solver's own, (U^+)^(1/2) N
        self.whiten = whitener(answer.R[answer.first :])

    def _whitened(self, k: int, Y: Array) -> Array:
        """Y as the solver sees it."""
        return self.whiten[k - self.answer.first] @ Y

    def same_share(self, k: int, Y: Array, turn: Array) -> Array:
        """Use the share of U_k that the solver does."""
        left, s, right = np.linalg.svd(self._whitened(k, Y), full_matrices=False)
        return turn @ (right.T * (s**2 > NOISE)) @ left.T @ self.share[k]

    def same_amount(self, k: int, Y: Array, turn: Array) -> Array:
        """Use the solver's N_k itself. If more is at hand than its U_k, the same share is wrong."""
        inverse = np.linalg.pinv(self._whitened(k, Y), rtol=NOISE**0.5)
        return _contraction(turn @ inverse @ self.answer.N[k])

    def spending(self, O: Array, step_cost: float, k: int, Y: Array, turn: Array) -> Array:
        """The share O, and also all that is worth nothing to keep, beside the cost of a step."""
        at_hand = self._whitened(k, Y) @ turn.T
        worth, directions = np.linalg.eigh(at_hand.T @ self.answer.Lam[k] @ at_hand)
        free = gram(directions[:, worth < WORTHLESS * step_cost])
        left, s, _ = np.linalg.svd(join(free, O - free @ O), full_matrices=False)
        return left * s  # only O O' matters


def rules(program: Program, answer: Answer) -> list[Rule]:
    """In the order to try. Spending may raise the cost, so it gets ever fewer steps."""
    follower, alpha = Follower(answer), program.alpha
    step_cost = program.pkf_cost * alpha.max() / alpha.sum()

    def rule(share: Rule, spend: Array, k: int, Y: Array, turn: Array) -> Array:
        if k < answer.first:
            return as_the_pkf(program, k, Y, turn)
        O = share(k, Y, turn)
        return follower.spending(O, step_cost, k, Y, turn) if spend[k] else O

    where = [steps for steps in hidden_steps(program) if steps.any()] + [np.zeros(len(alpha), bool)]
    shares = follower.same_share, follower.same_amount
    return [partial(rule, share, spend) for spend in where for share in shares]
