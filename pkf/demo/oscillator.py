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
from .._compare.experiment import minimises_reported_error, weighted
from .._filters.shared.design import mean_over_steps, weighted_mse
from .._media import drawing
from .._numerics.linalg import Array, factor, gram, nonzero
from . import files

LEASHES = [3000, 1000, 500, 300, 200, 140, 100, 70, 50, 30, 20, 10, 5, 3, 1]  # for the oscillator
LABEL = 0.13, 0.045  # the width and height of a leash's label, as shares of the axes


def _mean_error(design: pkf.Design, W: Array | None) -> float:
    """The design's `cost`, but under the state weights W in the place of its own."""
    return mean_over_steps(design, weighted_mse(design, W))


def _counted_states(model: pkf.Model, W: Array) -> tuple[pkf.Model, Array]:
    """The model for states T x, in which e' W e is a plain sum over some states; and which."""
    root = factor(W)
    counted = root.diagonal() != 0
    T = root.T + np.diag(~counted)
    inverse, (Q, P0) = np.linalg.inv(T), (gram(T @ factor(X)) for X in (model.Q, model.P0))
    return pkf.Model(T @ model.A @ inverse, model.C @ inverse, Q, model.R, P0), counted


def _tradeoff(result: pkf.Comparison) -> dict[str, Any]:
    """The PKF's exact mean error and divergence as its leash shortens.

    With state weights W, the leash is a length of the weighted miss: the root of d' W d.
    """
    model, steps, W = result.model, len(result.observed), result.state_weights
    own = _mean_error(pkf.KalmanFilter(model).design(steps), W)
    usual = pkf.KalmanFilter(pkf.harmonic_oscillator()).design(steps).cost
    leashes = np.multiply(LEASHES, 10 ** np.round(np.log10(nonzero(own) / usual) / 2))
    lengths = np.ones(model.n)
    if W is not None:
        leashes = np.r_[10 * leashes[:2], leashes]  # the PKF may then err far more than Kalman
        model, counted = _counted_states(model, W)
        W, lengths = np.diag(counted), np.where(counted, 1, np.inf)
    filters = [pkf.PerceptualKalmanFilter(model, leash=leash * lengths) for leash in leashes]
    designs = [f.design(steps, result.observed) for f in filters]
    divergence = [float(design.divergence.mean()) for design in designs]
    return {"leash": leashes, "mse": [_mean_error(d, W) for d in designs], "divergence": divergence}


def _label_leashes(ax: Any, curve: dict[str, Any]) -> None:
    """Name some of the points, from the shortest leash on. Each needs room of its own."""
    ax.autoscale_view()
    to_axes = ax.transData + ax.transAxes.inverted()
    taken: list[Array] = []
    for i in -1, -6, -9, -12, -14:
        point = curve["divergence"][i], curve["mse"][i]
        place = to_axes.transform(point)
        if all((np.abs(place - other) > LABEL).any() for other in taken):
            words = f"leash {curve['leash'][i]:g}"
            ax.annotate(words, point, (3, 6), textcoords="offset points", size=9.5)
            taken.append(place)


def _plot_tradeoff(result: pkf.Comparison, curve: dict[str, Any]) -> Figure:
    fig, ax = drawing.figure(*figures.SIZE)
    for label, look in plots.looks(result).items():
        comparable = minimises_reported_error(result.filters[label], result)
        if label == "kalman" or (label in ("pkf_total", "optimal_total") and comparable):
            ls = ":" if label == "optimal_total" else "--"  # it may lie on the PKF's line
            error = _mean_error(result.designs[label], result.state_weights)
            ax.axhline(error, **look.line(label=look.words, ls=ls, lw=1.3))
    look = drawing.LOOKS["leash"]
    drawing.plot(ax, curve["divergence"], curve["mse"], **look.points(ax) | look.line())
    fig.suptitle("A leash trades realism for error")
    note = "A leash pulls the PKF towards Kalman's estimate. A shorter one pulls harder."
    if result.state_weights is not None:
        note += "\nIts length is that of the weighted miss: $\\sqrt{d^T W d}$ for a miss $d$."
    ax.set_title(note, size=9)
    ax.set_xscale("log" if min(curve["divergence"]) > 0 else "linear")
    ax.set_xlabel("realism given up: an upper bound on the KL divergence, nats a step")
    ax.set_ylabel(weighted(result, "mean squared error, averaged over all steps"))
    ax.margins(0.08, 0.1)
    drawing.error_scale(ax, [[y] for line in ax.lines for y in line.get_ydata()])
    _label_leashes(ax, curve)
    fig.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return fig


def _results(result: pkf.Comparison) -> dict[str, Any]:
    """The contents of results.json."""
    curves, exact = {}, result.mse
    for label, design in result.designs.items():
        curves[label] = {
            "mse": exact[label],
            "mse_measured": result.measured[label],
            "mse_standard_error": result.standard_error[label],
            "cost": _mean_error(design, result.state_weights),
            "path_distance": result.path_distance[label],
            "path_distance_sampled": result.path_distance_sampled[label],
        }
        f = result.filters[label]
        if hasattr(design, "lower_bound") and minimises_reported_error(f, result):
            curves[label]["lower_bound"] = design.lower_bound
    matrices = {name: getattr(result.model, name) for name in ("A", "C", "Q", "R", "P0")}
    matrices["state_weights"] = result.state_weights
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
        if reason := plots.missing_filters(name, result):
            ax.text(0.5, 0.5, textwrap.fill(reason, 60), ha="center", size=12)
            ax.set_axis_off()
        else:
            figures.draw(name, result, ax)
    return drawing.save(drawn, folder)
