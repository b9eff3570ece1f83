"""Reading the user's clip, as a player shows it."""

import logging
import warnings
from contextlib import closing
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import imageio_ffmpeg
import numpy as np

from .._numerics.linalg import Array

MAX_FRAMES = 750
STILL = 2.5  # grey levels; compression alone makes a still picture waver by about this much
HDR_CURVES = "smpte2084", "arib-std-b67"  # PQ and HLG
# To linear light, Hable's tone curve for the highlights, and back to BT.709.
TO_SDR = (
    ",format=gbrp16le,zscale=pin={}:p=bt709:t=linear:npl=100,format=gbrpf32le"
    ",tonemap=hable:desat=0,zscale=t=bt709,format=gbrp"
)
logging.getLogger("imageio_ffmpeg").setLevel(logging.ERROR)  # it would warn of every scaling


class Limits(NamedTuple):
    """What a clip is scaled to as it is read."""

    pixels: int
    side: int


PANEL = Limits(416 * 256, 512)  # four such films fit in 1 GB
FULL = Limits(854 * 480, 1280)  # one such film does


def _decoded(path: Path, graph: str, start: int, stop: int) -> tuple[dict[str, Any], Array]:
    """imageio's facts about the clip, and some of its frames after a filter `graph`."""
    reader = imageio_ffmpeg.read_frames(
        f"file:{path.resolve()}",
        input_params=["-protocol_whitelist", "file"],  # whatever the clip says
        output_params=["-fps_mode", "passthrough", "-vf", graph],
    )
    # The reader leaves its pipes to the garbage collector.
    with warnings.catch_warnings(action="ignore", category=ResourceWarning), closing(reader):
        try:
            facts = next(reader)
            shape = *facts["size"][::-1], 3
            frames = (np.ndarray(shape, np.uint8, data) for data in islice(reader, start, stop))
            return facts, np.fromiter(frames, np.dtype((np.uint8, shape)))
        except (OSError, RuntimeError) as error:
            said = str(error).strip().splitlines()[-1]
    raise ValueError(f"ffmpeg cannot read {path}: it may be damaged, or no video ({said})")


def read(
    path: Path, crop: list[slice] | None, span: slice, limits: Limits = PANEL
) -> tuple[Array, Fraction]:
    """(frames, height, width, 3) bytes with square pixels, scaled as read, and their rate."""
    if not path.is_file():
        raise ValueError(f"the clip {path} is not a file")
    facts, _ = _decoded(path, "null", 0, 0)
    (columns, rows), fps = facts["size"], Fraction(facts["fps"] or 25).limit_denominator(1001)
    shares = []  # of the picture, as its size may change on the way
    for part, size in zip(crop or [slice(0, None)] * 2, (rows, columns), strict=True):
        if not part.start < (part.stop or size) <= size:
            raise ValueError(f"--crop leaves the picture: it has {rows} rows, {columns} columns")
        shares += [part.start / size, ((part.stop or size) - part.start) / size]
    box = "round(iw*{3}):round(ih*{1}):round(iw*{2}):round(ih*{0})".format(*shares)
    shown = "if(gt(abs(sar-1),0.01),iw*sar,iw)"  # the width in square pixels
    scale = f"min(1,min(sqrt({limits.pixels}/{shown}/ih),{limits.side}/max({shown},ih)))"
    sides = ":".join(f"'max(2,round({side}*{scale}))'" for side in (shown, "ih"))
    graph = f"crop={box}:exact=1,scale={sides}:flags=area"
    if any(curve in facts["pix_fmt"] for curve in HDR_CURVES):
        graph += TO_SDR.format("bt2020" if "/unknown/" in facts["pix_fmt"] else "input")
    most = span.start + MAX_FRAMES + 1
    _, frames = _decoded(path, graph, span.start, min(span.stop or most, most))
    if len(frames) > MAX_FRAMES:
        seconds = float(MAX_FRAMES / fps)
        print(f"The clip is cut to {MAX_FRAMES} frames ({seconds:.1f} s); see --frames.")
    return frames[:MAX_FRAMES], fps


def name(path: Path, span: slice | None) -> str:
    """What a message calls the frames that were read."""
    return f"the clip {path} with --frames" if span else f"the clip {path}"


def require_frames(count: int, least: int, what: str) -> None:
    """Refuse too few frames."""
    if count < least:
        raise ValueError(f"{what} is too short: it gives {count} frames, and {least} are needed")


def require_motion(frames: Array, path: Path) -> None:
    """Refuse a clip of one still picture."""
    if not any(row.std(axis=0).max() >= STILL for row in frames.swapaxes(0, 1)):
        raise ValueError(f"the clip {path} is motionless: there is nothing to reconstruct")
