"""The paper's experiment: the numbers."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields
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
    filters: dict[Any, Any]
    left_out: list[str]
    designs: dict[Any, Any]
    measured: dict[Any, Array]
    standard_error: dict[Any, Array]
    path_distance: dict[Any, Array]
    path_distance_steps: Array
    path_distance_sampled: dict[Any, Array]
    path_distance_sampled_steps: Array
    sampling_floor: Array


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


def checked_filters(filters: Any, model: Model) -> dict[Any, Any]:
    """The argument `filters`."""
    if not isinstance(filters, Mapping) or not filters:
        raise ValueError(
            "filters must be a dict of one or more labelled filters, such as "
            f"{{'Kalman': pkf.KalmanFilter(model)}}, not {filters!r}"
        )
    for label, f in filters.items():
        if not isinstance(f, Filter):
            raise ValueError(f"filters[{label!r}] must be a filter made for the model, not {f!r}")
        for name in (field.name for field in fields(Model)):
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


def measure(
    model: Model, observed: Array, trials: int, filters: dict[Any, Any], seed: int
) -> dict[str, Any]:
    """The fields of an `Experiment` that take work. All the filters get the same trials."""
    steps = len(observed)
    x, y = model.simulate(steps, trials, rng=seed)
    y[:, ~observed] = np.nan
    exact_at, at = _distance_steps(model.n, steps)
    designs, measured, spread, exact, sampled = {}, {}, {}, {}, {}
    for label, f in each(filters.items(), "filters"):
        designs[label], xhat = f.design(steps, observed), output(f, y, seed)
        error = x - xhat
        squared = np.einsum("tki,tki->tk", error, error)
        measured[label] = squared.mean(axis=0)
        spread[label] = finite(squared.std(axis=0, ddof=1) / trials**0.5, "the error's variance")
        exact[label] = path_distance(model, designs[label], exact_at)
        sampled[label] = path_distance(model, xhat, at)
    return {
        "designs": designs,
        "measured": measured,
        "standard_error": spread,
        "path_distance": exact,
        "path_distance_steps": exact_at,
        "path_distance_sampled": sampled,
        "path_distance_sampled_steps": at,
        "sampling_floor": path_distance(model, x, at),
    }
