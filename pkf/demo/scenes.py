"""What the video demo can show: the built-in water, or the user's clip."""

from argparse import Namespace
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

import pkf

from .._numerics.linalg import Array
from . import ffmpeg, water
from .drawing import progress

WATER_FRAMES, LEAST_FRAMES = 225, 16
STILL = 2.5  # grey levels; compression alone makes a still picture waver by about this much


class Scene(NamedTuple):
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
    for k in progress(range(0, len(x), 8), "rendering"):
        pictures[k : k + 8] = render(x[k : k + 8])
    return pictures


def _require_frames(count: int, what: str) -> None:
    if count < LEAST_FRAMES:
        raise ValueError(
            f"{what} is too short: it gives {count} frames, and {LEAST_FRAMES} are needed"
        )


def built_in(args: Namespace) -> Scene:
    """Water, drawn from the very model that the filters know."""
    if args.crop:
        raise ValueError("--crop needs --clip")
    span, states, cells = args.frames or slice(0, None), args.components or 192, args.sensor or 16
    steps = span.stop - span.start if span.stop else WATER_FRAMES
    _require_frames(steps, "--frames")
    if steps > ffmpeg.MAX_FRAMES:
        raise ValueError(f"--frames asks for {steps} frames, but the most is {ffmpeg.MAX_FRAMES}")
    if states % 2:
        raise ValueError("--components must be even for the water: each wave has two states")
    sea = water.Water(states // 2, cells, args.noise)
    x, y = sea.model.simulate(steps, rng=args.seed)
    truth = film(sea.render, x)
    note = f"A sea of {states // 2} travelling waves. The sensor blurs the finest away."
    facts = {"scene": "water", "sensor": cells}
    return Scene(sea.model, y, water.FPS, truth, sea.render, sea.received, note, facts)


def _bytes(picture: Array) -> Array:
    return np.clip(picture + 0.5, 0, 255).astype(np.uint8)


def from_clip(args: Namespace) -> Scene:
    """The clip's real frames, degraded, and a dynamic texture learned from them."""
    span, cells = args.frames or slice(0, None), args.sensor or 12
    frames, fps = ffmpeg.read_clip(args.clip, args.crop, span)
    _require_frames(len(frames), f"--clip {args.clip}" + (" with --frames" if args.frames else ""))
    if max(row.std(axis=0).max() for row in frames.swapaxes(0, 1)) < STILL:
        raise ValueError(f"--clip {args.clip} is motionless: there is nothing to reconstruct")
    texture = pkf.learn_texture(frames, args.components, cells, args.noise)
    note = (
        f"The model is fitted to the clip that it reconstructs: its {texture.model.n} components "
        f"hold {texture.explained:.0%} of the variance."
    )
    facts = {"scene": args.clip.name, "first_frame": span.start, "sensor": cells}
    facts |= {"crop": args.crop and [[part.start, part.stop] for part in args.crop]}
    return Scene(
        texture.model,
        texture.observe(frames, rng=args.seed),
        fps,
        truth=frames,
        render=lambda x: _bytes(texture.render(x)),
        received=lambda y: _bytes(y.reshape(*texture.grid, 3)),
        note=note,
        facts=facts | {"explained_variance": texture.explained},
    )
