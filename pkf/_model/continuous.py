"""Continuous time: dx = F x dt + dw with cov(dw) = Qc dt, sampled at any intervals.

Over a short time h,

    A = sum_j F^j h^j / j!        Q = sum_j Q_j h^(j+1) / (j+1)!

with Q_0 = Qc and Q_{j+1} = F Q_j + Q_j F'. These are the blocks of Van Loan's exponential. Their
terms do not depend on h, so they are summed for each new interval in one product, much sooner
than `expm` would start afresh. A longer interval is a short one, doubled.
"""

import math

import numpy as np

from .._input.checks import finite
from .._numerics.linalg import Array, nonzero

TERMS = 33  # of each series; the rest is below rounding while h is at most two units of time


class ContinuousTime:
    """The exact transitions of a signal in continuous time. `dt` is its model's usual interval."""

    def __init__(self, F: Array, Qc: Array, dt: float = 0.0) -> None:
        self.F, self.Qc, self.dt = F, Qc, dt
        # High powers tell how fast the signal really moves; the norm of F depends on its units.
        norm = float(nonzero(np.abs(F).sum(axis=1).max()))
        powers = 12, 13
        self.rate = norm * max(
            float(np.abs(np.linalg.matrix_power(F / norm, j)).sum(axis=1).max()) ** (1 / j)
            for j in powers
        )
        self.unit = 1 / self.rate if self.rate else 1.0  # of time
        step, series = F * self.unit, [(np.eye(len(F)), 0 * Qc), (F * self.unit, Qc * self.unit)]
        for j in range(2, TERMS):
            A, Q = series[-1]
            series.append((step @ A / j, (step @ Q + Q @ step.T) / j))
        table = np.reshape(series, (TERMS, -1))
        self.table = table[: np.flatnonzero(table.any(axis=1))[-1] + 1]  # integrators end early
        self.shape = 2, *F.shape
        self.powers = np.arange(len(self.table), dtype=float)

    def discretize(self, dt: float) -> tuple[Array, Array]:
        """A and Q for an interval dt >= 0."""
        doublings = math.frexp(self.rate * dt)[1] - 1 if self.rate * dt >= 2 else 0
        both = (math.ldexp(dt / self.unit, -doublings) ** self.powers).dot(self.table)
        both = both.reshape(self.shape)
        A, Q = both[0], both[1]
        for _ in range(doublings):
            A, Q = A.dot(A), A.dot(Q).dot(A.T) + Q
        if not math.isfinite(np.vdot(A, Q)):  # a quick test that both are finite
            finite((A, Q), f"the signal over dt={dt:g}")
        return A, Q


def usual_interval(gaps: Array) -> float:
    """The median of the intervals that are not zero."""
    return float(np.median(gaps[gaps > 0])) if gaps.any() else 0.0
