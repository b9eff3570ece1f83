"""Reading the user's clip."""

import math
from argparse import Namespace
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._numerics.linalg import Array
from . import ffmpeg
from .probe import probe

MAX_FRAMES = 750
STILL = 2.5  # grey levels; compression alone makes a still picture waver by about this much


class Limits(NamedTuple):
    """What a clip is scaled to as it is read."""

    pixels: int
    side: int
    square: float  # pixels that are this nearly square are not stretched

    def scale(self, height: float, width: float) -> float:
        """The factor, at most 1, that brings a picture within the limits."""
        return min(1, math.sqrt(self.pixels / (width * height)), self.side / max(width, height))


PANEL = Limits(416 * 256, 512, 0)  # four such films fit in 1 GB
FULL = Limits(854 * 480, 1280, 0.01)  # one such film does


def read(
    path: Path, crop: list[slice] | None, span: slice, limits: Limits = PANEL
) -> tuple[Array, Fraction]:
    """(frames, height, width, 3) bytes with square pixels, scaled as read, and their rate."""
    source, columns, rows, aspect, fps, to_sdr, harmless = probe(path)
    edges = []
    for part, size in zip(crop or [slice(0, None)] * 2, (rows, columns), strict=True):
        if not part.start < (part.stop or size) <= size:
            raise ValueError(f"--crop leaves the picture: it has {rows} rows, {columns} columns")
        edges += [part.start, (part.stop or size) - part.start]
    top, height, left, width = edges
    shown = width * (aspect if abs(aspect - 1) > limits.square else 1)
    h, w = (max(2, round(side * limits.scale(height, shown))) for side in (height, shown))
    wanted = min(MAX_FRAMES + 1, (span.stop or math.inf) - span.start)
    # ffmpeg starts the graph afresh where the size or the colours change. So it counts no frames
    # itself, and crops by shares of the picture.
    box = "round(iw*{0}/{4}):round(ih*{1}/{5}):round(iw*{2}/{4}):round(ih*{3}/{5})"
    box = box.format(width, height, left, top, columns, rows)
    graph = f"trim=start={span.start / 25},crop={box}:exact=1,scale={w}:{h}:flags=area{to_sdr}"
    frames = np.empty((wanted, h, w, 3), np.uint8)
    count = 0
    with ffmpeg.running(
        f"the clip {path} is damaged",
        *["-r", "25", *source, "-fps_mode", "passthrough"],  # evenly numbered, and none dropped
        *f"-vf {graph} -frames:v {wanted} -pix_fmt rgba -f rawvideo -".split(),
        harmless=harmless,
    ) as process:
        while len(data := process.stdout.read(4 * w * h)) == 4 * w * h:
            rgba = np.frombuffer(data, np.uint8).reshape(h, w, 4)
            if rgba[..., 3].min() < 255:  # transparency shows as black
                rgba = rgba * rgba[..., 3:].astype(np.uint16) // 255
            frames[count] = rgba[..., :3]
            count += 1
    if count > MAX_FRAMES:
        count = MAX_FRAMES
        print(f"The clip is cut to {count} frames ({float(count / fps):.1f} s); see --frames.")
    return frames[:count], fps


def require_frames(count: int, least: int, what: str) -> None:
    """Refuse too few frames."""
    if count < least:
        raise ValueError(f"{what} is too short: it gives {count} frames, and {least} are needed")


def name(args: Namespace) -> str:
    """The frames that were read, for an error about their number."""
    return f"the clip {args.clip}" + (" with --frames" if args.frames else "")


def require_motion(frames: Array, path: Path) -> None:
    """Refuse a clip of one still picture."""
    if not any(row.std(axis=0).max() >= STILL for row in frames.swapaxes(0, 1)):
        raise ValueError(f"the clip {path} is motionless: there is nothing to reconstruct")
