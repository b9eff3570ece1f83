"""The paper's oscillator experiment: the pictures."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from .._numerics.linalg import Array
from .drawing import LOOKS, Animator, figure, line, points, progress

FPS = Fraction(25)


def _mse(results: dict[str, Any]) -> Figure:
    fig, ax = figure(8.5, 5.2)
    for name, curves in results["filters"].items():
        steps = np.arange(len(curves["mse"]))[:: -max(1, len(curves["mse"]) // 24)]
        ax.plot(curves["mse"], **line(name))
        measured, spread = curves["mse_measured"], 2 * curves["mse_standard_error"]
        band = measured - spread, measured + spread
        ax.fill_between(range(len(measured)), *band, color=LOOKS[name].color, alpha=0.13, lw=0)
        ax.plot(steps, measured[steps], **points(name))
    trials = results["parameters"]["trials"]
    ax.figure.suptitle("What realism costs in error")
    ax.set_title(
        f"Lines: exact. Points: measured on {trials:,} trials. Bands: their sampling error "
        "(± 2 standard errors).\nThe points share those trials, so they tend to err to one side.",
        size=10,
    )
    ax.set(xlabel="step", ylabel="mean squared error", ylim=0)
    _legend(ax, list(results["filters"]))
    return fig


def _legend(ax: Any, names: list[str]) -> None:
    handles = [ax.plot([], **points(name) | line(name))[0] for name in names]
    ax.figure.legend(
        handles=handles, frameon=False, loc="outside lower center", ncols=len(names) // 2
    )


def _gap(results: dict[str, Any]) -> Figure:
    fig, ax = figure(8.5, 5.2)
    names = "pkf_terminal", "optimal_terminal", "framewise", "kalman"
    rmse = [np.sqrt(results["filters"][name]["mse"]) for name in names]
    last = len(rmse[0]) - 1
    for name, curve in zip(names, rmse, strict=True):
        ax.plot(curve, **line(name))
        ax.plot(last, curve[-1], **points(name))
    gaps = (
        "the price of Φ = 0\n(the PKF forgets what\nit could not use at once)",
        "the price of\ntemporal consistency",
    )
    for text, high, low, side in zip(gaps, rmse, rmse[1:], ("bottom", "top"), strict=False):
        x, size = last + 0.03 * (last + 1), high[-1] - low[-1]
        ax.annotate(
            "",
            (x, high[-1]),
            (x, low[-1]),
            arrowprops={"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0},
        )
        roomy = size > 0.08 * rmse[0].max()
        where = x + 0.02 * (last + 1), low[-1] + size / 2
        ax.text(*where, f"{size:+.2f}, {text}", va="center" if roomy else side, size=9.5)
    ax.set_xticks([tick for tick in ax.get_xticks() if 0 <= tick <= last])
    ax.set(xlim=(0, 1.38 * (last + 1)), ylim=(0, 1.2 * rmse[0].max()), xlabel="step")
    ax.set(ylabel="root mean squared error", title="The two gaps at the last step")
    _legend(ax, list(names))
    return fig


def _perception(results: dict[str, Any]) -> Figure:
    fig, (exact, sampled) = figure(10, 5, 1, 2, sharey=True)
    at, exact_at = results["path_distance_sampled_steps"], results["path_distance_steps"]
    for i, (name, curves) in enumerate(results["filters"].items()):
        style = points(name) | line(name, markevery=(i % min(4, len(exact_at)), 4))
        exact.plot(exact_at, curves["path_distance"], **style)
        sampled.plot(at, curves["path_distance_sampled"], **style)
    floor = line("truth", ls=":", lw=3, label="the true signal: the floor of the estimate")
    sampled.legend(handles=sampled.plot(at, results["sampling_floor"], **floor), frameon=False)
    note = "all four perceptual filters: zero"
    exact.annotate(note, (exact_at[-1], 0), (0, 9), textcoords="offset points", ha="right")
    exact.set(xlabel="step", ylabel="path distance (Wasserstein-2, per step)")
    exact.set_title("Exact" if len(at) == len(exact_at) else f"Exact, up to step {exact_at[-1]}")
    sampled.set(xlabel="step", title=f"Estimated from {results['parameters']['trials']:,} trials")
    fig.suptitle("Does the output move like the signal? Zero means that it does")
    _legend(exact, list(results["filters"]))
    return fig


def _tradeoff(results: dict[str, Any]) -> Figure:
    fig, ax = figure(8.5, 5.2)
    levels = {
        "pkf_total": "PKF: perfect realism",
        "optimal_total": "Optimal perceptual: the least error with perfect realism",
        "kalman": "Kalman: the least error",
    }
    for name, label in levels.items():
        ax.axhline(results["filters"][name]["cost"], **line(name, label=label, ls="--", lw=1.3))
    curve = results["tradeoff"]
    style = points("leash") | line("leash")
    ax.plot(curve["divergence"], curve["mse"], **style)
    for leash, *where in zip(curve["leash"], curve["divergence"], curve["mse"], strict=True):
        if leash in (1000, 300, 100, 30, 10, 1):
            ax.annotate(f"leash {leash:g}", where, (3, 6), textcoords="offset points", size=9.5)
    ax.set_xscale("log" if min(curve["divergence"]) > 0 else "linear")
    ax.set(xlabel="realism given up: divergence from the signal's law, nats a step")
    ax.set(
        ylabel="mean squared error", title="A leash trades a little realism for much of the error"
    )
    ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    ax.legend(frameon=False, loc="lower left")
    return fig


def figures(results: dict[str, Any]) -> dict[str, Figure]:
    """The paper's three figures and the leash's, by file name."""
    drawn = {"mse": _mse, "gap": _gap, "perception": _perception, "tradeoff": _tradeoff}
    return {name: draw(results) for name, draw in drawn.items()}


class Trial(NamedTuple):
    """The quantity that the sensor reads, for the truth and each filter; and the outage."""

    paths: dict[str, Array]
    silent: range


_STORIES = {
    "kalman": "least error, but it coasts, then jumps",
    "framewise": "the right spread, but it glides, then jumps",
    "pkf_total": "natural motion; keeps to its past decisions",
    "optimal_total": "natural motion, and it steers back",
}


def film(trial: Trial) -> Iterator[Array]:
    """The trial drawn over time, in at most 320 frames and a pause."""
    fig, axes = figure(12.8, 7.2, 2, 2, sharex=True, sharey=True)
    steps, moving = len(trial.paths["truth"]), []
    for ax, (name, story) in zip(axes.flat, _STORIES.items(), strict=True):
        ax.set_title(f"{LOOKS[name].label}: {story}", loc="left", size=13)
        if trial.silent:
            span = ax.axvspan(trial.silent.start - 0.5, trial.silent.stop - 0.5, color="0.9", lw=0)
            ax.annotate("sensor silent", (0.5, 0.97), xycoords=span, ha="center", va="top")
        for shown, width in (("truth", 1.1), (name, 2)):
            path, look = trial.paths[shown], LOOKS[shown]
            (curve,) = ax.plot(path, **line(shown, lw=width))
            (head,) = ax.plot(0, path[0], "o", color=look.color, ms=4 * width + 1)
            moving.append((path, curve, head))
        ax.legend(frameon=False, loc="lower left", ncols=2)
        ax.margins(0.02, 0.13)
    fig.supxlabel("step")
    fig.supylabel("what the sensor reads: position - velocity / 2")
    fig.suptitle("Four filters follow one oscillator through an outage", size=16)
    animator = Animator(fig, [artist for _, *artists in moving for artist in artists])
    for k in progress(np.linspace(0, steps - 1, min(steps, 320)).round().astype(int), "video"):
        for path, curve, head in moving:
            curve.set_data(np.arange(k + 1), path[: k + 1])
            head.set_data([k], [path[k]])
        yield (frame := animator.frame())
    yield from [frame] * int(2 * FPS)
