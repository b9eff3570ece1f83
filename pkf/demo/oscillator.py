"""The paper's oscillator experiment: the numbers."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import pkf

from . import drawing, ffmpeg, files, oscillator_figures

EXACT_STEPS = 512  # an exact path distance costs the cube of the steps, so it stops here
LEASHES: list[float] = [3000, 1000, 500, 300, 200, 140, 100, 70, 50, 30, 20, 10, 5, 3, 1]


def paper_filters(model: pkf.Model) -> dict[str, Any]:
    """The six filters, by their names in the results."""
    return {
        "kalman": pkf.KalmanFilter(model),
        "framewise": pkf.FramewiseFilter(model),
        "pkf_total": pkf.PerceptualKalmanFilter(model),
        "pkf_terminal": pkf.PerceptualKalmanFilter(model, "terminal"),
        "optimal_total": pkf.OptimalPerceptualFilter(model),
        "optimal_terminal": pkf.OptimalPerceptualFilter(model, "terminal"),
    }


def compute(steps: int, trials: int, seed: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """The results, and the filters that gave them."""
    model = pkf.harmonic_oscillator()
    filters = paper_filters(model)
    x, y = model.simulate(steps, trials, rng=seed)
    at = np.arange(0, steps, -(-steps // (32 if steps <= EXACT_STEPS else 16)))
    exact_at = at[at < EXACT_STEPS]
    curves = {}
    for name, f in drawing.progress(filters.items(), "filters"):
        design, xhat = f.design(steps), f.filter(y, rng=seed)
        error = x - xhat
        squared = np.einsum("tki,tki->tk", error, error)
        curves[name] = {
            "mse": design.mse,
            "mse_measured": squared.mean(axis=0),
            "mse_standard_error": squared.std(axis=0, ddof=1) / np.sqrt(trials),
            "cost": design.cost,
            "path_distance": pkf.path_distance(model, design, exact_at),
            "path_distance_sampled": pkf.path_distance(model, xhat, at),
        }
        if hasattr(design, "lower_bound"):
            curves[name]["lower_bound"] = design.lower_bound
    matrices = {name: getattr(model, name) for name in ("A", "C", "Q", "R", "P0")}
    results = {
        "parameters": {"steps": steps, "trials": trials, **matrices},
        "seed": seed,
        "path_distance_steps": exact_at,
        "path_distance_sampled_steps": at,
        "sampling_floor": pkf.path_distance(model, x, at),
        "filters": curves,
    }
    return results, filters


def tradeoff(steps: int) -> dict[str, list[float]]:
    """The PKF's exact mean error and divergence as its leash shortens."""
    model = pkf.harmonic_oscillator()
    designs = [pkf.PerceptualKalmanFilter(model, leash=leash).design(steps) for leash in LEASHES]
    divergence = [float(design.divergence.mean()) for design in designs]
    return {"leash": LEASHES, "mse": [design.cost for design in designs], "divergence": divergence}


def _outage_trial(filters: dict[str, Any], steps: int, seed: int) -> oscillator_figures.Trial:
    """Of 20 trials with an outage, the one in which the signal strays furthest unseen."""
    model, silent = filters["kalman"].model, range(steps * 100 // 256, steps * 160 // 256)
    x, y = model.simulate(steps, 20, rng=seed)
    y[:, silent] = np.nan
    paths = {"truth": x} | {name: f.filter(y, rng=seed) for name, f in filters.items()}
    read = {name: path @ model.C[0] for name, path in paths.items()}
    trial = np.abs(read["truth"] - read["kalman"])[:, silent.stop - 1].argmax()
    return oscillator_figures.Trial({name: path[trial] for name, path in read.items()}, silent)


def run(args: Namespace, folder: Path) -> list[Figure]:
    """Write the figures, the numbers and the video, and print a table."""
    print(f"Oscillator: {args.steps} steps, {args.trials} trials, seed {args.seed}")
    results, filters = compute(args.steps, args.trials, args.seed)
    results["tradeoff"] = tradeoff(args.steps)
    distance = f"path distance at {results['path_distance_steps'][-1]}"
    rows = [["filter", "mean MSE", "measured", "last MSE", "measured", distance]]
    for name, curves in results["filters"].items():
        mse, measured = curves["mse"], curves["mse_measured"]
        numbers = mse.mean(), measured.mean(), mse[-1], measured[-1], curves["path_distance"][-1]
        rows.append([name, *(f"{number:.3f}" for number in numbers)])
    drawing.print_table(rows)
    files.write_results(folder, results)
    if not args.no_video:
        shown = {name: f for name, f in filters.items() if "terminal" not in name}
        frames = oscillator_figures.film(_outage_trial(shown, args.steps, args.seed))
        ffmpeg.write_video(folder / "comparison.mp4", frames, oscillator_figures.FPS)
    return drawing.save(oscillator_figures.figures(results), folder)
