"""A track's warm-up: the steps that reset the tracking filter's output to Kalman's estimate.

The state counts as known once tr(B_k P_k) <= 30 n, where P_k is Kalman's error covariance and B_k
the cost of a miss. Until then, a step is a reset if it brings one of a sensor's first `warmup`
reports. That includes the step at which the state becomes known, unless that is step 0. Reports at
one time count once. The rule reads no reading's value, so the design stays exact.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._engine.plan import PreparedStep, Vectors
from .._engine.table import GainTable
from .._model.model import Terms, terms
from .._numerics.linalg import Array, square_norm
from .._numerics.recursion import rows_at
from .shared.leash import SMALL_MISS_COST
from .shared.step_cost import CostToGo


def _is_known(B_root: Array, P_root: Array) -> Array:
    """Whether the state is known: Kalman's own error is a miss that the filter could absorb."""
    return square_norm(B_root.mT @ P_root) <= SMALL_MISS_COST * P_root.shape[-1]


def _takes_no_time(now: Terms) -> Array:
    """Whether a step leaves the state as it is, as one with a dt of 0 does."""
    still = (np.eye(now.A.shape[-1]) == now.A) & (now.F == 0)
    return still.all(axis=(-2, -1))


def _cost_roots(costs: CostToGo, k: Array) -> Array:
    """A factor of B for each of the steps k. Most of them share one."""
    rows, which = np.unique(rows_at(costs.starts, k), return_inverse=True)
    return costs.at(costs.starts[rows]).factor()[which]


class TrackWarmup(NamedTuple):
    """How far the warm-up has come, for each group of trials and each sensor.

    Each `revise_` method also returns the new state, or None once the warm-up is over.
    """

    limit: int  # the argument `warmup`
    reports: Array  # counted at distinct times; set to the limit once the state is known
    heard: Array  # whether the sensor has reported at the present time

    def after(
        self, k: Array, observed: Array, no_time: Array, pinned: Array
    ) -> tuple[Array, TrackWarmup | None]:
        """Which of the steps k are resets; and the warm-up after them, or None if it is over.

        `observed` is (steps, groups, m). `no_time` (steps,) marks the steps that take no time.
        `pinned` marks those at which the state is known. It and the resets are (steps, groups).
        """
        time = np.cumsum(~no_time)[:, None, None]  # the step before k is at time 0
        earlier = np.broadcast_to(np.where(self.heard, 0, -1), observed[:1].shape)
        last_heard = np.maximum.accumulate(np.r_[earlier, np.where(observed, time, -1)])
        new = last_heard[1:] > last_heard[:-1]
        reports = self.reports + np.cumsum(new, axis=0)
        early = observed & (reports - new < self.limit)

        held = np.cumsum(pinned, axis=0)  # the steps so far at which the state was known
        over = np.where(k[:, None] == 0, pinned, held > pinned)
        resets = early.any(axis=-1) & ~over

        reports = np.where(held[-1, :, None], self.limit, reports[-1])
        counting = reports < self.limit
        heard = counting & (last_heard[-1] == time[-1])
        return resets, TrackWarmup(self.limit, reports, heard) if counting.any() else None

    def revise_table(
        self, plan: Any, k: Array, observed: Array, table: GainTable
    ) -> tuple[GainTable, TrackWarmup | None]:
        """In a batch: the `table` of the usual gains for the steps k, with the resets."""
        resets = np.zeros(observed.shape[:2], bool)
        left: TrackWarmup | None = self
        start = 0
        while left and start < len(k):  # in ever longer stretches, as most warm-ups end at once
            part = np.s_[start : 4 * start + 4]
            P_root = table.kalman.P_root[table.rows[part]]
            pinned = _is_known(_cost_roots(plan.costs, k[part])[:, None], P_root)
            no_time = _takes_no_time(terms(plan.model).at(k[part]))
            resets[part], left = left.after(k[part], observed[part], no_time, pinned)
            start = part.stop
        return _with_resets(table, resets), left

    def revise_step(
        self, k: int, prepared: PreparedStep, reading: Array, P_root: Array, state: Vectors
    ) -> tuple[Vectors, TrackWarmup | None]:
        """In a stream: the `state` after the usual step k, or after its reset."""
        observed = ~np.isnan(reading).reshape(1, 1, -1)
        no_time = _takes_no_time(prepared.now).reshape(1)
        pinned = _is_known(prepared.known.factor(), P_root).reshape(1, 1)
        reset, left = self.after(np.array([k]), observed, no_time, pinned)
        return (state[0], state[0]) if reset.item() else state, left


def new_warmup(limit: int, m: int) -> TrackWarmup | None:
    """The warm-up before step 0, for m sensors. With a `limit` of 0 there is none."""
    limit = min(limit, np.iinfo(np.int64).max)
    return TrackWarmup(limit, np.zeros(m, np.int64), np.zeros(m, bool)) if limit else None


def _with_resets(table: GainTable, resets: Array) -> GainTable:
    """The table, with a new row wherever the resets change."""
    if not resets.any():
        return table
    new = np.r_[True, (np.diff(table.rows) > 0) | (resets[1:] != resets[:-1]).any(axis=1)]
    kalman, own = table.at(np.s_[:] if new.all() else new)
    return GainTable(np.cumsum(new) - 1, kalman, own._replace(reset=resets[new][..., None, None]))
