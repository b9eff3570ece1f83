"""A video reconstructed from a degraded stream, by filters that know its model."""

from argparse import Namespace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import pkf

from .._filters.shared.base import Filter
from .._numerics.linalg import Array
from .._report import each
from . import footage, measures
from .video_figures import Story


def run(args: Namespace, folder: Path) -> list[Figure]:
    """Write the video, a contact sheet and the numbers, and print a table."""
    shown = footage.from_clip(args) if args.clip else footage.built_in(args)
    model, steps, truth = shown.model, len(shown.y), shown.truth
    outage, lost = measures.losses(args, steps)
    y = np.where(lost[:, None], np.nan, shown.y)
    print(f"Video: {steps} frames, {model.n} states, {model.m} readings a frame, seed {args.seed}")
    print(shown.note)
    if args.clip:
        print("To restore frames that the model has never seen: ./run_demo.sh restore CLIP")

    perceptual = pkf.PerceptualKalmanFilter(model, realism=args.realism)
    filters: list[Filter] = [pkf.KalmanFilter(model), pkf.FramewiseFilter(model), perceptual]
    estimates = [f.filter(y, rng=args.seed) for f in each(filters, "filters")]
    films = [truth, *(footage.film(shown.render, x) for x in estimates)]
    curves = [
        [measures.measure(film[k], truth[k], film[max(k - 1, 0)]) for film in films]
        for k in range(steps)
    ]

    def panels(k: int) -> list[Array | None]:
        return [truth[k], None if lost[k] else shown.received(y[k]), *(f[k] for f in films[1:])]

    story = Story(np.array(curves), outage, shown.fps, shown.note, panels, args.realism)
    facts = shown.facts | {"states": model.n, "realism": args.realism}
    return measures.publish(story, facts, args, folder)
