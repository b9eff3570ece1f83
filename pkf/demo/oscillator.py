"""The paper's experiment as a command, and what a leash buys on the same model."""

import sys
import textwrap
import traceback
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import pkf

from .._compare import figures, plots
from .._media import drawing
from .._numerics.linalg import Array, nonzero
from . import files

LEASHES = [3000, 1000, 500, 300, 200, 140, 100, 70, 50, 30, 20, 10, 5, 3, 1]  # for the oscillator
LABEL = 0.13, 0.045  # the width and height of a leash's label, as shares of the axes


def _tradeoff(result: pkf.Comparison) -> dict[str, Any]:
    """The PKF's exact mean error and divergence as its leash shortens."""
    model, steps = result.model, len(result.observed)
    own, usual = (
        pkf.KalmanFilter(m).design(steps).cost for m in (model, pkf.harmonic_oscillator())
    )
    leashes = np.multiply(LEASHES, 10 ** np.round(np.log10(nonzero(own) / usual) / 2))
    filters = [pkf.PerceptualKalmanFilter(model, leash=leash) for leash in leashes]
    designs = [f.design(steps, result.observed) for f in filters]
    divergence = [float(design.divergence.mean()) for design in designs]
    return {"leash": leashes, "mse": [design.cost for design in designs], "divergence": divergence}


def _label_leashes(ax: Any, curve: dict[str, Any]) -> None:
    """Name some of the points, from the shortest leash on. Each needs room of its own."""
    ax.autoscale_view()
    to_axes = ax.transData + ax.transAxes.inverted()
    taken: list[Array] = []
    for i in 14, 9, 6, 3, 1:
        point = curve["divergence"][i], curve["mse"][i]
        place = to_axes.transform(point)
        if all((np.abs(place - other) > LABEL).any() for other in taken):
            words = f"leash {curve['leash'][i]:g}"
            ax.annotate(words, point, (3, 6), textcoords="offset points", size=9.5)
            taken.append(place)


def _plot_tradeoff(result: pkf.Comparison, curve: dict[str, Any]) -> Figure:
    fig, ax = drawing.figure(*figures.SIZE)
    for label, look in plots.looks(result).items():
        if label in ("pkf_total", "optimal_total", "kalman"):
            ls = ":" if label == "optimal_total" else "--"  # it may lie on the PKF's line
            ax.axhline(result.designs[label].cost, **look.line(label=look.words, ls=ls, lw=1.3))
    look = drawing.LOOKS["leash"]
    drawing.plot(ax, curve["divergence"], curve["mse"], **look.points(ax) | look.line())
    fig.suptitle("A leash trades realism for error")
    note = (
        "A leash pulls the PKF towards Kalman's estimate. The shorter it is, the harder the pull."
    )
    ax.set_title(note, size=9)
    ax.set_xscale("log" if min(curve["divergence"]) > 0 else "linear")
    ax.set_xlabel("realism given up: an upper bound on the KL divergence, nats a step")
    ax.set_ylabel("mean squared error, averaged over all steps")
    ax.margins(0.08, 0.1)
    drawing.error_scale(ax, [[y] for line in ax.lines for y in line.get_ydata()])
    _label_leashes(ax, curve)
    fig.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return fig


def _results(result: pkf.Comparison) -> dict[str, Any]:
    """The contents of results.json."""
    curves = {}
    for label, design in result.designs.items():
        curves[label] = {
            "mse": design.mse,
            "mse_measured": result.measured[label],
            "mse_standard_error": result.standard_error[label],
            "cost": design.cost,
            "path_distance": result.path_distance[label],
            "path_distance_sampled": result.path_distance_sampled[label],
        } | ({"lower_bound": design.lower_bound} if hasattr(design, "lower_bound") else {})
    matrices = {name: getattr(result.model, name) for name in ("A", "C", "Q", "R", "P0")}
    shared = "seed", "path_distance_steps", "path_distance_sampled_steps", "sampling_floor"
    return {
        "parameters": {"steps": len(result.observed), "trials": result.trials, **matrices},
        **{name: getattr(result, name) for name in shared},
        "filters": curves,
        "tradeoff": _tradeoff(result),
    }


def run(args: Namespace, folder: Path) -> list[Figure]:
    """Write the figures, the numbers and the video, and print a table."""
    print(f"The paper's experiment: {args.steps} steps, {args.trials} trials, seed {args.seed}")
    if args.experiment:  # the one in run_osc_demo.py, which may be edited
        try:
            result = args.experiment(args.steps, args.trials, args.seed)
        except Exception:  # its author needs the line, which the command's own errors leave out
            sys.exit(traceback.format_exc().rstrip())
    else:
        result = pkf.compare(pkf.harmonic_oscillator(), args.steps, args.trials, rng=args.seed)
    print(result)
    files.write_results(folder, results := _results(result))
    if not args.no_video:
        result.save_video(folder / "comparison.mp4")
    drawn = {"tradeoff": _plot_tradeoff(result, results["tradeoff"])}
    for name in plots.PLOTS:
        drawn[name], ax = drawing.figure(*figures.SIZE)
        if reason := plots.lacking(name, result):
            ax.text(0.5, 0.5, textwrap.fill(reason, 60), ha="center", size=12)
            ax.set_axis_off()
        else:
            figures.draw(name, result, ax)
    return drawing.save(drawn, folder)
