"""A video reconstructed from a degraded stream: the experiment and its numbers."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import pkf

from .._numerics.checks import generator
from .._numerics.linalg import Array
from . import drawing, ffmpeg, files, scenes, video_figures

NAMES = "truth", "kalman", "framewise", "pkf_total"


def _outage(span: slice | None, steps: int) -> range:
    if span is None:
        return range(steps // 3, 2 * steps // 3)
    if span.start >= steps:
        raise ValueError(f"--outage starts at frame {span.start}, but there are {steps} frames")
    return range(steps)[span]


def measure(film: Array, truth: Array) -> Array:
    """The error, the spatial energy and the motion energy of each frame: (frames, 3).

    They are mean squared differences, in grey levels: from the truth, between neighbouring
    pixels, and from the frame before.
    """

    def energy(a: Array, b: Array) -> float:
        difference = np.subtract(a, b, dtype=np.float32)
        return float(np.mean(np.square(difference, out=difference)))

    def spatial(p: Array) -> float:
        return energy(p[1:], p[:-1]) + energy(p[:, 1:], p[:, :-1])

    rows = zip(film, truth, [film[0], *film[:-1]], strict=True)
    return np.array([(energy(p, true), spatial(p), energy(p, last)) for p, true, last in rows])


def summarize(curves: Array, chosen: Array) -> list[dict[str, float | None]]:
    """PSNR and energy ratios of each picture over the chosen frames; None where undefined."""
    with np.errstate(all="ignore"):
        error, spatial, motion = curves[chosen].sum(axis=0).T
        columns = (
            10 * np.log10(255**2 * chosen.sum() / error),
            spatial / spatial[0],
            motion / motion[0],
        )
    keys = "psnr", "spatial_energy", "motion_energy"
    return [
        {key: float(v) if np.isfinite(v) else None for key, v in zip(keys, row, strict=True)}
        for row in zip(*columns, strict=True)
    ]


def _report(curves: Array, outage: range) -> dict[str, Any]:
    """Print the table, and return its numbers with the curves."""
    silent = np.isin(np.arange(len(curves)), outage)
    parts = {
        "outside_outage": summarize(curves, ~silent),
        "inside_outage": summarize(curves, silent),
    }
    rows = [["filter", "frames", "PSNR, dB", "spatial energy / truth", "motion energy / truth"]]
    for part, summary in parts.items():
        for name, numbers in zip(NAMES[1:], summary[1:], strict=True):
            cells = ["-" if v is None else f"{v:.2f}" for v in numbers.values()]
            rows.append([name, part.replace("_", " "), *cells])
    drawing.print_table(rows)
    return {
        name: {part: summary[i] for part, summary in parts.items()}
        | {"curves": dict(zip(("mse", "spatial", "motion"), curves[:, i].T, strict=True))}
        for i, name in enumerate(NAMES)
    }


def run(args: Namespace, folder: Path) -> list[Figure]:
    """Write the video, a contact sheet and the numbers, and print a table."""
    if args.gif and args.no_video:
        raise ValueError("--gif is made from the video, so it cannot go with --no-video")
    scene = scenes.from_clip(args) if args.clip else scenes.built_in(args)
    model, steps = scene.model, len(scene.y)
    outage = _outage(args.outage, steps)
    lost = generator(args.seed, "loss").random(steps) < args.loss
    lost[outage] = True
    y = np.where(lost[:, None], np.nan, scene.y)
    print(f"Video: {steps} frames, {model.n} states, {model.m} readings a frame, seed {args.seed}")
    print(scene.note)

    filters: list[Any] = [pkf.KalmanFilter(model), pkf.FramewiseFilter(model)]
    filters.append(pkf.PerceptualKalmanFilter(model, realism=args.realism))
    estimates = [f.filter(y, rng=args.seed) for f in drawing.progress(filters, "filters")]

    films = [scene.truth, *(scenes.film(scene.render, x) for x in estimates)]
    curves = np.stack([measure(film, scene.truth) for film in films], axis=1)
    reported = _report(curves, outage)
    parameters = scene.facts | {"frames": steps, "fps": float(scene.fps), "states": model.n}
    parameters |= {name: getattr(args, name) for name in ("noise", "loss", "realism")}
    parameters["outage"] = [outage.start, outage.stop]
    results = {"parameters": parameters, "seed": args.seed, "note": scene.note}
    truth = reported.pop("truth")["curves"]
    files.write_results(folder, results | {"truth": truth, "filters": reported})

    def panels(k: int) -> list[Array | None]:
        return [films[0][k], None if lost[k] else scene.received(y[k]), *(f[k] for f in films[1:])]

    story = video_figures.Story(NAMES, curves, outage, scene.fps, scene.note, args.realism, panels)
    if not args.no_video:
        frames = video_figures.film(story)
        ffmpeg.write_video(folder / "comparison.mp4", frames, scene.fps)
    if args.gif:
        colors = [drawing.LOOKS[name].color for name in NAMES]
        ffmpeg.write_gif(folder / "comparison.mp4", folder / "comparison.gif", scene.fps, colors)
    return drawing.save({"contact_sheet": video_figures.contact_sheet(story)}, folder)
