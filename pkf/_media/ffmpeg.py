"""Running the ffmpeg that imageio ships, and writing videos with it.

imageio's own reader and writer do not report a damaged input or a failed encoding.
"""

import errno
import math
import os
import re
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any

import imageio_ffmpeg
import numpy as np

from .._numerics.linalg import Array

GIF_BYTES = 3_000_000


def _crashed(status: int, messages: list[str]) -> bool:
    """Whether an exit status is that of a crash: directly, through a shell, or in Windows' way."""
    if 126 <= status <= 143:  # a shell's, unless it is 256 less an errno that ffmpeg has reported
        return not any(os.strerror(256 - status) in line for line in messages)
    return status < 0 or status >> 28 == 0xC or (status != 0 and not messages)


@contextmanager
def running(failure: str | None, *arguments: Any) -> Iterator[Any]:
    """Run ffmpeg, and yield its process. Afterwards the process's `messages` holds what it said.

    If `failure` is given and ffmpeg says anything, RuntimeError is raised with that text and the
    first message.
    """
    program = imageio_ffmpeg.get_ffmpeg_exe()
    command = [program, "-nostdin", "-y", "-v", "repeat+error", *map(str, arguments)]
    with tempfile.TemporaryFile() as log:
        process: Any = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log
        )
        try:
            try:
                yield process
            except OSError as error:  # a closed pipe is EINVAL on Windows. The log says why.
                if error.errno not in (errno.EPIPE, errno.EINVAL) or error.filename:
                    raise
            process.communicate()
        except BaseException:
            process.kill()
            process.communicate()
            raise
        log.seek(0)
        lines = log.read().decode(errors="replace").splitlines()
    process.messages = [re.sub(r"\[.*?\] *", "", line).strip() for line in lines]
    if _crashed(process.returncode, lines):
        raise RuntimeError(
            f"ffmpeg itself stopped (status {process.returncode}, {program}). It may have been "
            f"killed, as when memory runs out, or the disk of {tempfile.gettempdir()} may be full. "
            "If not, reinstall imageio-ffmpeg, or set IMAGEIO_FFMPEG_EXE to another ffmpeg"
        )
    if failure and process.messages:
        raise RuntimeError(f"{failure} ({process.messages[0]})")


def source(path: Path) -> list[str]:
    """ffmpeg's arguments to read a clip. Whatever the clip says, only local files are opened."""
    return ["-protocol_whitelist", "file", "-i", f"file:{path.resolve()}"]


def write_video(path: Path, frames: Iterable[Array], fps: Fraction) -> None:
    """H.264 in yuv420p, which browsers play, from RGB or RGBA frames.

    That format needs an even size, so an odd one repeats its last row or column.
    """
    frames = iter(frames)
    first = next(frames)
    height, width, channels = first.shape
    margins = (0, height % 2), (0, width % 2), (0, 0)
    size, kind = f"{width + width % 2}x{height + height % 2}", "rgba" if channels == 4 else "rgb24"
    with running(
        f"cannot write {path.name}",
        *f"-f rawvideo -pix_fmt {kind} -s {size} -r {fps} -i - -c:v libx264".split(),
        *["-preset", "veryfast", "-crf", "19", "-pix_fmt", "yuv420p", "-colorspace", "smpte170m"],
        *["-movflags", "+faststart", f"file:{path}"],
    ) as process:
        for frame in chain([first], frames):
            process.stdin.write(np.pad(frame, margins, "edge").data)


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
        with running(f"cannot write {path.name}", *source(video), "-lavfi", graph, f"file:{path}"):
            pass
        if (size := path.stat().st_size) < GIF_BYTES:
            return
        width = int(width * 0.97 * math.sqrt(GIF_BYTES / size))
