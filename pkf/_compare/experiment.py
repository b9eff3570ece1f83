"""The paper's experiment: the numbers."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from .._filters.framewise import FramewiseFilter
from .._filters.kalman import KalmanFilter
from .._filters.optimal.filter import OptimalPerceptualFilter, most_steps
from .._filters.perceptual import PerceptualKalmanFilter
from .._filters.shared.base import Filter
from .._input.checks import finite
from .._metrics import path_distance
from .._model import Model
from .._numerics.linalg import Array
from .._report import each

Labelled = dict[Any, Any]  # a value for each filter

PAPER: dict[str, tuple[Any, str]] = {  # the paper's six filters, and their weights
    "kalman": (KalmanFilter, ""),
    "framewise": (FramewiseFilter, ""),
    "pkf_total": (PerceptualKalmanFilter, "total"),
    "pkf_terminal": (PerceptualKalmanFilter, "terminal"),
    "optimal_total": (OptimalPerceptualFilter, "total"),
    "optimal_terminal": (OptimalPerceptualFilter, "terminal"),
}
ORDER = 1024  # an exact path distance costs the cube of n (k + 1), which stops here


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


def paper_filters(model: Model, observed: Array) -> dict[str, Any]:
    """Those of the six that can take the model. The optimal ones plan for the losses."""
    filters = {}
    for name, (kind, weights) in PAPER.items():
        if kind is not OptimalPerceptualFilter:
            filters[name] = kind(model, weights) if weights else kind(model)
        elif len(observed) <= most_steps(model.n):
            filters[name] = kind(model, weights, observed)
    return filters


def role(f: Filter) -> str | None:
    """Which of the paper's six a filter is, whatever its label."""
    usual: dict[str, Any] = {"discount": 1, "realism": 1, "leash": None}
    plain = all(np.array_equal(getattr(f, name, value), value) for name, value in usual.items())
    found = type(f), str(getattr(f, "weights", ""))
    return next((name for name in PAPER if plain and PAPER[name] == found), None)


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
    """The estimates. How far they stray is what the experiment shows, so it needs no warning."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the output has strayed")
        return f.filter(y, rng=seed)


def _distance_steps(n: int, steps: int) -> tuple[Array, Array]:
    """Where the exact and the sampled path distances are taken.

    The sampled ones cost less, and on one or two states they can go further.
    """
    exact = max(1, ORDER // n)
    span = min(steps, 4096 if n <= 2 else exact)
    at = np.arange(0, span, -(-span // (32 if n <= 2 and span <= exact else 16)))
    return at[at < exact], at


def measure(model: Model, observed: Array, trials: int, filters: Labelled, seed: int) -> Experiment:
    """All the filters get the same trials."""
    steps = len(observed)
    x, y = model.simulate(steps, trials, rng=seed)
    y[:, ~observed] = np.nan
    exact_at, at = _distance_steps(model.n, steps)
    floor = path_distance(model, x, at)
    result = Experiment(model, trials, seed, observed, filters, exact_at, at, floor)
    for label, f in each(filters.items(), "filters"):
        design, xhat = f.design(steps, observed), output(f, y, seed)
        error = x - xhat
        squared = np.einsum("tki,tki->tk", error, error)
        spread = finite(squared.std(axis=0, ddof=1), "the variance of the squared error")
        result.designs[label], result.measured[label] = design, squared.mean(axis=0)
        result.standard_error[label] = spread / np.sqrt(trials)
        result.path_distance[label] = path_distance(model, design, exact_at)
        result.path_distance_sampled[label] = path_distance(model, xhat, at)
    return result
