"""Running the demos, and making and inspecting clips."""

import json
import subprocess
from pathlib import Path

import imageio_ffmpeg

from pkf._media import clips
from pkf.demo.cli import main

COAST = Path(__file__).parents[3] / "shared/data/island-coast.webm"


def run(out, *argv):
    main([*map(str, argv), "--out", str(out)])
    return json.loads((out / "results.json").read_text())


def ffmpeg_says(*arguments):
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-y", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, check=True).stderr.decode(errors="replace")


def describe(path):
    return ffmpeg_says("-i", f"file:{path}", "-f", "null", "-")


def make_clip(path, *options, source="testsrc=size=65x47:rate=20:duration=1.2"):
    ffmpeg_says("-f", "lavfi", "-i", source, *options, f"file:{path}")
    return path


def read(path, crop=None, span=slice(0, None)):
    return clips.read(path, crop, span)
