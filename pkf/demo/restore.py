"""The user's clip, restored live from small pictures by a scene learned from earlier frames."""

import math
from argparse import Namespace
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import pkf

from .._media import clips, drawing, ffmpeg
from .._numerics.linalg import Array
from .._report import with_progress
from .._video.learning import LEAST_FRAMES
from . import measures
from .video_figures import VideoComparison

SHOWN_METHODS = "kalman", "framewise", "pkf"


def _split(count: int, args: Namespace) -> range:
    """The frames to learn from."""
    least = LEAST_FRAMES + 2 if args.learn else 2 * LEAST_FRAMES
    clips.require_frames(count, least, clips.name(args.clip, args.frames))
    learn = range(count)[args.learn or slice(count // 2)]
    if learn.stop > count - 2:
        raise ValueError(f"--learn must leave 2 or more of the {count} frames after it, to restore")
    clips.require_frames(len(learn), LEAST_FRAMES, "--learn")
    return learn


def run(args: Namespace, folder: Path) -> list[Figure]:
    """Write the restored video, the comparison, a contact sheet and the numbers."""
    span = args.frames or slice(0, None)
    frames, fps = clips.read(args.clip, args.crop, span, clips.FULL)
    learn = _split(len(frames), args)
    known, truth = frames[learn.start : learn.stop], frames[learn.stop :]
    outage, lost = measures.losses(args, len(truth))
    clips.require_motion(known, args.clip)
    scene = pkf.learn_scene(known, args.cell, args.noise)
    small = scene.observe(truth, rng=args.seed)
    (height, width, _), (rows, columns) = scene.shape, scene.grid
    note = (
        f"The model was learned from {len(known)} earlier frames, and has never seen these. "
        f"It gets {columns} x {rows} pixels for {width} x {height}; the fine detail is invented."
    )
    print(f"Restore: {len(truth)} frames, seed {args.seed}\n{note}")

    excess = max(
        math.sqrt(height * width / clips.PANEL.pixels), max(height, width) / clips.PANEL.side
    )
    factor, curves = min(math.ceil(excess), height, width), []
    size = height // factor, width // factor
    films = np.empty((len(truth), 1 + len(SHOWN_METHODS), *size, 3), np.uint8)

    def restored() -> Iterator[Array]:
        """The PKF's frames. All are measured at full size, and kept at that of a panel."""
        streams, last = [scene.stream(method, args.seed) for method in SHOWN_METHODS], None
        for k in with_progress(range(len(truth)), "restoring"):
            now = [truth[k], *(live.step(None if lost[k] else small[k]) for live in streams)]
            curves.append(list(map(measures.measure, now, [truth[k]] * len(now), last or now)))
            films[k], last = [drawing.shrink(picture, factor) for picture in now], now
            yield now[-1]

    if args.no_video:
        deque(restored(), maxlen=0)
    else:
        ffmpeg.write_video(folder / "restored.mp4", restored(), fps)

    def panels(k: int) -> list[Array | None]:
        return [films[k, 0], None if lost[k] else drawing.as_bytes(small[k]), *films[k, 1:]]

    facts = {"scene": args.clip.name, "first_frame": span.start, "size": [height, width]}
    facts |= {"learn": [learn.start, learn.stop], "cell": args.cell}
    story = VideoComparison(np.array(curves), outage, fps, note, panels)
    return measures.publish(story, facts, args, folder)
