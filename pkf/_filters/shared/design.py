"""What every filter's gains imply, whatever the readings: its exact error, and its law."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any

import numpy as np

from ..._engine.batch import block_gains
from ..._engine.plan import Plan, advance
from ..._engine.table import GainTable, take
from ..._input.checks import finite, frozen, quiet
from ..._model.model import Model, needs_factors, terms
from ..._numerics.growth import propagate_roots, sound_steps
from ..._numerics.linalg import (
    EPS,
    Array,
    gram,
    join,
    qr_factor,
    row_size,
    square_norm,
    symmetric,
    trace,
)
from ..._numerics.recursion import propagate
from ..._stored import Stored
from .cost import step_weights
from .precision import (
    MAX_ROUNDING,
    MEASURED_RATIO,
    TOO_MUCH_GROWTH,
    least_noise,
    require_within,
    signal_size,
)

MAX_PULLED_CANCELLATION = 2e13  # a leash's loop makes an error wrong by 1% from about here


def lazy_array(compute: Callable[[Any], Array]) -> cached_property[Array]:
    """A design's read-only array, computed on first use.

    So a design still has its gains even where its error overflows.
    """

    @wraps(compute)
    @quiet
    def checked(self: Design) -> Array:
        return frozen(finite(compute(self), f"the design's {compute.__name__}"))

    return cached_property(checked)


class Design(Stored):
    """All about a filter that does not depend on the readings' values. From `design`.

    Attributes
    ----------
    steps : int
    observed : (steps, m) ndarray of bool
        The readings that arrive.
    """

    def __init__(self, plan: Plan, observed: Array) -> None:
        self.steps, self.observed, self._plan = len(observed), observed, plan
        k, group = np.arange(self.steps), observed[:, None]
        table, _ = block_gains(plan, k, group, plan.start(), plan.initial_warmup)
        self._rows, self._kalman, self._own = table

    def _per_step(self, table: Array) -> Array:
        """A matrix for each step, from a table in which settled steps share a row."""
        return table[self._rows, 0]

    def _propagate(self, A: Array, N: Array) -> Array:
        """X_k = A_k X_{k-1} A_k' + N_k N_k' for each step, from tables of A and N."""
        if not needs_factors(self._plan.model):
            return propagate(self._per_step(A), self._per_step(gram(N)))
        # The model's own A has been checked already.
        pulled = A is not self._kalman.A
        if pulled and sound_steps(self._per_step(A), MAX_PULLED_CANCELLATION) < self.steps:
            raise ValueError(f"the powers of A with the leash's pull {TOO_MUCH_GROWTH}")
        return gram(propagate_roots(self._per_step(A), self._per_step(N)))

    def _excess_cov(self) -> Array:
        """D_k, the second moment of x^_k - x*_k, for each step or once for all.

        This holds for any plan, as `move` is linear and e is white. It subtracts terms of the
        signal's size, so our own filters have their own formulas.
        """
        plan, m, found = self._plan, self._plan.model.m, []
        size, fresh = plan.vectors * plan.model.n, m + plan.noise
        # The state's columns: a factor of its covariance, one for each new noise, and its mean.
        S = np.zeros((size, size + fresh + 1))
        units, z, means = np.split(np.eye(fresh + 1, size + fresh + 1, size), [m, fresh])
        for k in range(self.steps):
            g, own = take((self._kalman, self._own), (self._rows[k], 0))
            e = units * (row_size(g.S_root.T) > 0)  # none for a lost or redundant reading
            drive = terms(plan.model).at(k).drive[:, None] * means
            old = np.split(S, plan.vectors)
            new = [g.A @ old[0] + drive + g.L @ e, *plan.move(g, own, old, e, z, drive)]
            found.append(gram(plan.output(new) - new[0]))
            S = np.concatenate(new)
            S = join(qr_factor(S[:, :-1]), np.zeros((size, fresh)), S[:, -1:])
        self._require_within(MEASURED_RATIO, *signal_size(plan.model, self.steps))
        return np.array(found)

    def _require_within(self, limit: float, *size: Array) -> None:
        """Refuse an error that is found from a signal of this size, if that is beyond float64."""
        what, error = f"steps is {self.steps}", prediction_error(self)
        require_within(limit, what, self._plan.model, error, *size)

    @lazy_array
    def mse(self) -> Array:
        """(steps,) ndarray: the exact E|x_k - x^_k|^2."""
        kalman = self._per_step(square_norm(self._kalman.P_root))
        return kalman + np.maximum(trace(self._excess_cov()), 0)

    @lazy_array
    def error_cov(self) -> Array:
        """(steps, n, n) ndarray: P_k + D_k, the covariance of x_k - x^_k. Its trace is `mse`."""
        return symmetric(self._per_step(gram(self._kalman.P_root)) + self._excess_cov())

    @property
    def cost(self) -> float:
        """The mean of `mse` under `weights`; with `state_weights` W, that of tr(W error_cov)."""
        return mean_over_steps(self, weighted_mse(self, self._plan.cost_matrix))

    def _contents(self) -> dict[str, Any]:
        return {"filter": self._plan.source, "observed": self.observed}

    @classmethod
    @quiet
    def _rebuild(cls, contents: dict[str, Any]) -> Design:
        # Not by `design`, which may refuse today what it took when this was stored.
        f, observed = contents["filter"], frozen(contents["observed"].view())
        return f._design(f._plan(len(observed)), observed)

    def _summary(self) -> str:
        try:
            return f"cost={self.cost:.6g}"
        except (OverflowError, ValueError):
            return "cost overflows or is lost to rounding"

    def __repr__(self) -> str:
        lost = np.count_nonzero(~self.observed)
        name = type(self._plan.source).__name__
        return f"<design of {name}: steps={self.steps}, lost={lost}, {self._summary()}>"


def model_of(design: Design) -> Model:
    """The model that the design's filter was made for."""
    return design._plan.model


