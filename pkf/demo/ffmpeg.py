"""Reading clips and writing videos, with the ffmpeg that imageio ships.

imageio's own reader and writer do not report a damaged input or a failed encoding.
"""

import math
import re
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any

import imageio_ffmpeg
import numpy as np

from .._numerics.linalg import Array

MAX_FRAMES = 750  # with MAX_PIXELS, this keeps the four films of the comparison under 1 GB
MAX_PIXELS = 416 * 256
MAX_SIDE = 512
GIF_BYTES = 3_000_000


@contextmanager
def _ffmpeg(failure: str, *arguments: Any) -> Iterator[Any]:
    """The running process. If it complains, `failure` and its first complaint are raised."""
    command = [
        imageio_ffmpeg.get_ffmpeg_exe(),
        "-nostdin",
        "-y",
        "-v",
        "error",
        *map(str, arguments),
    ]
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log
        )
        try:
            with suppress(BrokenPipeError):  # the log says why
                yield process
            process.communicate()
        except BaseException:
            process.kill()
            process.communicate()
            raise
        log.seek(0)
        complaints = log.read().decode(errors="replace").splitlines()
    if process.returncode or complaints:
        cause = re.sub(r"\[.*?\] *", "", complaints[0]) if complaints else "ffmpeg stopped"
        raise RuntimeError(f"{failure} ({cause.strip()})")


def _source(path: Path) -> list[str]:
    """Whatever the name or the content says, only local files are opened."""
    return ["-protocol_whitelist", "file", "-i", f"file:{path.resolve()}"]


def write_video(path: Path, frames: Iterable[Array], fps: Fraction) -> None:
    """H.264 in yuv420p, which browsers play, from RGBA frames of an even size."""
    frames = iter(frames)
    first = next(frames)
    size = f"{first.shape[1]}x{first.shape[0]}"
    with _ffmpeg(
        f"cannot write {path.name}",
        *f"-f rawvideo -pix_fmt rgba -s {size} -r {fps} -i - -c:v libx264 -preset veryfast".split(),
        *["-crf", "19", "-pix_fmt", "yuv420p", "-colorspace", "smpte170m"],
        *["-movflags", "+faststart", f"file:{path}"],
    ) as process:
        for frame in chain([first], frames):
            process.stdin.write(frame.data)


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
        with _ffmpeg(f"cannot write {path.name}", *_source(video), "-lavfi", graph, f"file:{path}"):
            pass
        if (size := path.stat().st_size) < GIF_BYTES:
            return
        width = int(width * 0.97 * math.sqrt(GIF_BYTES / size))


def _probe(path: Path) -> tuple[int, int, float, Fraction]:
    """The upright width and height, the pixels' aspect ratio, and the frame rate."""
    if not path.is_file():
        raise ValueError(f"--clip {path} is not a file")
    first = ["-map", "0:v:0", "-frames:v", "1", "-pix_fmt", "gray", "-f", "yuv4mpegpipe", "-"]
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-nostdin", *_source(path), *first]
    probe = subprocess.run(command, capture_output=True, check=False)
    header = re.match(rb"YUV4MPEG2 W(\d+) H(\d+) F(\d+):(\d+) \S+ A(\d+):(\d+)", probe.stdout)
    if not header:
        raise ValueError(f"--clip {path} is damaged, or is not a video")
    width, height, ticks, seconds, across, down = map(int, header.groups())
    fps = Fraction(ticks, seconds)
    # That rate is exact for evenly spaced frames. For others, the mean rate keeps the duration.
    mean = re.search(rb"Video: .*?, ([\d.]+) fps", probe.stderr)
    if mean and abs(float(mean[1]) - fps) > 0.005:
        fps = Fraction(mean[1].decode())
    return width, height, across / down if across else 1, fps


def read_clip(path: Path, crop: list[slice] | None, span: slice) -> tuple[Array, Fraction]:
    """(frames, height, width, 3) bytes with square pixels, scaled as read, and their rate."""
    width, height, aspect, fps = _probe(path)
    edges = []
    for part, size in zip(crop or [slice(0, None)] * 2, (height, width), strict=True):
        if not part.start < (part.stop or size) <= size:
            raise ValueError(f"--crop leaves the picture: it has {height} rows, {width} columns")
        edges += [part.start, (part.stop or size) - part.start]
    top, height, left, width = edges
    shown = width * aspect
    scale = min(1, math.sqrt(MAX_PIXELS / (shown * height)), MAX_SIDE / max(shown, height))
    w, h = max(2, round(shown * scale)), max(2, round(height * scale))
    wanted = min(MAX_FRAMES + 1, (span.stop or math.inf) - span.start)
    graph = (
        f"trim=start_frame={span.start},setpts=PTS-STARTPTS,"
        f"crop={width}:{height}:{left}:{top}:exact=1,scale={w}:{h}:flags=area"
    )
    frames = np.empty((wanted, h, w, 3), np.uint8)
    count = 0
    with _ffmpeg(
        f"--clip {path} is damaged",
        *["-r", "25", *_source(path)],  # numbers the frames evenly, so none is dropped or repeated
        *f"-map 0:v:0 -vf {graph} -frames:v {wanted} -pix_fmt rgba -f rawvideo -".split(),
    ) as process:
        while len(data := process.stdout.read(4 * w * h)) == 4 * w * h:
            rgba = np.frombuffer(data, np.uint8).reshape(h, w, 4).astype(np.uint16)
            frames[count] = rgba[..., :3] * rgba[..., 3:] // 255  # transparency shows as black
            count += 1
    if count > MAX_FRAMES:
        count = MAX_FRAMES
        print(f"The clip is cut to {count} frames ({float(count / fps):.1f} s); see --frames.")
    return frames[:count], fps
