"""The paper's experiment: the numbers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from .._engine.monitor import without_straying_warnings
from .._filters.framewise import FramewiseFilter
from .._filters.kalman import KalmanFilter
from .._filters.optimal.filter import OptimalPerceptualFilter
from .._filters.optimal.limits import most_steps
from .._filters.perceptual import PerceptualKalmanFilter
from .._filters.shared.base import Filter
from .._filters.shared.design import Design, prediction_error, weighted_mse
from .._filters.shared.precision import DISTANCE_RATIO, signal_size, steps_within
from .._input.checks import finite
from .._metrics import NEGLIGIBLE_DISTANCE, distance_at
from .._model.model import Model
from .._numerics.linalg import EPS, Array, factor, nonzero
from .._report import warn, with_progress
from .._stored import is_ours

Labelled = dict[Any, Any]  # a value for each filter

# The paper's five filters, and optimal_total. The exactly realistic ones have `weights`.
DEFAULTS: dict[str, tuple[Any, str]] = {
    "kalman": (KalmanFilter, ""),
    "framewise": (FramewiseFilter, ""),
    "pkf_total": (PerceptualKalmanFilter, "total"),
    "pkf_terminal": (PerceptualKalmanFilter, "terminal"),
    "optimal_total": (OptimalPerceptualFilter, "total"),
    "optimal_terminal": (OptimalPerceptualFilter, "terminal"),
}
MAX_SURPRISE = 30  # nats: trials that are less likely than exp(-30) contradict a design
MAX_EXACT_ORDER = 1024  # of n (k + 1); an exact path distance takes time in its cube


@dataclass(frozen=True, eq=False, repr=False)
class Experiment:
    """The numbers of a `Comparison`, which describes them."""

    model: Model
    trials: int
    seed: int
    observed: Array
    filters: Labelled
    path_distance_steps: Array
    path_distance_sampled_steps: Array
    sampling_floor: Array
    designs: Labelled = field(default_factory=dict)
    measured: Labelled = field(default_factory=dict)
    standard_error: Labelled = field(default_factory=dict)
    path_distance: Labelled = field(default_factory=dict)
    path_distance_sampled: Labelled = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    state_weights: Array | None = None
    _standard_error_of_mean: Labelled = field(default_factory=dict)  # the mean over the steps

    @property
    def mse(self) -> Labelled:
        """dict of (steps,) ndarray: each filter's exact error, under `state_weights` if any."""
        return {label: weighted_mse(d, self.state_weights) for label, d in self.designs.items()}


def weighted(result: Experiment, error: str) -> str:
    """The words for an error, which say so if it is weighted."""
    return error if result.state_weights is None else f"weighted {error}"


def minimises_reported_error(f: Filter, result: Experiment) -> bool:
    """Whether a filter weighs the states as the experiment does."""
    own: Any = getattr(f, "state_weights", None)
    reported: Any = result.state_weights
    return np.array_equal(own, reported)


def default_filters(model: Model, observed: Array, W: Array | None) -> dict[str, Any]:
    """Those of the `DEFAULTS` that can take the model. The optimal ones plan for the losses."""
    filters: dict[str, Any] = {}
    for name, (kind, weights) in DEFAULTS.items():
        if kind is KalmanFilter:  # it is the best for any state weights W
            filters[name] = kind(model)
        elif kind is FramewiseFilter:
            filters[name] = kind(model, state_weights=W)
        elif kind is PerceptualKalmanFilter:
            filters[name] = kind(model, weights, state_weights=W)
        elif len(observed) <= most_steps(model.n):
            filters[name] = kind(model, weights, observed, state_weights=W)
    return filters


def default_name(f: Filter) -> str | None:
    """Which of the `DEFAULTS` a filter is, whatever its label."""
    usual: dict[str, Any] = {"discount": 1, "realism": 1, "leash": None}
    for argument, value in usual.items():
        if not np.array_equal(getattr(f, argument, value), value):
            return None
    names = {default: name for name, default in DEFAULTS.items()}
    return names.get((type(f), str(getattr(f, "weights", ""))))


def outage(observed: Array) -> Array:
    """(steps,) booleans: the stretches with no reading at all that stand out in a figure.

    They take a 50th of the run. Among many, as from a slow sensor, they are also unusually long.
    """
    silent = np.asarray(~observed.any(axis=1))
    lengths = np.diff(np.flatnonzero(np.diff(silent, prepend=False, append=False)))[::2]
    least = max(len(silent) / 50, 2 * np.median(lengths) if len(lengths) > 5 else 0)
    silent[silent] = np.repeat(lengths >= least, lengths)
    return silent


def zero_distances(result: Experiment) -> list[bool]:
    """For each filter, whether its exact path distance is no more than rounding."""
    at = result.path_distance_steps
    variance, _ = signal_size(result.model, at[-1] + 1)
    signal = np.sqrt(np.maximum.accumulate(variance))
    any_design = next(iter(result.designs.values()))
    error = np.sqrt(prediction_error(any_design))
    rounding = 10 * NEGLIGIBLE_DISTANCE * error[at] + 30 * EPS * signal[at]
    return [bool((curve <= rounding).all()) for curve in result.path_distance.values()]


