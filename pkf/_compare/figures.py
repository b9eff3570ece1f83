"""The paper's experiment: the figures. Their words must hold for every model."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._media.drawing import LOOKS, SPARE, Look, error_scale, shade, tidy
from .._numerics.linalg import trace
from .experiment import Experiment, role

SIZE = 8.5, 5.6  # inches
ZERO = 1e-5  # a curve below this share of the filter's error is rounding, or the solver's error


def looks(result: Experiment) -> dict[Any, Look]:
    """Each of the paper's filters has its own colour, and under its own name, its own words."""
    found: dict[Any, Look] = {}
    spare, free = cycle(SPARE), dict(LOOKS)
    for label, f in result.filters.items():
        name = role(f)
        look = free.pop(name or "", None) or next(spare)
        found[label] = LOOKS[label] if label == name else look._replace(label=str(label), about="")
    return found


def _axes(ax: Any, title: str, note: str, ylabel: str) -> Any:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise ValueError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    tidy(ax)
    ax.set_title(title, pad=32)
    ax.annotate(note, (0.5, 1.01), xycoords="axes fraction", ha="center", va="bottom", size=9)
    ax.set(xlabel="step", ylabel=ylabel)
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return ax


def _finish(ax: Any, result: Experiment, shown: list[Look], steps: int | None = None) -> Axes:
    """Shade the losses, and add the legend: below, if the figure makes room for it there."""
    entries: list[Any] = [
        (Line2D([], [], **look.points() | look.line()), look.words) for look in shown
    ]
    if (lost := np.asarray(~result.observed[:steps].all(axis=1))).any():
        entries.append((shade(ax, lost), "readings lost"))
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.11), "frameon": False}
    below["ncols"] = 2 if ax.bbox.width > 6 * ax.figure.dpi else 1
    place = below if ax.figure.get_constrained_layout() else {}
    legend = ax.legend([handle for handle, _ in entries], [""] * len(entries), fontsize=9, **place)
    for text, (_, words) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=words, parse_math=False)  # as they are, with any $ or leading _
    return ax


