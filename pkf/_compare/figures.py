"""A plot as a whole figure of our own: with a title, a caption, pointers and a full legend.

The words must hold for every model. They are ASCII, with symbols in math, so LaTeX can set them.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._media.drawing import error_scale, ink, plot, tidy
from . import plots
from .experiment import Experiment, weighted, zero_distances

SIZE = 8.5, 5.6  # inches
PRICES = (  # from each curve of `plots.GAP_FILTERS` down to the next
    "the price of $\\Phi = 0$.\nThe PKF uses a reading at once\nor never. The optimal filter\n"
    "can save some for later.",
    "the price of realistic\nmotion (temporal consistency).",
)
TIES = "Optimal, last step: a jump long before that step is the solver's choice among equal costs."


def _head(ax: Axes, title: str, *caption: str) -> None:
    ax.set_title(title, pad=10 + 11 * len(caption))
    words = "\n".join(caption)
    ax.annotate(words, (0.5, 1.01), xycoords="axes fraction", ha="center", va="bottom", size=9)


def _ties(result: Experiment) -> list[str]:
    """The caption `TIES`, if that filter saves nothing for a while, and then suddenly much."""
    label = plots.labels_by_default_name(result).get("optimal_terminal")
    saved = np.maximum.accumulate(plots.unutilized_curves(result).get(label, [0]))
    jumps = (saved[10:-5] < 0.01 * saved[-1]) & (saved[15:] > 0.3 * saved[-1])
    return [TIES] * bool(jumps.any())


def _point_out_zeros(ax: Axes, zero: list[bool], meaning: str) -> None:
    """Say how many curves are zero, as they hide one another and are easily missed."""
    if not any(zero):
        return
    if all(zero):
        which = "Every curve is"
    else:
        which = "One curve is" if sum(zero) == 1 else f"{sum(zero)} curves are"
    place = ax.get_yaxis_transform()
    ax.annotate(f"{which} zero: {meaning}", (0.5, 0), (0, -15), place, "offset points", ha="center")
    ax.set_ylim(bottom=-0.09 * ax.get_ylim()[1])


def _mse(result: Experiment, ax: Axes) -> None:
    _head(
        ax,
        f"The {weighted(result, 'error')} at each step",
        f"Lines: exact. Points: measured on {result.trials:,} trials. "
        "Bands: $\\pm 2$ standard errors.",
        "All filters get the same trials, so their points may all err to one side.",
    )
    error_scale(ax, list(result.mse.values()))
    if ax.get_yscale() == "linear":
        ax.set_ylim(bottom=0)


def _gap(result: Experiment, ax: Axes) -> None:
    _head(
        ax,
        "What realism costs at the last step",
        "All curves are exact.",
        "$\\Phi$ is the weight that a filter gives to information it has saved.",
        *_ties(result),
    )
    curves = [np.asarray(line.get_ydata()) for line in ax.lines]
    steps = len(result.observed)
    x = 1.04 * steps - 1
    pointer = {"arrowstyle": "-", "color": "0.6", "relpos": (0, 0.5)}
    for i, height in enumerate([0.8, 0.35]):
        high, low = curves[i][-1], curves[i + 1][-1]
        price = high - low if high > (1 + plots.SAME_ERROR_TOLERANCE) * low else 0
        plot(ax, [x, x], [high, low], color=ink(ax), marker="_", mew=1, lw=1.2)
        ax.annotate(
            f"{price:+.3g}: {PRICES[i]}",
            xy=(x, (high + low) / 2),
            xytext=(0.75, height),
            textcoords="axes fraction",
            arrowprops=pointer,
            size=9,
        )
    error_scale(ax, curves, 30**0.5)
    ax.set_xticks([tick for tick in ax.get_xticks() if 0 <= tick < steps])
    ax.set_xlim(-0.02 * steps, 1.5 * steps)  # with room for the words


def _perception(result: Experiment, ax: Axes) -> None:
    trials = f"{result.trials:,} trials"
    if plots.sampling_noise_dominates(result):
        floor = result.sampling_floor.max()
        points = f"Estimates from {trials} are left out: sampling noise alone gives {floor:.2g}."
    else:
        points = f"Open markers: from {trials}, which put even the true signal above zero."
    dots = "Zero means that it does. Dots: exact. Lines only join them, and may miss a quick rise."
    _head(ax, "Does the output move like the signal?", dots, points)
    ax.set_ylabel("path distance (Wasserstein-2, per step)")
    _point_out_zeros(ax, zero_distances(result), "the motion is exactly realistic")


def _unutilized(result: Experiment, ax: Axes) -> None:
    _head(
        ax,
        "The unutilized information",
        "The part of Kalman's estimate that a filter's output has not yet revealed.",
        "The PKF never returns to it. The optimal filter can spend it later.",
        *_ties(result),
    )
    ax.set_ylabel("its variance, summed over the states")
    zero = [not curve.any() for curve in plots.unutilized_curves(result).values()]
    _point_out_zeros(ax, zero, "each reading is spent at once")
    if all(zero):
        ax.set(ylim=(-1, 1), yticks=[0])


EXPLAIN = {"mse": _mse, "gap": _gap, "perception": _perception, "unutilized": _unutilized}


def draw(name: str, result: Experiment, ax: Axes) -> None:
    """A plot on the only axes of a figure of `SIZE`, with a constrained layout."""
    tidy(ax)
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    entries = plots.PLOTS[name](result, ax)
    EXPLAIN[name](result, ax)
    plots.legend(
        ax,
        [(entry.handle, entry.long) for entry in entries],
        loc="upper center",
        bbox_to_anchor=(0.5, -0.11),
        ncols=2,
        frameon=False,
        fontsize=9,
    )
