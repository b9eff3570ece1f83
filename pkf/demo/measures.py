"""What the two video demos share: the losses, the measures, and the files that compare filters."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._input.checks import generator
from .._media import drawing, ffmpeg
from .._numerics.linalg import Array
from .._report import table
from . import files, video_figures
from .video_figures import NAMES, VideoComparison, looks


def losses(args: Namespace, steps: int) -> tuple[range, Array]:
    """The outage, and for each frame whether it is lost."""
    if args.outage and args.outage.start >= steps:
        raise ValueError(
            f"--outage starts at frame {args.outage.start}, but there are {steps} frames"
        )
    outage = range(steps)[args.outage or slice(steps // 3, 2 * steps // 3)]
    lost = generator(args.seed, "loss").random(steps) < args.loss
    lost[outage] = True
    return outage, lost


def measure(picture: Array, true: Array, last: Array) -> tuple[float, float, float]:
    """The error, the spatial energy and the motion energy of a picture of bytes.

    They are mean squared differences, in grey levels: from the truth, between neighbouring
    pixels, and from the picture before.
    """

    def energy(a: Array, b: Array) -> float:
        gap = (np.maximum(a, b) - np.minimum(a, b)).astype(np.uint16)
        return float(np.square(gap, out=gap).sum(dtype=np.uint64) / gap.size)

    spatial = energy(picture[1:], picture[:-1]) + energy(picture[:, 1:], picture[:, :-1])
    return energy(picture, true), spatial, energy(picture, last)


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
    print(table(rows))
    return {
        name: {part: summary[i] for part, summary in parts.items()}
        | {"curves": dict(zip(("mse", "spatial", "motion"), curves[:, i].T, strict=True))}
        for i, name in enumerate(NAMES)
    }


def publish(
    story: VideoComparison, parameters: dict[str, Any], args: Namespace, folder: Path
) -> list[Figure]:
    """Print the table, and write the numbers, the video and the contact sheet."""
    reported = _report(story.curves, story.outage)
    parameters = parameters | {"frames": len(story.curves), "fps": float(story.fps)}
    parameters |= {"noise": args.noise, "loss": args.loss}
    parameters["outage"] = [story.outage.start, story.outage.stop]
    parameters["crop"] = args.crop and [[part.start, part.stop] for part in args.crop]
    results = {"parameters": parameters, "seed": args.seed, "note": story.note}
    truth = reported.pop("truth")["curves"]
    files.write_results(folder, results | {"truth": truth, "filters": reported})
    if not args.no_video:
        ffmpeg.write_video(folder / "comparison.mp4", video_figures.film(story), story.fps)
    if args.gif:
        colors = [look.color for look in looks()]
        ffmpeg.write_gif(folder / "comparison.mp4", folder / "comparison.gif", story.fps, colors)
    return drawing.save({"contact_sheet": video_figures.contact_sheet(story)}, folder)