def _in_turn(i: int, curves: int, length: int) -> slice:
    """A dozen places for the markers of curve i. They take turns, as curves may coincide."""
    stride = -(-length // 12)
    return slice(i * stride // curves, None, stride)


def _point_out_zeros(ax: Any, zero: list[bool], meaning: str) -> None:
    """Curves on zero hide one another, and are easily missed."""
    if count := sum(zero):
        which = f"{count} curves are" if count > 1 else "One curve is"
        which = "Every curve is" if all(zero) else which
        words, place = f"{which} zero: {meaning}", ax.get_yaxis_transform()
        ax.annotate(words, (0.5, 0), (0, -15), place, "offset points", ha="center")
        ax.set_ylim(bottom=-0.09 * ax.get_ylim()[1])


def mse(result: Experiment, ax: Any) -> Axes:
    note = (
        f"Lines: exact. Points: measured on {result.trials:,} trials. Bands: ± 2 standard errors."
        "\nAll filters get the same trials, so their points may all err to one side."
    )
    ax = _axes(ax, "The error at each step", note, "mean squared error")
    shown, k = looks(result), np.arange(len(result.observed))
    for i, (label, look) in enumerate(shown.items()):
        marked = k[_in_turn(i, len(shown), len(k))]
        ax.plot(result.designs[label].mse, **look.line())
        measured, spread = result.measured[label], 2 * result.standard_error[label]
        ax.fill_between(k, measured - spread, measured + spread, color=look.color, alpha=0.13, lw=0)
        ax.plot(marked, measured[marked], **look.points())
    error_scale(ax, [design.mse for design in result.designs.values()])
    return _finish(ax, result, list(shown.values()))


GAPS = (
    "the price of Φ = 0.\nThe PKF uses a reading at once\nor never. The optimal filter\n"
    "can save some for later.",
    "the price of realistic\nmotion (temporal consistency).",
)


def gap(result: Experiment, ax: Any) -> Axes:
    labels = {role(f): label for label, f in result.filters.items()}
    needed = "pkf_terminal", "optimal_terminal", "framewise"
    if absent := [name for name in needed if name not in labels]:
        cause = "the model is too large for" if result.left_out else "filters lacks"
        raise ValueError(
            "plot_gap needs the framewise filter, and the PKF and the optimal filter with "
            f"weights='terminal', but {cause} {', '.join(absent)}"
        )
    note = "All curves are exact.\nΦ is the weight that a filter gives to information it has saved."
    ax = _axes(ax, "What realism costs at the last step", note, "root mean squared error")
    drawn = [labels[name] for name in (*needed, "kalman") if name in labels]
    shown, rmse = [*map(looks(result).__getitem__, drawn)], []
    last = len(result.observed) - 1
    for label, look in zip(drawn, shown, strict=True):
        rmse.append(np.sqrt(result.designs[label].mse))
        ax.plot(rmse[-1], **look.points() | look.line(markevery=[last]))
    x, pointer = last + 0.04 * (last + 1), {"arrowstyle": "-", "color": "0.6", "relpos": (0, 0.5)}
    for words, high, low, height in zip(GAPS, rmse, rmse[1:], (0.8, 0.35), strict=False):
        ax.plot([x, x], [high[-1], low[-1]], "k_-", lw=1.2)
        size = high[-1] - low[-1] if high[-1] > (1 + ZERO) * low[-1] else 0
        middle, place = (x, (high[-1] + low[-1]) / 2), {"textcoords": "axes fraction", "size": 9}
        ax.annotate(f"{size:+.3g}: {words}", middle, (0.75, height), arrowprops=pointer, **place)
    error_scale(ax, rmse, 30**0.5)
    ax.set_xticks([tick for tick in ax.get_xticks() if 0 <= tick <= last])
    ax.set_xlim(-0.02 * (last + 1), 1.5 * (last + 1))
    return _finish(ax, result, shown)


def perception(result: Experiment, ax: Any) -> Axes:
    exact_at, at = result.path_distance_steps, result.path_distance_sampled_steps
    note = (
        f"Zero means that it does. Lines: exact, up to step {exact_at[-1]}.\nPoints: estimated "
        f"from {result.trials:,} trials, which puts even the true signal above zero."
    )
    ylabel = "path distance (Wasserstein-2, per step)"
    ax = _axes(ax, "Does the output move like the signal?", note, ylabel)
    shown, zero = looks(result), []
    for i, (label, look) in enumerate(shown.items()):
        ax.plot(exact_at, result.path_distance[label], **look.line())
        some = _in_turn(i, len(shown), len(at))
        ax.plot(at[some], result.path_distance_sampled[label][some], **look.points())
        zero.append(result.path_distance[label].max() <= ZERO * result.sampling_floor.max())
    floor = Look("True signal", "#333333", "", ":", "estimated in the same way")
    ax.plot(at, result.sampling_floor, **floor.line())
    if not all(zero):  # a high floor must not flatten the exact curves
        ax.set_ylim(top=min(ax.get_ylim()[1], 3 * np.max([*result.path_distance.values()])))
    _point_out_zeros(ax, zero, "the motion is exactly realistic")
    return _finish(ax, result, [*shown.values(), floor], at[-1] + 1)


def unutilized(result: Experiment, ax: Any) -> Axes:
    designs = {label: d for label, d in result.designs.items() if hasattr(d, "unutilized_cov")}
    if not designs:
        raise ValueError(
            "plot_unutilized needs a PerceptualKalmanFilter, an OptimalPerceptualFilter or a "
            "LinearPerceptualFilter in filters"
        )
    note = (
        "The part of Kalman's estimate that a filter's output has not yet revealed.\n"
        "The PKF never returns to it. The optimal filter can spend it later."
    )
    ax = _axes(ax, "The unutilized information", note, "its variance, summed over the states")
    shown, zero = [look for label, look in looks(result).items() if label in designs], []
    for i, (design, look) in enumerate(zip(designs.values(), shown, strict=True)):
        curve = trace(design.unutilized_cov)
        zero.append(curve.max() <= ZERO * np.median(design.mse))
        marks = _in_turn(i, len(shown), len(curve))
        ax.plot(curve * (not zero[-1]), **look.points() | look.line(markevery=marks))
    _point_out_zeros(ax, zero, "each reading is spent at once")
    if all(zero):
        ax.set(ylim=(-1, 1), yticks=[0])
    return _finish(ax, result, shown)
