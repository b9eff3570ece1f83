"""The paper's experiment: one trial through an outage, drawn over time."""

import tempfile
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from .._media import ffmpeg
from .._media.drawing import LOOKS, Animator, figure, shade
from .._numerics.linalg import Array
from .._report import each
from .experiment import PAPER, Experiment, output
from .figures import looks

FPS, FRAMES = Fraction(15), 128  # a longer run takes several steps in a frame
TRIALS = 41


def _trial(result: Experiment, row: Array) -> tuple[Array, dict[Any, Array], Array]:
    """`row @ x` for the truth and for each filter, on a typical trial; and the silent steps."""
    lost, steps = ~result.observed, len(result.observed)
    if not lost[:, 0].any():
        lost[steps * 100 // 256 : steps * 160 // 256] = True
    x, y = result.model.simulate(steps, TRIALS, rng=result.seed)
    y[:, lost] = np.nan
    spared = ("pkf_terminal", "optimal_terminal") if set(result.filters) == set(PAPER) else ()
    shown = {label: f for label, f in result.filters.items() if label not in spared}
    paths = {label: output(f, y, result.seed) @ row for label, f in shown.items()}
    ranks = np.argsort([np.abs(path - x @ row) for path in paths.values()], axis=1).argsort(axis=1)
    i = np.square(ranks - TRIALS // 2).sum(axis=(0, 2)).argmin()
    return x[i] @ row, {label: path[i] for label, path in paths.items()}, lost[:, 0]


def _frames(result: Experiment) -> Iterator[Array]:
    model = result.model
    row, what = np.eye(model.n)[0], "the first state"
    if model.C.ndim == 2 and model.C[0].any():
        row, what = model.C[0], f"what the {'first ' * (model.m > 1)}sensor sees of the state, C x"
    truth, paths, silent = _trial(result, row)
    steps, look, moving = len(truth), looks(result), []
    grid = -(-len(paths) // 2), min(2, len(paths))
    size = 12.8, max(7.2, 2.4 * grid[0])
    fig, axes = figure(*size, *grid, sharex=True, sharey=True, squeeze=False)
    axes[-1, -1].set_visible(len(paths) == axes.size)
    for ax, (label, path) in zip(axes.flat, paths.items(), strict=False):
        ax.set_title(look[label].words, loc="left", color=look[label].color, parse_math=False)
        for values, style in (truth, LOOKS["truth"].line(lw=1.1)), (path, look[label].line(lw=2)):
            head = {"marker": "o", "ms": 4 * style["lw"] + 1, "markevery": [-1]}
            moving.append((values, ax.plot(values, **style | head)[0]))
        key = [moving[-2][1], shade(ax, silent)]
        ax.tick_params(labelbottom=True)
        ax.margins(0.02, 0.08)
    fig.legend(key, ["True signal", "sensor silent"], loc="outside upper right", frameon=False)
    fig.supxlabel("step")
    fig.supylabel(what)
    fig.suptitle(
        f"A typical trial: of {TRIALS}, the one whose errors are nearest to their medians.\n"
        "A realistic output cannot jump back to the signal, so an offset may outlast an outage."
    )
    animator = Animator(fig, [curve for _, curve in moving])
    for k in each(np.linspace(0, steps - 1, min(steps, FRAMES)).round().astype(int), "video"):
        for values, curve in moving:
            curve.set_data(np.arange(k + 1), values[: k + 1])
        yield (frame := animator.frame())
    yield from [frame] * int(2 * FPS)  # a pause


def save(result: Experiment, path: Any) -> None:
    """An earlier file of that name stays until the new one is whole."""
    path = Path(path).expanduser()
    if path.suffix.lower() not in (".mp4", ".mov", ".mkv") or not path.parent.is_dir():
        raise ValueError(f"path must name an .mp4, .mov or .mkv in an existing folder, not {path}")
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".partial-") as scratch:
        ffmpeg.write_video(Path(scratch, path.name), _frames(result), FPS)
        Path(scratch, path.name).replace(path)