def gains_of(design: Design) -> GainTable:
    """The design's table of gains."""
    return GainTable(design._rows, design._kalman, design._own)


def weighted_trace(W: Array, cov: Array) -> Array:
    """tr(W cov) for a stack of covariances. Rounding does not take it below zero."""
    return np.maximum(np.einsum("ij,...ij->...", W, cov), 0)


def weighted_mse(design: Design, W: Array | None) -> Array:
    """E[e' W e] for the error e of each step. With None, W is the identity."""
    if W is None:
        return design.mse
    errors = finite(weighted_trace(W, design.error_cov), "the weighted error")
    # The sum's terms cancel. Their rounding also builds up, by about a 40th in each step.
    size = weighted_trace(np.abs(W), np.abs(design.error_cov))
    rounding = mean_over_steps(design, EPS * size * (0.3 + np.arange(design.steps) / 40))
    negligible = 1e-4 * least_noise(model_of(design)) * W.trace()  # a sensor may be noiseless
    if rounding > MAX_ROUNDING * max(mean_over_steps(design, errors), negligible):
        raise ValueError(
            "the error that state_weights leaves out is far larger than the one that counts, too "
            "much for float64. Give a P0 that you believe, or make what counts a state of its own"
        )
    return errors


def mean_over_steps(design: Design, errors: Array) -> float:
    """The mean of a number for each step, under the design's `weights`."""
    alpha = step_weights(design._plan.cost_weights, design.steps)
    return float(errors @ (alpha / alpha.sum()))


def kalman_cost(design: Design) -> float:
    """Kalman's `cost`, with the design's readings, `weights` and `state_weights`."""
    W, P = design._plan.cost_matrix, gram(design._kalman.P_root)
    errors = trace(P) if W is None else weighted_trace(W, P)
    return mean_over_steps(design, design._per_step(errors))


def prediction_error(design: Design) -> Array:
    """The mean squared error of Kalman's prediction of each step."""
    return design._per_step(design._kalman.variance())


def impulse_response(design: Design, signal: Model, steps: int) -> tuple[Array, Array]:
    """The bias and a factor of the covariance of the output path, when `signal` gives the readings.

    Each random number of the signal, the sensor and the filter has a column, and runs through the
    design's actual gains. The last column has the means. The signal's and the output's are rounded
    alike, so a large mean leaves no bias.
    """
    plan, n, m = design._plan, signal.n, signal.m
    fresh = n + m + plan.noise
    means = np.eye(1, steps * fresh + 1, steps * fresh)
    x, path = np.zeros((n, means.size)), np.empty((steps, n, means.size))
    state: Any = [x] * plan.vectors
    for k in range(steps):
        real, assumed = terms(signal).at(k), terms(plan.model).at(k)
        q, r, z = np.split(np.eye(fresh, means.size, k * fresh), [n, n + m])
        x = real.A @ x + real.F @ q + real.drive[:, None] * means
        y = real.C @ x + real.R_root @ r + (real.bias - assumed.bias)[:, None] * means
        g, own = take((design._kalman, design._own), (design._rows[k], 0))
        state = advance(plan, g, own, state, y, z, assumed.drive[:, None] * means)
        path[k] = plan.output(state)
        path[k, :, -1] -= x[:, -1]
    flat = finite(path, "the estimate").reshape(steps * n, -1)
    return flat[:, -1].copy(), flat[:, :-1]
