"""`compare`, and what it returns. matplotlib is loaded only when something is drawn."""

from __future__ import annotations

import os
from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._filters.kalman import KalmanFilter
from .._input import checks as check
from .._model import Model
from .._report import table
from .._stored import Stored
from .experiment import PAPER, Experiment, checked_filters, measure, paper_filters

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison(Experiment, Stored):
    """Several filters on one model. From `compare`. It prints as a table.

    Each `plot_` method draws on `ax`, or on a new pyplot figure, and returns the axes.

    Attributes
    ----------
    model, trials, seed, observed, filters
        What was compared. Each dict below has the labels of `filters`.
    left_out : list of str
        The default filters that the model is too large for.
    designs : dict
        Each filter's design, with its exact `mse` and `cost`.
    measured, standard_error : dict of (steps,) ndarray
        The mean squared error over the trials, and the standard error of that mean.
    path_distance : dict of (count,) ndarray
        Exact, at `path_distance_steps`. On a large model those stop early.
    path_distance_sampled : dict of (count,) ndarray
        Estimated from the trials, at `path_distance_sampled_steps`.
    sampling_floor : (count,) ndarray
        The same estimate for the signal itself.
    """

    def _plot(self, name: str, ax: Axes | None) -> Axes:
        return getattr(import_module(".figures", __package__), name)(self, ax)

    def plot_mse(self, ax: Axes | None = None) -> Axes:
        """Each filter's mean squared error at each step, exact and measured."""
        return self._plot("mse", ax)

    def plot_gap(self, ax: Axes | None = None) -> Axes:
        """What realistic motion costs at the last step, and what the PKF's closed form adds.

        It needs the framewise filter, and the PKF and the optimal filter with "terminal" weights.
        """
        return self._plot("gap", ax)

    def plot_perception(self, ax: Axes | None = None) -> Axes:
        """Each filter's path distance: zero if its output moves like the signal."""
        return self._plot("perception", ax)

    def plot_unutilized(self, ax: Axes | None = None) -> Axes:
        """The trace of `unutilized_cov`, for the filters whose designs have it."""
        return self._plot("unutilized", ax)

    def save_video(self, path: str | os.PathLike[str]) -> None:
        """Write a typical trial through an outage to an .mp4, .mov or .mkv file.

        The outage is that of `observed`. If the first sensor has none, one is put in mid-run.
        """
        import_module(".film", __package__).save(self, path)

    def __repr__(self) -> str:
        distance = f"path distance at {self.path_distance_steps[-1]}"
        rows = [["filter", "mean MSE", "measured", "last MSE", "measured", distance]]
        form = ".3f" if all(0.1 <= d.mse.mean() < 1e9 for d in self.designs.values()) else ".3e"
        for label, design in self.designs.items():
            mse, measured = design.mse, self.measured[label]
            numbers = mse.mean(), measured.mean(), mse[-1], measured[-1]
            cells = [f"{number:{form}}" for number in (*numbers, self.path_distance[label][-1])]
            rows.append([str(label), *cells])
        note = "are left out: the optimal filter cannot take so many states and steps"
        return table(rows) + (f"\n{' and '.join(self.left_out)} {note}" if self.left_out else "")


@check.quiet
def compare(
    model: Model,
    steps: int,
    trials: int = 1024,
    *,
    filters: Mapping[str, Any] | None = None,
    observed: ArrayLike | None = None,
    rng: check.Seed = None,
) -> Comparison:
    """Run the paper's experiment on a model: each filter's error and realism.

    Parameters
    ----------
    model : Model
    steps : int
    trials : int
        The number of simulated paths, at least 2.
    filters : dict, optional
        Filters of this model, by their labels. By default the paper's six: "kalman", "framewise",
        "pkf_total", "pkf_terminal", "optimal_total" and "optimal_terminal". The last two are left
        out beyond the optimal filter's limits.
    observed : (steps,) or (steps, m) array_like of bool, optional
        The readings that arrive, in the designs and in every trial. The default optimal filters
        have it as their `schedule`.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    Comparison
    """
    arrive = KalmanFilter(model).design(steps, observed).observed  # which checks all three
    if check.count(trials, "trials") < 2:
        raise ValueError("trials must be at least 2, to estimate a variance, not 1")
    chosen = paper_filters(model, arrive) if filters is None else checked_filters(filters, model)
    noise = check.generator(rng, "compare")
    seed = int(rng if isinstance(rng, (int, np.integer)) else noise.integers(2**63))
    result = Comparison(**vars(measure(model, arrive, trials, chosen, seed)))
    result.left_out.extend(name for name in PAPER if filters is None and name not in chosen)
    return result
