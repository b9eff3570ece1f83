"""The paper's experiment: its curves and their axis labels, on any axes.

The axes may be the user's, so nothing here sets a title, a limit, a tick, a scale or a grid.
`figures` adds those to a figure of our own.
"""

from itertools import cycle
from typing import Any, NamedTuple
from weakref import WeakSet

import numpy as np
from matplotlib import rcParams, rcParamsDefault
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from .._filters.shared.design import prediction_error
from .._filters.shared.precision import signal_size
from .._media.drawing import LOOKS, SPARE, Look, plot, shade, truth
from .._model.model import terms
from .._numerics.linalg import Array, square_norm, trace
from .experiment import (
    Experiment,
    default_name,
    minimises_reported_error,
    outage,
    weighted,
    zero_distances,
)

# A difference below this share of the error is rounding, or the solver's.
SAME_ERROR_TOLERANCE = 1e-5
# The filters that `gap` needs, from the highest error down.
GAP_FILTERS = "pkf_terminal", "optimal_terminal", "framewise"
# A legend that leaves room for the curves on small axes. A style's own legend size is kept.
COMPACT = {"fontsize": "x-small", "labelspacing": 0.2, "handletextpad": 0.5, "borderpad": 0.3}
LABELLED: WeakSet[Artist] = WeakSet()  # our own artists, which a second plot need not list again


class Entry(NamedTuple):
    """One line of a legend, and the artist on the axes that it stands for."""

    handle: Artist
    short: str
    long: str


def looks(result: Experiment) -> dict[Any, Look]:
    """How each filter appears.

    A default filter keeps its colour under any label, but its description only under its own name.
    """
    found: dict[Any, Look] = {}
    free = dict(LOOKS)
    spare = cycle(SPARE)
    for label, f in result.filters.items():
        name = default_name(f)
        look = free.pop(name) if name in free else next(spare)
        found[label] = (
            LOOKS[label] if label == name else look._replace(label=str(label), about="", paper="")
        )
    return found


def labels_by_default_name(result: Experiment) -> dict[str | None, Any]:
    """The labels of the filters, by their default names. One with the right state weights wins."""
    ranked = sorted(
        result.filters.items(), key=lambda pair: minimises_reported_error(pair[1], result)
    )
    return {default_name(f): label for label, f in ranked}


def missing_filters(name: str, result: Experiment) -> str | None:
    """Why a plot cannot be drawn, if its filters are absent."""
    if name == "unutilized" and not unutilized_curves(result):
        return (
            "plot_unutilized needs a PerceptualKalmanFilter, an OptimalPerceptualFilter or a "
            "LinearPerceptualFilter in filters"
        )
    labels = labels_by_default_name(result)
    absent = [needed for needed in GAP_FILTERS if needed not in labels]
    if name == "gap" and absent:
        cause = "the model is too large for" if result.left_out else "filters lacks"
        return (
            "plot_gap needs the framewise filter, and the PKF and the optimal filter with "
            f"weights='terminal', but {cause} {', '.join(absent)}"
        )
    return None


def sampling_noise_dominates(result: Experiment) -> bool:
    """Whether sampling noise would hide how the filters' path distances differ, in most draws."""
    model, steps = result.model, result.path_distance_sampled_steps[-1] + 1
    noise = square_norm(terms(model).at(np.arange(steps)).F).sum()
    scatter = np.sqrt(signal_size(model, steps)[0].mean() / result.trials)  # of each point
    lift = np.sqrt(model.n * noise / (4 * result.trials))  # of all, as for white noise
    highest = max(curve.max() for curve in result.path_distance.values())
    return max(2 * scatter, lift / 2) > highest and not all(zero_distances(result))


def unutilized_curves(result: Experiment) -> dict[Any, Array]:
    """The trace of each `unutilized_cov`. One that is only rounding is zero."""
    curves = {}
    for label, design in result.designs.items():
        if hasattr(design, "unutilized_cov"):
            curve = trace(design.unutilized_cov)
            is_zero = curve.max() <= SAME_ERROR_TOLERANCE * np.median(prediction_error(design))
            curves[label] = np.zeros_like(curve) if is_zero else curve
    return curves