def checked_filters(filters: Any, model: Model) -> Labelled:
    """The argument `filters`."""
    if not isinstance(filters, Mapping) or not filters:
        raise ValueError(
            "filters must be a dict of one or more labelled filters, such as "
            f"{{'Kalman': pkf.KalmanFilter(model)}}, not {filters!r}"
        )
    for label, f in filters.items():
        if not isinstance(f, Filter):
            raise ValueError(f"filters[{label!r}] must be a filter made for the model, not {f!r}")
        for name in (part.name for part in fields(Model)):
            if not np.array_equal(getattr(f.model, name), getattr(model, name), equal_nan=True):
                raise ValueError(f"filters[{label!r}] is for another model: its {name} differs")
    return dict(filters)


def output(f: Filter, y: Array, seed: int) -> Array:
    """A filter's estimates, with no warning of straying: that is what the experiment shows."""
    with without_straying_warnings():
        return f.filter(y, rng=seed)


def _distance_steps(n: int, steps: int) -> tuple[Array, Array]:
    """Where the exact and the sampled path distances are taken.

    The sampled ones cost less, and on one or two states they can go further.
    """
    small = n <= 2
    exact_stop = max(1, MAX_EXACT_ORDER // n)
    stop = min(steps, 4096 if small else exact_stop)
    count = 32 if small and stop <= exact_stop else 16
    at = np.arange(0, stop, math.ceil(stop / count))
    return at[at < exact_stop], at


def _advice(f: Filter, design: Design) -> str:
    """Why a filter's trials may contradict its design."""
    if is_ours(type(f)):
        return "float64 rounds this model's readings or estimates: try a tighter P0"
    if type(design) is Design:  # this one holds for any plan that keeps to the rules
        return "`move` must be linear, and the plan must keep nothing on `self` between steps"
    return "If you changed `move`, keep it linear, and give the class `_design = pkf.Design`"


def _check_error(label: Any, f: Filter, design: Design, squared: Array, rounding: Array) -> None:
    """Warn if chance cannot explain the squared errors (trials, steps), at a step or over all."""
    mse = design.mse
    ratios = (squared + rounding) / nonzero(mse + rounding)
    ratios[:, mse + rounding == 0] += 1
    ratios = np.c_[ratios, ratios.mean(axis=1)]
    # Each has mean 1, and is at worst a chi-square of one degree, whose variance is 2. Only many
    # trials can show that it is less. This is Chernoff's bound on the chance of their mean.
    trials, r = len(ratios), ratios.mean(axis=0)
    variance = np.minimum(2, 2 * ratios.var(axis=0) + 20 / trials)
    surprise = trials / variance * (r - 1 - np.log(r))
    if surprise.max() > MAX_SURPRISE:
        k = np.argmax(surprise[:-1])
        warn(
            f"filters[{label!r}] does not have the error of its design: at step {k} that gives "
            f"{mse[k]:.4g}, but the trials {squared[:, k].mean():.4g}. {_advice(f, design)}",
            RuntimeWarning,
        )


def measure(
    model: Model, kalman: Design, trials: int, filters: Labelled, seed: int, W: Array | None
) -> Experiment:
    """Run the filters on the same trials, which lose the readings that Kalman's design does.

    The errors are reported under the state weights W.
    """
    steps, observed = kalman.steps, kalman.observed
    scale = prediction_error(kalman)
    x, y = model.simulate(steps, trials, rng=seed)
    y[:, ~observed] = np.nan
    rounding = 1e-16 * np.einsum("tki,tki->k", x, x) / trials  # a squared error too small to judge
    sound = steps_within(DISTANCE_RATIO, model, scale, signal_size(model, steps)[0])
    exact_at, at = _distance_steps(model.n, sound)
    floor = distance_at(model, x, at, scale)
    result = Experiment(
        model, trials, seed, observed, filters, exact_at, at, floor, state_weights=W
    )
    for label, f in with_progress(filters.items(), "filters"):
        design = result.designs[label] = f.design(steps, observed)
        weighted_mse(design, W)  # an exact error that is refused stops the run here
        xhat = output(f, y, seed)
        error = x - xhat
        squared = np.einsum("tki,tki->tk", error, error)
        finite(squared.var(axis=0), "the variance of the squared error")
        _check_error(label, f, design, squared, rounding)
        if W is not None:
            squared = np.square(error @ factor(W)).sum(axis=2)
        spread = finite(squared.std(axis=0, ddof=1), "the variance of the weighted error")
        result.measured[label] = squared.mean(axis=0)
        result.standard_error[label] = spread / np.sqrt(trials)
        result._standard_error_of_mean[label] = squared.mean(axis=1).std(ddof=1) / np.sqrt(trials)
        result.path_distance[label] = distance_at(model, design, exact_at, scale)
        result.path_distance_sampled[label] = distance_at(model, xhat, at, scale)
    return result
