"""What realism costs under a rate limit."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import pkf

from .._media import drawing
from .._report import table, with_progress
from . import files

STEPS, TRIALS, SHOWN_RATE = 96, 500, 1.5
RATES = [0.1, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 6.0]
DECODERS: dict[str, tuple[Any, str]] = {
    "kalman": (pkf.KalmanFilter, "the least error at this rate"),
    "optimal_total": (pkf.OptimalPerceptualFilter, "realistic motion, best for this channel"),
    "pkf_total": (pkf.PerceptualKalmanFilter, "realistic motion, in closed form"),
}


def signal() -> pkf.Model:
    """Three coupled states, slow to fast, driven by noise that swells twice."""
    A = [[0.97, 0.4, 0], [0, 0.8, 0.2], [0, 0, 0.4]]
    swell = 0.15 + np.sin(2 * np.pi * np.arange(STEPS) / STEPS) ** 4 * np.linspace(3, 1, STEPS)
    Q = swell[:, None, None] * np.diag([0.3, 0.6, 0.8])
    return pkf.Model(A, np.eye(3), Q, R=1, P0=Q[0])


def _waterfilling(model: pkf.Model) -> Figure:
    fig, axes = drawing.figure(10, 6.4, 3, 2, sharex=True, sharey="row")
    titles = {"waterfilling": "One water level", "optimal": "Optimal: a level for each part"}
    for column, (method, title) in zip(axes.T, titles.items(), strict=True):
        code, k = pkf.rate_distortion(model, STEPS, rate=SHOWN_RATE, method=method), range(STEPS)
        for i, ax in enumerate(column):
            error, variance = code.errors[:, i], code.variances[:, i]
            ax.fill_between(k, error, color="#a9cfe5", lw=0, label="error that stays")
            ax.fill_between(k, error, variance, color="0.35", lw=0, label="error removed by bits")
            bits = f"{code.allocation[:, i].mean():.2f} bits a step"
            ax.text(0.99, 0.9, bits, ha="right", transform=ax.transAxes)
            axes[i, 0].set_ylabel(f"direction {i + 1}\nvariance")
        column[0].set_title(f"{title}: MSE {code.distortion:.3f}")
        column[-1].set(xlabel="step", xlim=(0, STEPS - 1))
    for ax in axes[:, 0]:
        ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    fig.suptitle(
        f"Where {SHOWN_RATE:g} bits a step go: to the times and directions of most surprise\n"
        "Both codes are causal. The optimal one also counts what an error costs at later steps."
    )
    fig.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return fig


def _error_against_rate(curves: dict[str, dict[str, list[float]]]) -> Figure:
    fig, (error, price) = drawing.figure(10.5, 5, 1, 2, sharex=True)
    for name, (_, claim) in DECODERS.items():
        look = drawing.LOOKS[name]
        # The optimal filter's curve is wide, as the PKF's lies on top of it.
        style = look.line(
            label=f"{look.label}: {claim}", lw=4.5 if name == "optimal_total" else 1.8
        )
        drawing.plot(error, RATES, curves[name]["mse"], **style)
        drawing.plot(error, RATES, curves[name]["mse_measured"], **look.points(error))
        drawing.plot(price, RATES, np.divide(curves[name]["mse"], curves["kalman"]["mse"]), **style)
    error.set(xlabel="bits a step", ylabel="mean squared error", yscale="log", xlim=0)
    error.set_title("Error (points: measured through the channel)")
    error.yaxis.set_major_formatter("{x:g}")
    price.set(xlabel="bits a step", ylabel="error / least error", title="The price of realism")
    fig.legend(*error.get_legend_handles_labels(), loc="outside lower center", frameon=False)
    return fig


def run(args: Namespace, folder: Path) -> list[Figure]:
    """Write the two figures and the numbers, and print a table."""
    print(f"Rate limit: mean MSE of each decoder, {STEPS} steps, seed {args.seed}")
    model = signal()
    x, _ = model.simulate(STEPS, TRIALS, rng=args.seed)
    curves: dict[str, Any] = {name: {"mse": [], "mse_measured": []} for name in DECODERS}
    for rate in with_progress(RATES, "rates"):
        code = pkf.rate_distortion(model, STEPS, rate=rate)
        y = code.transmit(x, rng=args.seed).y
        for name, (kind, _) in DECODERS.items():
            f = kind(code.model)
            error = x - f.filter(y, rng=args.seed)
            curves[name]["mse"].append(f.design(STEPS).cost)
            curves[name]["mse_measured"].append(float((error**2).sum(-1).mean()))
    rows = [
        [f"{r:g}", *(f"{c['mse'][i]:.3f}" for c in curves.values())] for i, r in enumerate(RATES)
    ]
    print(table([["bits a step", *curves], *rows]))
    parameters = {"steps": STEPS, "trials": TRIALS, "A": model.A, "Q": model.Q, "P0": model.P0}
    results = {"parameters": parameters, "seed": args.seed, "rates": RATES, "filters": curves}
    files.write_results(folder, results)
    figures = {"waterfilling": _waterfilling(model), "error_vs_rate": _error_against_rate(curves)}
    return drawing.save(figures, folder)