def _in_turn(i: int, curves: int, length: int) -> slice:
    """A dozen places for the markers of curve i. They take turns, as curves may coincide."""
    stride = -(-length // 12)
    return slice(i * stride // curves, None, stride)


def _curve(ax: Axes, look: Look, x: Array, y: Array, marked: Any = None) -> Entry:
    """A line with markers at the `marked` places. With an empty list, only its legend has one."""
    style = look.line()
    if marked is not None:  # with no filling, as a legend would take its colour for the curve's
        style = look.points(ax) | look.line(markevery=marked, mfc="none")
    return Entry(plot(ax, x, y, **style), look.label, look.words)


def _shade_outage(ax: Axes, result: Experiment, steps: int | None = None) -> list[Entry]:
    silent = outage(result.observed[:steps])
    return [Entry(shade(ax, silent), "no readings", "no readings")] if silent.any() else []


def mse(result: Experiment, ax: Axes) -> list[Entry]:
    shown, exact, entries = looks(result), result.mse, []
    k = np.arange(len(result.observed))
    for i, (label, look) in enumerate(shown.items()):
        measured = result.measured[label]
        band = 2 * result.standard_error[label]
        marked = _in_turn(i, len(shown), len(k))
        entries.append(_curve(ax, look, k, exact[label], []))
        ax.fill_between(k, measured - band, measured + band, color=look.color, alpha=0.13, lw=0)
        plot(ax, k[marked], measured[marked], **look.points(ax))
    ax.set(xlabel="step", ylabel=weighted(result, "mean squared error"))
    return entries + _shade_outage(ax, result)


def gap(result: Experiment, ax: Axes) -> list[Entry]:
    labels = labels_by_default_name(result)
    shown, exact, entries = looks(result), result.mse, []
    k = np.arange(len(result.observed))
    for label in [labels[name] for name in (*GAP_FILTERS, "kalman") if name in labels]:
        entries.append(_curve(ax, shown[label], k, np.sqrt(exact[label]), [-1]))
    ax.set(xlabel="step", ylabel=weighted(result, "RMS error"))
    return entries + _shade_outage(ax, result)


def perception(result: Experiment, ax: Axes) -> list[Entry]:
    shown, entries = looks(result), []
    sampled = not sampling_noise_dominates(result)
    at = result.path_distance_sampled_steps if sampled else result.path_distance_steps
    for i, (label, look) in enumerate(shown.items()):
        exact = result.path_distance_steps, result.path_distance[label]
        entries.append(_curve(ax, look, *exact, [] if sampled else None))
        ax.scatter(*exact, s=rcParams["lines.markersize"] ** 2 / 2.5, color=look.color, lw=0)
        if sampled:
            marked = _in_turn(i, len(shown), len(at))
            plot(ax, at[marked], result.path_distance_sampled[label][marked], **look.points(ax))
    if sampled:
        floor = truth(ax)._replace(linestyle=":", about="estimated in the same way")
        entries.append(_curve(ax, floor, at, result.sampling_floor))
    ax.set(xlabel="step", ylabel="path distance")
    return entries + _shade_outage(ax, result, at[-1] + 1)


def unutilized(result: Experiment, ax: Axes) -> list[Entry]:
    shown, entries = looks(result), []
    curves = unutilized_curves(result)
    k = np.arange(len(result.observed))
    for i, (label, curve) in enumerate(curves.items()):
        entries.append(_curve(ax, shown[label], k, curve, _in_turn(i, len(curves), len(k))))
    ax.set(xlabel="step", ylabel="unutilized variance")
    return entries + _shade_outage(ax, result)


PLOTS = {"mse": mse, "gap": gap, "perception": perception, "unutilized": unutilized}


def _as_label(words: str) -> str:
    """A label that any later legend shows as these words: it is not mathematics, nor hidden."""
    label = words.replace("$", r"\$") if rcParams["text.parse_math"] else words
    return f" {label}" if label[:1] in ("", "_") else label


def legend(ax: Axes, ours: list[tuple[Artist, str]], theirs: Any = (), **style: Any) -> None:
    """Our words appear as they are, even with a $ or a leading _. The user's entries come first."""
    entries = [*theirs, *((handle, "") for handle, _ in ours)]
    handles, names = zip(*entries, strict=True)
    texts = ax.legend(handles, names, **style).get_texts()
    for text, (handle, words) in zip(texts[len(theirs) :], ours, strict=True):
        text.set(text=words, parse_math=False)
        handle.set_label(_as_label(words))
        LABELLED.add(handle)


def draw(name: str, result: Experiment, ax: Axes) -> None:
    """A plot on the user's axes, with a legend of short names."""
    earlier = zip(*ax.get_legend_handles_labels(), strict=True)
    entries = PLOTS[name](result, ax)
    names = [_as_label(entry.short) for entry in entries]
    theirs = [
        (artist, label) for artist, label in earlier if artist not in LABELLED or label not in names
    ]
    unstyled = rcParams["legend.fontsize"] == rcParamsDefault["legend.fontsize"]
    compact = COMPACT if unstyled else {}
    legend(ax, [(entry.handle, entry.short) for entry in entries], theirs, **compact)
