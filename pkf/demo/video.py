"""The built-in water or the user's clip, reconstructed by filters that know its model."""

from argparse import Namespace
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import pkf

from .._filters.shared.base import Filter
from .._media import clips
from .._media.drawing import as_bytes
from .._numerics.linalg import Array
from .._report import with_progress
from . import measures, water
from .video_figures import VideoComparison

WATER_FRAMES, MIN_CLIP_FRAMES = 225, 16


class Footage(NamedTuple):
    """A signal, its readings, and how each looks. Pictures are (height, width, 3) bytes."""

    model: pkf.Model
    y: Array
    fps: Fraction
    truth: Array  # a picture for each frame
    render: Callable[[Array], Array]  # the pictures of some states
    received: Callable[[Array], Array]  # the picture of a reading
    note: str
    facts: dict[str, Any]


def film(render: Callable[[Array], Array], x: Array) -> Array:
    """The pictures of a path, rendered a few at a time to bound the working memory."""
    pictures = np.empty((len(x), *render(x[:1]).shape[1:]), np.uint8)
    for k in with_progress(range(0, len(x), 8), "rendering"):
        pictures[k : k + 8] = render(x[k : k + 8])
    return pictures


def built_in(args: Namespace) -> Footage:
    """Water, drawn from the very model that the filters know."""
    if args.crop:
        raise ValueError("--crop needs --clip")
    span, states, cells = args.frames or slice(0, None), args.components or 192, args.sensor or 16
    steps = span.stop - span.start if span.stop else WATER_FRAMES
    clips.require_frames(steps, MIN_CLIP_FRAMES, "--frames")
    if steps > clips.MAX_FRAMES:
        raise ValueError(f"--frames asks for {steps} frames, but the most is {clips.MAX_FRAMES}")
    if states % 2:
        raise ValueError("--components must be even for the water: each wave has two states")
    sea = water.Water(states // 2, cells, args.noise)
    x, y = sea.model.simulate(steps, rng=args.seed)
    truth = film(sea.render, x)
    note = f"A sea of {states // 2} travelling waves. The sensor blurs the finest away."
    facts = {"scene": "water", "sensor": cells}
    return Footage(sea.model, y, water.FPS, truth, sea.render, sea.received, note, facts)


def from_clip(args: Namespace) -> Footage:
    """The clip's real frames, degraded, and a dynamic texture learned from them."""
    span, cells = args.frames or slice(0, None), args.sensor or 12
    frames, fps = clips.read(args.clip, args.crop, span)
    clips.require_frames(len(frames), MIN_CLIP_FRAMES, clips.name(args.clip, args.frames))
    clips.require_motion(frames, args.clip)
    texture = pkf.learn_texture(frames, args.components, cells, args.noise)
    note = (
        f"The model is fitted to the clip that it reconstructs: its {texture.model.n} components "
        f"hold {texture.explained:.0%} of the variance."
    )
    facts = {"scene": args.clip.name, "first_frame": span.start, "sensor": cells}
    return Footage(
        texture.model,
        texture.observe(frames, rng=args.seed),
        fps,
        truth=frames,
        render=lambda x: as_bytes(texture.render(x)),
        received=lambda y: as_bytes(y.reshape(*texture.grid, 3)),
        note=note,
        facts=facts | {"explained_variance": texture.explained},
    )


def run(args: Namespace, folder: Path) -> list[Figure]:
    """Write the video, a contact sheet and the numbers, and print a table."""
    shown = from_clip(args) if args.clip else built_in(args)
    model, steps, truth = shown.model, len(shown.y), shown.truth
    outage, lost = measures.losses(args, steps)
    y = np.where(lost[:, None], np.nan, shown.y)
    print(f"Video: {steps} frames, {model.n} states, {model.m} readings a frame, seed {args.seed}")
    print(shown.note)
    if args.clip:
        print("To restore frames that the model has never seen: ./run_demo.sh restore CLIP")

    perceptual = pkf.PerceptualKalmanFilter(model, realism=args.realism)
    filters: list[Filter] = [pkf.KalmanFilter(model), pkf.FramewiseFilter(model), perceptual]
    estimates = [f.filter(y, rng=args.seed) for f in with_progress(filters, "filters")]
    films = [truth, *(film(shown.render, x) for x in estimates)]
    curves = [
        [measures.measure(film[k], truth[k], film[max(k - 1, 0)]) for film in films]
        for k in range(steps)
    ]

    def panels(k: int) -> list[Array | None]:
        return [truth[k], None if lost[k] else shown.received(y[k]), *(f[k] for f in films[1:])]

    story = VideoComparison(np.array(curves), outage, shown.fps, shown.note, panels, args.realism)
    facts = shown.facts | {"states": model.n, "realism": args.realism}
    return measures.publish(story, facts, args, folder)
