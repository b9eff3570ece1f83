"""The paper's experiment: the table that it prints."""

import textwrap

from .._filters.shared.design import kalman_cost
from .._report import table
from .experiment import Experiment, Labelled, default_name, weighted, zero_distances

HIGH_COST_RATIO = 30  # times Kalman's error; on the paper's oscillator, realism costs under 3


def _numbers(result: Experiment, standard_error_of_mean: Labelled) -> str:
    distance = f"path distance at {result.path_distance_steps[-1]}"
    error, sampled = weighted(result, "MSE"), "measured +/- SE"
    rows = [["filter", f"mean {error}", sampled, f"last {error}", sampled, distance]]
    exact = result.mse
    moderate = all(0.1 <= mse.mean() < 1e9 for mse in exact.values())
    form = ".3f" if moderate else ".3e"

    def cell(value: float, spread: float | None = None) -> str:
        return f"{value:{form}}" + ("" if spread is None else f" +/- {spread:{form}}")

    for (label, mse), zero in zip(exact.items(), zero_distances(result), strict=True):
        measured = result.measured[label]
        rows.append(
            [
                str(label),
                cell(mse.mean()),
                cell(measured.mean(), standard_error_of_mean[label]),
                cell(mse[-1]),
                cell(measured[-1], result.standard_error[label][-1]),
                cell(0 if zero else result.path_distance[label][-1]),
            ]
        )
    return table(rows)


def _price_of_realism(result: Experiment) -> str | None:
    """Why an exactly realistic filter errs so much, if one does under its own weights."""
    for label, f in result.filters.items():
        if default_name(f) in (None, "kalman", "framewise"):
            continue
        design = result.designs[label]
        least = kalman_cost(design)
        if design.cost > HIGH_COST_RATIO * least > 0:
            times = design.cost / least
            return (
                f"{label} has {times:{',.0f' if times < 1e9 else '.1e'}} times Kalman's error: an "
                "exactly realistic output cannot steer back, and this A lets its misses add up. A "
                "leash stops that: try TrackingFilter(model, temperature=1)."
            )
    return None


def summary(result: Experiment, standard_error_of_mean: Labelled) -> str:
    """The table, and under it what a reader would wonder about."""
    lines = [_numbers(result, standard_error_of_mean)]
    if result.left_out:
        names = " and ".join(result.left_out)
        lines.append(
            f"{names} are left out: the optimal filter cannot take so many states and steps"
        )
    if price := _price_of_realism(result):
        lines.append(textwrap.fill(price, 90))
    return "\n".join(lines)
