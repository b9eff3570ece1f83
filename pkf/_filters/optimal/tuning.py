"""Tuning the steady optimal filter by trial, where its program is only a guide.

That is so when readings are lost, and when the signal does not decay. After a lost reading,
Kalman's update is larger than a realistic step, and during the loss there is nothing to follow. So
it pays to hold some information in reserve. Each candidate is scored by its exact error on the true
model. All of them have the signal's law.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._numerics.linalg import Array, spectral_radius
from ..._report import Tick
from ..shared.design import weighted_mse
from .plan import Solution, trial
from .steady import SteadyProgram, repeated, whole_periods

Scored = tuple[float, Solution]

DAMPED_RADIUS = 1 - 1e-4  # the program is solved for an A that is damped to this spectral radius
TRIAL_STEPS = 500  # a trial lets the start fade for so many, and then scores at least as many
# A longer schedule is sampled down to these many rows: for Kalman's mean update, and for a trial.
MAX_MEAN_ROWS, MAX_TRIAL_ROWS = 6000, 1200
STRETCH_ROWS = 60  # a multiple of the common periods, so that a sample keeps them
MIN_GAIN = 0.01  # the share of its error by which the filter for every reading must be beaten

# The reserves to try. The last cap is a little above 1, so that the output can catch up.
CAPS, FRACTIONS = (np.inf, 1.2, 1.0001), (1, 0.93, 0.85, 0.7, 0.55, 0.4, 0.25)


def _damping(A: Array) -> float:
    """The multiple of A that the program is solved for.

    Rounding scatters a repeated root of 1, and scatters it anew once A is scaled. So whatever the
    radius has beyond 1 is taken off three times.
    """
    radius = spectral_radius(A)
    return DAMPED_RADIUS / max(DAMPED_RADIUS, radius, radius**3)


def _sample(schedule: Array, rows: int) -> Array:
    """At most so many rows: stretches that are evenly spaced when ranked by their losses."""
    if len(schedule) <= rows:
        return schedule
    count, wanted = len(schedule) // STRETCH_ROWS, rows // STRETCH_ROWS
    stretches = schedule[: count * STRETCH_ROWS].reshape(count, STRETCH_ROWS, -1)
    ranked = np.argsort(stretches.sum(axis=(1, 2)), kind="stable")
    chosen = ranked[(2 * np.arange(wanted) + 1) * count // (2 * wanted)]
    return np.concatenate(stretches[np.sort(chosen)])


def _score(f: Any, program: SteadyProgram, schedule: Array, solution: Solution) -> float:
    """The mean error over whole periods of the schedule, once the start has faded."""
    scored = whole_periods(schedule, TRIAL_STEPS)
    design = trial(f, solution, repeated(schedule, np.arange(-TRIAL_STEPS, scored)))
    error = weighted_mse(design, f.state_weights)[TRIAL_STEPS:].mean()
    if program.damping == 1:
        return float(error)
    # A miss may pile up so slowly that it hardly shows yet. B gives what it will cost later.
    rise = design.error_cov[-1] - design.error_cov[TRIAL_STEPS - 1]
    later = np.trace(program.cost.product(np.eye(len(rise)), rise))
    return float(error + max(later, 0) / scored)


def _with_reserves(planned: Solution, tried: Callable[[Solution], Scored]) -> Iterator[Scored]:
    """For each cap, ever smaller fractions, until one is no better than the last."""
    for cap in CAPS:
        last = np.inf
        for fraction in FRACTIONS:
            score, solution = tried(planned._replace(fraction=fraction, cap=cap))
            if score >= last:
                break
            last = score
            yield score, solution


def tuned(f: Any, schedule: Array, rival: Solution | None, tick: Tick) -> Solution:
    """The best of the candidates for the filter f, if the `schedule` repeats.

    The `rival` is a solution for every reading. Its bounds hold for any schedule, so they stand in
    where only a sample is looked at.
    """
    sample = _sample(schedule, MAX_MEAN_ROWS)
    program = SteadyProgram(f.model, f.state_weights, sample, _damping(f.model.A))
    planned, _ = program.solve(tick)
    typical = _sample(schedule, MAX_TRIAL_ROWS)

    def tried(solution: Solution) -> Scored:
        tick(1)
        return _score(f, program, typical, solution), solution

    shares = [tried(planned)] if schedule.all() else _with_reserves(planned, tried)
    score, best = min([tried(planned._replace(O=None)), *shares], key=lambda pair: pair[0])
    if rival is None:
        return best
    if (1 - MIN_GAIN) * tried(rival)[0] <= score:
        best = rival
    proven = planned if len(schedule) <= MAX_MEAN_ROWS else rival
    bound = max(proven.lower_bound, rival.lower_bound)
    return best._replace(kalman_cost=proven.kalman_cost, lower_bound=bound)
