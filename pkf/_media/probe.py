"""Finding out what a clip holds, before it is read."""

import re
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from . import ffmpeg

NO_STAMP = -(2**63)
TO_SDR = ",scale=out_primaries=bt709:out_transfer=bt709"


class Facts(NamedTuple):
    """About the clip's first moving picture."""

    stream: str  # as ffmpeg names it
    width: int  # when upright
    height: int
    aspect: float  # of a pixel
    fps: Fraction
    to_sdr: str  # the end of a filter graph, for HDR
    harmless: list[str]  # complaints about frames before the first one that decodes


def _run(path: Path, options: str) -> tuple[bytes, list[str]]:
    """As much as can be read, and the messages: damage counts only in the frames that are used."""
    with ffmpeg.running(None, *ffmpeg.source(path), *options.split(), "-") as process:
        output = process.stdout.read()
    return output, process.said


def _frame_rate(stamps: set[int], tick: Fraction, declared: Fraction) -> Fraction:
    """The mean rate of the frames' own time stamps; a round one if they fit that to one tick."""
    if NO_STAMP in stamps or len(stamps) < 2:  # only a constant rate can do without stamps
        return declared
    gaps, span = len(stamps) - 1, (max(stamps) - min(stamps)) * tick
    whole = Fraction(max(1, round(gaps / span)))
    for rate in declared, whole, whole * 1000 / 1001:
        if abs(gaps / rate - span) < tick:
            return rate
    return (gaps / span).limit_denominator(1001)


def probe(path: Path) -> Facts:
    """From a listing of the clip's packets, and from its first frame."""
    if not path.is_file():
        raise ValueError(f"the clip {path} is not a file")
    listing = _run(path, "-map 0:v -c copy -copyinkf -f framecrc")[0].decode()
    ticks = re.findall(r"^#tb \d+: (\d+/\d+)", listing, re.M)
    streams = [
        re.findall(rf"^{i}, *-?\d+, *(-?\d+),(.*)", listing, re.M) for i in range(len(ticks))
    ]
    i = next((i for i, packets in enumerate(streams) if len(packets) > 1), 0)  # not cover art

    first = f"-map 0:v:{i} -frames:v 1 -pix_fmt gray -f yuv4mpegpipe -vf showinfo"
    frame, said = _run(path, f"-v repeat+info {first}")
    header = re.match(rb"YUV4MPEG2 W(\d+) H(\d+) F(\d+):(\d+) \S+ A(\d+):(\d+)", frame)
    if not header:
        raise ValueError(f"the clip {path} is damaged, or is not a video")
    width, height, frames, seconds, across, down = map(int, header.groups())
    hdr = any(re.match(r"color_range:.* color_trc:(smpte2084|arib-std-b67)", line) for line in said)
    if hdr and not _run(path, f"{first}{TO_SDR}")[0]:
        raise ValueError(
            f"the clip {path} is HDR, which this ffmpeg cannot convert: upgrade imageio-ffmpeg, "
            "or export the clip as SDR"
        )
    packets, fps = streams[i] if streams else [], Fraction(frames, seconds)
    key = next((j for j, (_, flags) in enumerate(packets) if "F=0x0" not in flags), 0)
    if packets:  # those before the first key frame do not decode
        fps = _frame_rate({int(stamp) for stamp, _ in packets[key:]}, Fraction(ticks[i]), fps)
    aspect = across / down if across else 1
    return Facts(f"0:v:{i}", width, height, aspect, fps, TO_SDR * hdr, said if key else [])
