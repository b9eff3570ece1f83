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
from ..shared.design import weighted_trace
from .plan import SteadySolution, trial
from .steady import SteadyProgram, repeated, whole_periods

Scored = tuple[float, SteadySolution]

DAMPED_RADIUS = 1 - 1e-4  # the program is solved for an A that is damped to this spectral radius
TRIAL_STEPS = 500  # a trial lets the start fade for so many, and then scores at least as many
HEARD_STEPS = 50  # it begins with so many readings, so that its first output is no blind draw
MAX_MEAN_ROWS = 6000  # a longer schedule is sampled down to these for Kalman's mean update
# For a trial, a long one is cut to its worst rows with what follows them, and a sample of the rest.
WORST_ROWS, TYPICAL_ROWS = 540, 900
STRETCH_ROWS = 60  # a multiple of the common periods, so that a sample keeps them
MIN_GAIN = 0.01  # the share of its error by which the filter for every reading must be beaten

# The reserves to try. The last cap is a little above 1, so that the output can catch up.
CAPS, FRACTIONS = (np.inf, 1.2, 1.0001), (1, 0.93, 0.85, 0.7, 0.55, 0.4, 0.25)


def _damping(A: Array) -> float:
    """The multiple of A that the program is solved for.

    Rounding scatters a repeated root of 1, and scatters it anew once A is scaled. So A is divided
    by the cube of its radius, to leave a margin.
    """
    radius = spectral_radius(A)
    return DAMPED_RADIUS / max(DAMPED_RADIUS, radius, radius**3)


def _one_period(schedule: Array) -> Array:
    """The shortest stretch that repeats to give the schedule, from where its losses are worst.

    It is the same for any rotation or repetition of the schedule.
    """
    lengths = np.arange(1, len(schedule) + 1)
    period = next(
        p for p in lengths[len(schedule) % lengths == 0] if (schedule[p:] == schedule[:-p]).all()
    )
    lost, soon = (~schedule[:period]).sum(axis=1), np.exp(-np.arange(period) / STRETCH_ROWS)
    ahead = np.fft.irfft(np.fft.rfft(lost) * np.fft.rfft(soon).conj(), period)
    return np.roll(schedule[:period], -ahead.argmax(), axis=0)


def _sample(schedule: Array, rows: int) -> Array:
    """At most so many rows: stretches that are evenly spaced when ranked by their losses."""
    if len(schedule) <= rows:
        return schedule
    count, wanted = len(schedule) // STRETCH_ROWS, rows // STRETCH_ROWS
    stretches = schedule[: count * STRETCH_ROWS].reshape(count, STRETCH_ROWS, -1)
    ranked = np.argsort(stretches.sum(axis=(1, 2)), kind="stable")
    chosen = ranked[(2 * np.arange(wanted) + 1) * count // (2 * wanted)]
    return np.concatenate(stretches[np.sort(chosen)])


def _score(f: Any, program: SteadyProgram, schedule: Array, solution: SteadySolution) -> float:
    """The mean error over `_one_period` of a schedule, once the start has faded."""
    worst = schedule[: WORST_ROWS * (len(schedule) > WORST_ROWS + TYPICAL_ROWS)]
    typical = _sample(schedule[len(worst) :], TYPICAL_ROWS) if len(worst) else schedule
    observed = repeated(typical, np.arange(-TRIAL_STEPS, whole_periods(typical, TRIAL_STEPS)))
    observed[:HEARD_STEPS] = True
    cov = trial(f, solution, np.r_[observed, worst]).error_cov

    def mean(start: int, stop: int, lasts: bool) -> float:
        # A miss may last beyond the trial, or hardly show yet. B gives what it will cost later.
        later = np.trace(program.cost.product(np.eye(f.model.n), cov[stop - 1] - cov[start - 1]))
        error = weighted_trace(program.W, cov[start:stop]).sum() + lasts * max(later, 0)
        return float(error / (stop - start))

    usual = mean(TRIAL_STEPS, len(observed), lasts=program.damping < 1)
    if not len(worst):
        return usual
    return usual + len(worst) / len(schedule) * (mean(len(observed), len(cov), lasts=True) - usual)


def _with_reserves(
    planned: SteadySolution, tried: Callable[[SteadySolution], Scored]
) -> Iterator[Scored]:
    """For each cap, ever smaller fractions, until one is no better than the last."""
    for cap in CAPS:
        last = np.inf
        for fraction in FRACTIONS:
            score, solution = tried(planned._replace(fraction=fraction, cap=cap))
            if score >= last:
                break
            last = score
            yield score, solution


def tuned(f: Any, schedule: Array, lossless: SteadySolution | None, tick: Tick) -> SteadySolution:
    """The best of the candidates for the filter f, if the `schedule` repeats.

    `lossless` is a solution for every reading. Its bounds hold for any schedule, so they stand in
    where only a sample is looked at.
    """
    schedule = _one_period(schedule)
    sample = _sample(schedule, MAX_MEAN_ROWS)
    program = SteadyProgram(f.model, f.state_weights, sample, _damping(f.model.A))
    planned, _ = program.solve(tick)

    def tried(solution: SteadySolution) -> Scored:
        tick(1)
        return _score(f, program, schedule, solution), solution

    scored = [tried(planned)] if schedule.all() else _with_reserves(planned, tried)
    score, best = min([tried(planned._replace(as_pkf=True)), *scored], key=lambda pair: pair[0])
    if lossless is None:
        return best
    if (1 - MIN_GAIN) * tried(lossless)[0] <= score:
        best = lossless
    bounding = planned if len(schedule) <= MAX_MEAN_ROWS else lossless
    bound = max(bounding.lower_bound, lossless.lower_bound)
    return best._replace(kalman_cost=bounding.kalman_cost, lower_bound=bound)
