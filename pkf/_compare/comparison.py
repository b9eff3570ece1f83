"""`compare`, and what it returns. matplotlib is loaded only when something is drawn."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._filters.kalman import KalmanFilter
from .._filters.shared.cost import checked_state_weights
from .._filters.shared.design import prediction_error
from .._filters.shared.precision import MEASURED_RATIO, require_within, signal_size
from .._input import checks as check
from .._model.model import Model, require_model
from .._stored import Stored
from .experiment import DEFAULTS, Experiment, checked_filters, default_filters, measure
from .summary import summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison(Experiment, Stored):
    """Several filters on one model. From `compare`. It prints as a table.

    Each `plot_` method returns its axes. Without `ax` it makes a pyplot figure, with a title and a
    caption. On `ax` it draws only the curves, the axis labels and a short legend.

    Attributes
    ----------
    model, trials, seed, observed, filters, state_weights
        What was compared. Each dict below has the labels of `filters`.
    left_out : list of str
        The default filters that the model is too large for.
    designs : dict
        Each filter's design, with its exact `mse` and `cost`.
    mse, measured, standard_error : dict of (steps,) ndarray
        The exact mean squared error, its mean over the trials, and the standard error of that
        mean. All three are weighted by `state_weights`, if there are any.
    path_distance : dict of (count,) ndarray
        Exact, at `path_distance_steps`. Those stop early on a large model, or a vast signal.
    path_distance_sampled : dict of (count,) ndarray
        Estimated from the trials, at `path_distance_sampled_steps`.
    sampling_floor : (count,) ndarray
        The same estimate for the signal itself.
    """

    def _plot(self, name: str, ax: Axes | None) -> Axes:
        from matplotlib.axes import Axes

        from . import figures, plots

        if reason := plots.missing_filters(name, self):
            raise ValueError(reason)
        if ax is None:
            from matplotlib import pyplot

            _, ax = pyplot.subplots(figsize=figures.SIZE, layout="constrained")
            figures.draw(name, self, ax)
        elif isinstance(ax, Axes):
            plots.draw(name, self, ax)
        else:
            raise ValueError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
        return ax

    def plot_mse(self, ax: Axes | None = None) -> Axes:
        """Each filter's mean squared error at each step, exact and measured."""
        return self._plot("mse", ax)

    def plot_gap(self, ax: Axes | None = None) -> Axes:
        """What realistic motion costs at the last step, and what the PKF's closed form adds.

        It needs the framewise filter, and the PKF and the optimal filter with "terminal" weights.
        """
        return self._plot("gap", ax)

    def plot_perception(self, ax: Axes | None = None) -> Axes:
        """Each filter's path distance: zero if its output moves like the signal.

        The dots are exact, and lines join them. The open markers are sampled, and left out if their
        noise would swamp them.
        """
        return self._plot("perception", ax)

    def plot_unutilized(self, ax: Axes | None = None) -> Axes:
        """The trace of `unutilized_cov`, for the filters whose designs have it."""
        return self._plot("unutilized", ax)

    def save_video(self, path: str | os.PathLike[str]) -> None:
        """Write a typical trial through an outage to an .mp4, .mov or .mkv file.

        The outage is where `observed` has no reading at all. Without one, it is put in mid-run.
        """
        from . import film

        film.save(self, path)

    def _contents(self) -> dict[str, Any]:
        return super()._contents() | {"_standard_error_of_mean": self._standard_error_of_mean}

    def __repr__(self) -> str:
        return summary(self, self._standard_error_of_mean)


@check.quiet
def compare(
    model: Model,
    steps: int,
    trials: int = 1024,
    *,
    filters: Mapping[str, Any] | None = None,
    observed: ArrayLike | None = None,
    rng: check.Seed = None,
    state_weights: ArrayLike | None = None,
) -> Comparison:
    """Run the paper's experiment on a model: each filter's error and realism.

    Parameters
    ----------
    model : Model
    steps : int
        It is refused if the signal outgrows float64 by then, as an unstable one does.
    trials : int
        The number of simulated paths, at least 2.
    filters : dict, optional
        Filters of this model, by their labels. By default the paper's five and one of ours:
        "kalman", "framewise", "pkf_total", "pkf_terminal", "optimal_total" (ours) and
        "optimal_terminal". The last two are left out beyond the optimal filter's limits.
    observed : (steps,) or (steps, m) array_like of bool, optional
        The readings that arrive, in the designs and in every trial. The default optimal filters
        have it as their `schedule`.
    rng : int or numpy.random.Generator, optional
    state_weights : float, (n,) or (n, n) array_like, optional
        The matrix W of the error e' W e, given like a covariance. The default filters minimise
        that error, and it is the one reported for every filter. Path distances are not weighted.

    Returns
    -------
    Comparison
    """
    steps, trials = check.count(steps, "steps"), check.count(trials, "trials")
    if trials < 2:
        raise ValueError("trials must be at least 2, to estimate a variance, not 1")
    n = require_model(model).n  # the designs hold about as much as 20 n trials
    check.size(steps * (trials + 20 * n) * (n + model.m), steps=steps, trials=trials)
    W = checked_state_weights(state_weights, model.n)
    kalman = KalmanFilter(model).design(steps, observed)
    error, size = prediction_error(kalman), signal_size(model, steps)
    require_within(MEASURED_RATIO, f"steps is {steps}", model, error, *size)

    if filters is None:
        chosen = default_filters(model, kalman.observed, W)
        left_out = [name for name in DEFAULTS if name not in chosen]
    else:
        chosen, left_out = checked_filters(filters, model), []
    noise = check.generator(rng, "compare")
    seed = int(rng if isinstance(rng, (int, np.integer)) else noise.integers(2**63))
    result = Comparison(**vars(measure(model, kalman, trials, chosen, seed, W)))
    result.left_out.extend(left_out)
    return result
