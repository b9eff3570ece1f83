"""Writing videos with the ffmpeg that imageio ships. Its own writer does not report a failure."""

import math
import subprocess
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any

import imageio_ffmpeg
import numpy as np

from .._numerics.linalg import Array

GIF_BYTES = 3_000_000


def _write(path: Path, options: list[str], frames: Iterable[Array] = ()) -> None:
    """Have ffmpeg write a file, with the frames as its input."""
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-y", "-v", "error", *options, f"file:{path}"]
    with tempfile.TemporaryFile() as log:
        process: Any = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log)
        with suppress(BrokenPipeError), process:  # if it has stopped, its log says why
            process.stdin.writelines(frame.data for frame in frames)
        log.seek(0)
        said = log.readline().decode(errors="replace").strip()
    if said or process.returncode:
        raise RuntimeError(f"cannot write {path.name} ({said or f'status {process.returncode}'})")


def write_video(path: Path, frames: Iterable[Array], fps: Fraction) -> None:
    """H.264 in yuv420p, which browsers play, from RGB or RGBA frames.

    That format needs an even size, so an odd one repeats its last row or column.
    """
    frames = iter(frames)
    first = next(frames)
    height, width, channels = first.shape
    margins = (0, height % 2), (0, width % 2), (0, 0)
    size, kind = f"{width + width % 2}x{height + height % 2}", "rgba" if channels == 4 else "rgb24"
    options = f"-f rawvideo -pix_fmt {kind} -s {size} -r {fps} -i - -c:v libx264 -preset veryfast"
    options += " -crf 19 -pix_fmt yuv420p -colorspace smpte170m -movflags +faststart"
    padded = (np.pad(frame, margins, "edge") for frame in chain([first], frames))
    _write(path, options.split(), padded)


def write_gif(video: Path, path: Path, fps: Fraction, colors: list[str]) -> None:
    """The video at its own speed, as large as fits in `GIF_BYTES`. The `colors` stay true."""
    # Thin lines would get no colour of their own, so the palette is made with swatches painted on.
    swatches = "".join(f"drawbox={40 * i}:0:40:ih:{c}:t=fill," for i, c in enumerate(colors))
    width, rate = 760, min(fps, Fraction(25, 2))
    while True:
        graph = (
            f"fps={rate},scale={width}:-1:flags=area,split[a][b];"
            f"[a]{swatches}palettegen=max_colors=46[p];[b][p]paletteuse=dither=none"
        )
        _write(path, ["-i", f"file:{video}", "-lavfi", graph])
        if (size := path.stat().st_size) < GIF_BYTES:
            return
        width = int(width * 0.97 * math.sqrt(GIF_BYTES / size))
