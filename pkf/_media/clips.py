"""Reading the user's clip."""

import math
from argparse import Namespace
from fractions import Fraction
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from .._numerics.linalg import Array
from . import ffmpeg
from .damage import whole_frames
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


def _fill(frames: Array, pipe: IO[bytes]) -> int:
    """Read RGBA frames, with transparency as black, and return their number.

    If the fourth byte is zero throughout, it is unused, as in many an AVI.
    """
    _, h, w, _ = frames.shape
    count, has_alpha = 0, False
    while len(data := pipe.read(4 * w * h)) == 4 * w * h:
        rgba = np.frombuffer(data, np.uint8).reshape(h, w, 4)
        if not has_alpha and rgba[..., 3].any():
            has_alpha = True
            frames[:count] = 0  # they were transparent after all
        if has_alpha and rgba[..., 3].min() < 255:
            rgba = rgba * rgba[..., 3:].astype(np.uint16) // 255
        frames[count] = rgba[..., :3]
        count += 1
    return count


def read(
    path: Path, crop: list[slice] | None, span: slice, limits: Limits = PANEL
) -> tuple[Array, Fraction]:
    """(frames, height, width, 3) bytes with square pixels, scaled as read, and their rate."""
    facts = probe(path)
    rows, columns, aspect, fps = facts.height, facts.width, facts.aspect, facts.fps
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
    graph = f"trim=start={span.start / 25},crop={box}:exact=1,scale={w}:{h}:flags=area"
    frames = np.empty((wanted, h, w, 3), np.uint8)
    with ffmpeg.running(
        None,
        *["-r", "25", *facts.source, "-fps_mode", "passthrough"],  # evenly numbered, none dropped
        *f"-vf {graph}{facts.to_sdr} -frames:v {wanted} -pix_fmt rgba -f rawvideo -".split(),
    ) as process:
        count = _fill(frames, process.stdout)

    complaints = [line for line in process.messages if line not in facts.harmless]
    if facts.torn and 0 < count < wanted:  # a decoder often fails to notice
        complaints.append("it stops abruptly")
    if complaints:
        verdict = whole_frames(facts, span.start, len(frames), count)
        if verdict is None:
            raise RuntimeError(
                f"the clip {path} is damaged ({complaints[0]}): choose other frames with --frames"
            )
        count, abrupt = verdict
        if abrupt:
            print(
                f"The clip stops abruptly. It is read up to its last whole frame: {count} frames."
            )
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
