"""The optimal filter's convex program: whitening it for the solver, and reading the answer."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._engine.table import take
from ..._input.checks import finite
from ..._model import Model
from ..._numerics import linalg
from ..._numerics.linalg import EPS, Array, gram, join, nonzero, row_size, square_norm
from ..._report import Tick
from ..perceptual import PerceptualDesign, PerceptualKalmanFilter, PKFPlan
from ..shared.design import gains_of
from . import solver

NOISE = 1e-7  # whitened variances below this are the solver's error, not information to use
WORTHLESS = 1e-6  # a price that the solver can barely tell from 0, as a share of one step's cost
FAINT, UNSEEN = 1e-3, 1e-6  # shares of the whole that the solver sees poorly, and not at all
VAGUE = 10.0  # a reward of step 0 above this many times the PKF's cost drowns those of the others

Rule = Callable[[int, Array, Array], Array]  # O_k, from k, Y with U = Y Y', and Y's polar factor


class Program:
    """The program for the weights `alpha` and the readings in `schedule` (steps, m)."""

    def __init__(self, model: Model, alpha: Array, schedule: Array) -> None:
        k = np.arange(len(alpha))
        plan = PKFPlan(PerceptualKalmanFilter(model, alpha), len(k))
        design = PerceptualDesign(plan, schedule)
        g, own = gains_of(design).at(k)
        self.g, self.pkf_O = take(g, np.s_[:, 0]), own.O[:, 0]
        B, slack = plan.costs.at(k)
        self.B = B / slack[:, None, None] / alpha.sum()
        self.kalman_cost = float(np.average(square_norm(self.g.P_root), weights=alpha))
        # What each step would cost an output that ignores the readings.
        self.ceiling = 2 * np.sum(self.g.F * (self.B @ self.g.F), axis=(1, 2))
        finite(self.ceiling, "the optimal filter's cost")
        self.pkf_cost = design.cost
        # The steps whose own error the cost cannot show, in some directions or in all.
        hidden = alpha / alpha.max() * self.kalman_cost < UNSEEN * self.pkf_cost
        weight = np.linalg.eigvalsh(self.B / nonzero(self.B.max()))
        self.faint, self.unseen = hidden & (weight[:, 0] < FAINT), hidden & (weight[:, -1] < UNSEEN)
        self.worthless = WORTHLESS * self.pkf_cost * alpha.max() / alpha.sum()
        self.rounding = 1e-12 * self.ceiling[1:].sum() + 1e-24 * self.ceiling[0]
        self.vague = len(k) > 1 and self.ceiling[0] > VAGUE * self.pkf_cost > 0

    def as_the_pkf(self, k: int, Y: Array, turn: Array) -> Array:
        """The rule that reveals just what the PKF does."""
        return turn[:, len(Y) :] @ self.pkf_O[k].T

    def _whiten(self, first: Array | None = None) -> tuple[Array, Array]:
        """R_k with R_k R_k' = cov(x*_k), and A_k in those coordinates; `first` replaces R_0."""
        R, A = np.zeros((2, *self.B.shape))
        for k in range(len(R)):
            Y = join(self.g.A[k] @ R[k - 1], self.g.L[k])  # A_0 is zero
            R[k], keep = linalg.compress(finite(Y, "the signal's covariance"), row_size(Y))
            A[k] = keep[:, : len(Y)]
            if k == 0 and first is not None:
                R[0] = first
        return R, A

    def solve(self, tick: Tick, tame: bool = False) -> tuple[list[Rule], float]:
        """Rules that follow the solver's answer, and a lower bound on the cost.

        To `tame` a vague prior, step 0 is left to the PKF, and the solver sees it scaled down.
        """
        R, A = self._whiten()
        if tame:
            U, s, _ = np.linalg.svd(R[0].T @ self.B[0] @ self.g.F[0])
            small = np.minimum(s, VAGUE * self.pkf_cost)
            R, A = self._whiten(R[0] @ U * np.sqrt(np.where(small < s, small / nonzero(s), 1)))
        reward = finite(R.mT @ self.B @ self.g.F, "the optimal filter's cost")
        if tame:
            reward[0] = np.diag(small)
        N, U, Lam = solver.solve(A, reward, tick)
        ceiling = self.ceiling.sum()
        if tame:
            Lam = _pinned(Lam, A[1], np.where(small < s, small / 2, 0))
            ceiling = self._first_cost() + 2 * small.sum() + self.ceiling[1:].sum()
        bound = (1 - 16 * EPS) * ceiling - 2 * solver.dual_bound(A, reward, Lam)

        # The solver's point is only nearly feasible. Each rule fits it to what the earlier steps
        # really left, and clips the result to a contraction.
        lam, E = np.linalg.eigh(U)
        root = E / np.sqrt(np.where(lam > NOISE, lam, np.inf))[:, None]
        share = _contraction(root @ E.mT @ N)
        first = 1 if tame else 0  # the first step that follows the solver
        whiten = linalg.whitener(R[first:])

        def same_share(k: int, Y: Array, turn: Array) -> Array:
            """Use the share of U_k that the solver does."""
            if k < first:
                return self.as_the_pkf(k, Y, turn)
            left, s, right = np.linalg.svd(whiten[k - first] @ Y, full_matrices=False)
            return turn @ (right.T * (s**2 > NOISE)) @ left.T @ share[k]

        def same_amount(k: int, Y: Array, turn: Array) -> Array:
            """Use the solver's N_k itself.

            The solver may discard information that is worth next to nothing, as it is if B_k is
            nearly singular. More is then at hand than its U_k, and the same share of that is wrong.
            """
            if k < first:
                return self.as_the_pkf(k, Y, turn)
            inverse = np.linalg.pinv(whiten[k - first] @ Y, rtol=NOISE**0.5)
            return _contraction(turn @ inverse @ N[k])

        def spending(rule: Rule, steps: Array, k: int, Y: Array, turn: Array) -> Array:
            """Also spend what is worth nothing to keep. The solver cannot see that gain."""
            O = rule(k, Y, turn)
            if k < first or not steps[k]:
                return O
            at_hand = whiten[k - first] @ Y @ turn.T
            price, V = np.linalg.eigh(at_hand.T @ Lam[k] @ at_hand)
            free = gram(V[:, price < self.worthless])
            left, s, _ = np.linalg.svd(join(free, O - free @ O), full_matrices=False)
            return left * s  # only O O' matters

        # Spending may cost more than its price says, so the rules do it at ever fewer steps.
        plain: list[Rule] = [same_share, same_amount]
        where = [steps for steps in (self.faint, self.unseen) if steps.any()]
        rules = [partial(spending, rule, steps) for steps in where for rule in plain]
        return [*rules, *plain], max(float(bound), self.kalman_cost)

    def _first_cost(self) -> float:
        """What step 0 costs the PKF, as a sum of squares: its ceiling and reward nearly cancel."""
        F, O = self.g.F[0], self.pkf_O[0]
        error = join(self.g.P_root[0], F @ O - self.g.L[0], F - F @ gram(O))
        return float(np.sum(error * (self.B[0] @ error)))


def _contraction(X: Array) -> Array:
    """X with its singular values clipped to 1. Those that are nearly 1 become 1."""
    left, s, right = np.linalg.svd(X)
    return (left * np.where(s > 1 - 1e-6, 1, s)[..., None, :]) @ right


def _pinned(Lam: Array, A: Array, exact: Array) -> Array:
    """Multipliers that also serve the program before it was tamed.

    A tamed direction gets the PKF's own multiplier, which is `exact` at any scale. The later ones
    shrink, if they must, to stay feasible.
    """
    free = exact == 0
    first = Lam[0] * np.outer(free, free) + np.diag(exact)
    excess = np.linalg.eigvals(np.linalg.solve(first, A.T @ Lam[1] @ A)).real.max()
    return np.r_[first[None], Lam[1:] / max(1, excess)]
