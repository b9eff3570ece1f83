"""The paper's experiment: one trial through an outage, drawn over time."""

import math
import secrets
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._media import ffmpeg
from .._media.drawing import Animator, Look, figure, plot, shade, truth
from .._model.model import Model
from .._numerics.linalg import Array
from .._report import with_progress
from .experiment import DEFAULTS, Experiment, outage, output
from .plots import looks

FPS = Fraction(15)
FRAMES = 128  # a longer run takes several steps in a frame
CANDIDATES = 41  # to choose a typical one from


def _what_to_show(model: Model) -> tuple[Array, str]:
    """A row to multiply the state by, and the words for that product."""
    if model.C.ndim == 3 or not model.C[0].any():
        return np.eye(model.n)[0], "the first state"
    sensor = "the first sensor" if model.m > 1 else "the sensor"
    return model.C[0], f"what {sensor} sees of the state, C x"


def _median_trial(errors: Array) -> int:
    """The trial whose errors (filters, trials, steps) rank nearest to the middle."""
    ranks = errors.argsort(axis=1).argsort(axis=1)
    distances = np.square(ranks - CANDIDATES // 2).sum(axis=(0, 2))
    return int(distances.argmin())


def _trial(result: Experiment, row: Array) -> tuple[Array, dict[Any, Array], Array]:
    """A typical trial: the `row` times the signal and each output, and the steps of its outage."""
    steps = len(result.observed)
    silent = outage(result.observed)
    if not silent.any():
        silent[steps * 100 // 256 : steps * 160 // 256] = True
    x, y = result.model.simulate(steps, CANDIDATES, rng=result.seed)
    y[:, ~result.observed] = np.nan
    y[:, silent] = np.nan

    filters = dict(result.filters)
    if set(filters) == set(DEFAULTS):  # four panels say it all
        del filters["pkf_terminal"], filters["optimal_terminal"]
    signal = x @ row
    outputs = {label: output(f, y, result.seed) @ row for label, f in filters.items()}
    i = _median_trial(np.abs(np.array(list(outputs.values())) - signal))
    return signal[i], {label: paths[i] for label, paths in outputs.items()}, silent


def _moving_curve(ax: Axes, values: Array, look: Look, width: float) -> Line2D:
    """A curve with a dot at its head."""
    style = look.line(lw=width, marker="o", ms=4 * width + 1, markevery=[-1])
    return plot(ax, np.arange(len(values)), values, **style)


def _last_frame(result: Experiment) -> tuple[Figure, list[Line2D]]:
    """The figure of the last frame, and its curves."""
    row, what = _what_to_show(result.model)
    true, outputs, silent = _trial(result, row)
    panels = len(outputs)
    rows, columns = math.ceil(panels / 2), min(2, panels)
    height = max(7.2, 2.4 * rows)
    fig, axes = figure(12.8, height, rows, columns, sharex=True, sharey=True, squeeze=False)
    axes[-1, -1].set_visible(panels == axes.size)

    shown = looks(result)
    curves = []
    for ax, (label, values) in zip(axes.flat, outputs.items(), strict=False):
        look = shown[label]
        ax.set_title(look.words, loc="left", color=look.color, parse_math=False)
        signal = _moving_curve(ax, true, truth(ax), 1.1)
        curves += [signal, _moving_curve(ax, values, look, 2)]
        shading = shade(ax, silent)
        ax.tick_params(labelbottom=True)
        ax.margins(0.02, 0.08)
    names = ["True signal", "no readings"]
    fig.legend([signal, shading], names, loc="outside upper right", frameon=False)
    fig.supxlabel("step")
    fig.supylabel(what)
    fig.suptitle(
        "A typical trial.\n"
        "A realistic output cannot jump back to the signal, so an offset may outlast an outage."
    )
    return fig, curves


def _frames(result: Experiment) -> Iterator[Array]:
    fig, curves = _last_frame(result)
    whole = [np.asarray(curve.get_xydata()) for curve in curves]
    animator = Animator(fig, curves)
    steps = len(result.observed)
    heads = np.linspace(0, steps - 1, min(steps, FRAMES)).round().astype(int)
    for k in with_progress(heads, "video"):
        for curve, points in zip(curves, whole, strict=True):
            curve.set_data(points[: k + 1].T)
        frame = animator.frame()
        yield frame
    yield from [frame] * int(2 * FPS)  # a pause


def save(result: Experiment, path: Any) -> None:
    """Write the video. An earlier file of that name stays until the new one is whole."""
    path = Path(path).expanduser()
    if path.suffix.lower() not in (".mp4", ".mov", ".mkv") or not path.parent.is_dir():
        raise ValueError(f"path must name an .mp4, .mov or .mkv in an existing folder, not {path}")
    partial = path.with_name(f".partial-{secrets.token_hex(4)}{path.suffix}")
    try:
        ffmpeg.write_video(partial, _frames(result), FPS)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
