"""Running a filter over whole series: first the gains, then the estimates.

If all trials lose the same readings, they share their gains and form one group. Otherwise each
trial is a group of its own. The filter's state is a few vectors, Kalman's estimate x* first. The
arrays here have these axes:

    readings y, noise z    (steps, groups, components, trials of a group)
    a state                (vectors, groups, n, trials of a group)
"""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._input.checks import finite
from .._model.model import Model, terms
from .._numerics.linalg import Array
from .._numerics.recursion import pick
from .._replaceable import replaceable
from .._report import warn
from .kalman import KalmanGains
from .monitor import WARN_OF_STRAYING, check_lasting_miss
from .plan import Carry, KalmanPlan, Plan, PreparedStep, advance, gains
from .table import GainTable, OwnGains, stack, take

BLOCK_SIZE = 2**21  # about this many numbers of working memory, however long the series


@replaceable
def tabulate(
    plan: Plan[Any, OwnGains], k: Array, observed: Array, carry: Carry
) -> GainTable[OwnGains]:
    """The gains of consecutive steps k, if the readings in `observed` (steps, groups, m) arrive.

    `carry` holds the covariance factors that the step before them has left.
    """
    found = []
    for step, arrived in zip(k, observed, strict=True):
        prepared = PreparedStep(plan, step, terms(plan.model).at(np.array([step])), "even")
        found.append(gains(plan, step, prepared, arrived, carry))
        carry = plan.carry(*found[-1])
    kalman, own = zip(*found, strict=True)
    return GainTable(np.arange(len(k)), stack(kalman), stack(own))


def block_gains(
    plan: Plan, k: Array, observed: Array, carry: Carry, warmup: Any
) -> tuple[GainTable, Any]:
    """The gains of the steps k, amended by the warm-up if there is one.

    It also returns the warm-up's new state, which is None once the warm-up is over.
    """
    table = tabulate(plan, k, observed, carry)
    return warmup.revise_table(plan, k, observed, table) if warmup else (table, None)


gains_for_readings = replaceable(block_gains)  # a filter may keep these, but not a design's


@replaceable
def run_steps(
    plan: Plan, table: GainTable, state: Array, y: Array, z: Array, drive: Array
) -> Array:
    """The given `state`, followed by the state after each step of the table."""
    states: list[Any] = [state]
    for i in range(len(y)):
        states.append(advance(plan, *table.at(i), states[i], y[i], z[i], drive[i]))
    return np.array(states)


def kalman_alone(model: Model, observed: Array) -> KalmanGains:
    """Kalman's gains for each of a model's first steps, if the `observed` (steps, m) arrive."""
    k, plan = np.arange(len(observed)), KalmanPlan(SimpleNamespace(model=model), len(observed))
    table = tabulate(plan, k, observed[:, None], plan.start())
    return take(table.kalman, (table.rows, 0))


def run(plan: Plan, readings: Array, rng: np.random.Generator) -> Iterator[tuple[Any, ...]]:
    """Filter the readings (trials, steps, m), with NaN for the lost ones, a block at a time.

    For each block it yields the step numbers k, the table of gains, the readings less their bias,
    the drive and the states. The states begin with the one before the block.
    """
    model, (trials, steps, m) = terms(plan.model), readings.shape
    lost = np.isnan(readings)
    groups = 1 if (lost == lost[0]).all() else trials
    each = trials // groups
    readings = readings.reshape(groups, each, steps, m).transpose(2, 0, 3, 1)
    state, carry = np.zeros((plan.vectors, groups, plan.model.n, each)), plan.start()
    warmup = plan.initial_warmup
    width = plan.vectors * plan.model.n + m
    length = max(1, BLOCK_SIZE // (width * (groups * width + trials)))
    for k in (np.arange(start, min(start + length, steps)) for start in range(0, steps, length)):
        y = readings[k[0] : k[-1] + 1].copy()
        observed = ~np.isnan(y[..., 0])
        table, warmup = gains_for_readings(plan, k, observed, carry, warmup)
        y -= pick(model.bias, k)[:, None, :, None]
        y[np.isnan(y)] = 0
        z = rng.standard_normal((len(k), plan.noise, trials))
        z = z.reshape(len(k), plan.noise, groups, each).swapaxes(1, 2)
        drive = pick(model.drive, k)[:, None, :, None]
        states = run_steps(plan, table, state, y, z, drive)
        yield k, table, y, drive, states
        state, carry = states[-1], plan.carry(*table.at(-1))


def estimates(plan: Plan, readings: Array, rng: np.random.Generator) -> Array:
    """The output (trials, steps, n) for the readings (trials, steps, m). It warns of straying."""
    xhat, message, peak = np.empty((*readings.shape[:2], plan.model.n)), None, 0.0
    lasting = plan.lasting_part()
    for k, table, _, _, states in run(plan, readings, rng):
        state = list(states[1:].swapaxes(0, 1))
        output = finite(plan.output(state), "the estimate")
        xhat[:, k[0] : k[-1] + 1] = output.transpose(1, 3, 0, 2).reshape(len(xhat), len(k), -1)
        if output is state[0] or message or not WARN_OF_STRAYING.get():
            continue
        g, xstar, miss = table.kalman, state[0], output - state[0]
        if lasting is None:
            variance = g.variance().mean(axis=1)[table.rows]
            message, peak = plan.check_straying(k, xstar, miss, variance, peak, "even")
        elif lasting.any():
            V = (np.vecdot(g.L, g.L) + np.vecdot(g.P_root, g.P_root)).mean(axis=1)[table.rows]
            message = check_lasting_miss(lasting, terms(plan.model).at(k), xstar, miss, V)
    if message:
        warn(message, RuntimeWarning)
    return xhat
