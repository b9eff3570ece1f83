"""Finding out what a clip holds, before it is read."""

import re
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import NamedTuple

from . import ffmpeg

NO_STAMP = -(2**63)
KEY, DISCARD = 1, 4  # a packet's flags
# The bytes in a transport stream's blocks, and how far before its end each has the byte SYNC.
BLOCKS, SYNC = {188: 188, 192: 188, 204: 204}, 0x47
WITH_ALPHA = {"vp8": "libvpx", "vp9": "libvpx-vp9"}  # ffmpeg's own decoders ignore transparency
# To linear light, Hable's tone curve for the highlights, and back to BT.709.
TO_SDR = (
    ",format=gbrp16le,zscale=pin={}:p=bt709:t=linear:npl=100,format=gbrpf32le"
    ",tonemap=hable:desat=0,zscale=t=bt709,format=gbrp"
)


class Packet(NamedTuple):
    """A piece of the stream, usually one frame. Its times are in ticks."""

    decoded: int
    shown: int
    flags: int


class ClipInfo(NamedTuple):
    """About the clip's main moving picture."""

    source: list[str]  # the arguments that open it
    width: int  # when upright
    height: int
    aspect: float  # of a pixel
    fps: Fraction
    to_sdr: str  # the end of a filter graph, for HDR
    harmless: list[str]  # complaints about frames from before the clip was cut
    packets: list[Packet]
    tick: Fraction  # in seconds
    torn: bool  # whether it is a transport stream that ends inside one of its blocks


def run(source: list[str], options: str) -> tuple[bytes, list[str]]:
    """ffmpeg's output, as far as it can read the clip, and its messages."""
    with ffmpeg.running(None, *source, *options.split(), "-") as process:
        output = process.stdout.read()
    return output, process.messages


def _packets(listing: str, i: int) -> list[Packet]:
    """The packets of stream i, from ffmpeg's framecrc listing."""
    rows = re.findall(rf"^{i}, *(-?\d+), *(-?\d+),(?:.* F=(0x\w+))?", listing, re.M)
    return [Packet(int(dts), int(pts), int(flags or "1", 16)) for dts, pts, flags in rows]


def frame_stamps(source: list[str], frames: int) -> list[int]:
    """When each of the first frames is shown, in the packets' ticks. Old ffmpegs give none."""
    as_they_are = "-fps_mode passthrough -enc_time_base demux"
    listing, _ = run(source, f"-frames:v {frames} {as_they_are} -s 2x2 -f framecrc")
    return [frame.shown for frame in _packets(listing.decode(), 0)]


def has_hole(stamps: list[int]) -> bool:
    """Whether one of some evenly spaced stamps seems to be missing."""
    gaps = [later - earlier for earlier, later in pairwise(stamps)]
    return bool(gaps) and max(gaps) > 1.5 * median(gaps)


def _ends_with_a_block(path: Path) -> bool:
    """Whether a transport stream ends with a whole block.

    Its size does not tell, as it may begin inside one.
    """
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 4 * max(BLOCKS)))
        tail = file.read()
    return any(set(tail[-back::-size]) == {SYNC} for size, back in BLOCKS.items())


def _frame_rate(
    packets: list[Packet], frames: list[int], tick: Fraction, declared: Fraction
) -> Fraction:
    """The mean rate of the packets' time stamps; a round one if they fit that to one tick.

    A packet may hold one field, or a hidden frame. If the first `frames` show that, their own
    stamps count. A cut leaves holes among the frames shown before the first packet, or after the
    last is decoded.
    """
    first, last = packets[0].shown, packets[-1].decoded
    stamps = {packet.shown for packet in packets if not packet.flags & DISCARD}
    if NO_STAMP in stamps:  # only a constant rate can do without stamps
        return declared
    if frames and not has_hole(frames):  # or it is damage that leaves packets without frames
        among = [stamp for stamp in stamps if frames[0] <= stamp <= frames[-1]]
        stamps = set(frames) if len(among) > len(frames) else stamps
    whole_run = {stamp for stamp in stamps if first <= stamp <= last}
    if len(whole_run) < 2:
        return declared
    gaps, span = len(whole_run) - 1, (max(whole_run) - min(whole_run)) * tick
    whole = Fraction(max(1, round(gaps / span)))
    for rate in declared, whole, whole * 1000 / 1001:
        if abs(gaps / rate - span) < tick:
            return rate
    return (gaps / span).limit_denominator(1001)


def probe(path: Path) -> ClipInfo:
    """What a clip holds, from a listing of its packets and from its first frames."""
    if not path.is_file():
        raise ValueError(f"the clip {path} is not a file")
    damaged = ValueError(f"the clip {path} is damaged, or is not a video")
    output, messages = run(ffmpeg.source(path), "-v info -map 0:v -c copy -copyinkf -f framecrc")
    listing, report = output.decode(), "\n".join(messages)
    streams = []
    for number, i in re.findall(r"^Stream #0:(\d+) -> #0:(\d+)", report, re.M):
        about = re.findall(rf"^Stream #0:{number}\b.*?Video: (.*?)^(?=Stream)", report, re.M | re.S)
        form = re.findall(rf"^#tb {i}: (\S+).*?^#dimensions {i}: (\d+)x(\d+)", listing, re.M | re.S)
        if about and form and (packets := _packets(listing, i)):
            tick, w, h = form[0]  # cover art comes last; then the file's choice, then the largest
            rank = len(packets) > 1, "(default)" in about[0].split("\n")[0], int(w) * int(h)
            streams.append((rank, number, about[0], Fraction(tick), packets))
    if not streams:
        raise damaged
    _, number, about, tick, packets = max(streams, key=lambda stream: stream[0])
    decoder = re.search(r"^alpha_mode *: 1", about, re.I | re.M) and WITH_ALPHA.get(about[:3])
    source = [f"-c:{number}", decoder] if decoder else []
    source += [*ffmpeg.source(path), "-map", f"0:{number}"]

    first = "-frames:v 1 -pix_fmt gray -f yuv4mpegpipe -vf showinfo"
    frame, messages = run(source, f"-v repeat+info {first}")
    if not (header := re.match(rb"YUV4MPEG2 W(\d+) H(\d+) F(\d+):(\d+) \S+ A(\d+):(\d+)", frame)):
        raise damaged
    width, height, frames, seconds, across, down = map(int, header.groups())
    tags = r"^color_range:.* color_primaries:(\S+) color_trc:(?:smpte2084|arib-std-b67)"
    hdr = re.search(tags, "\n".join(messages), re.M)
    to_sdr = TO_SDR.format("bt2020" if hdr[1] == "unknown" else "input") if hdr else ""
    if hdr and not run(source, f"{first}{to_sdr}")[0]:
        raise ValueError(
            f"the clip {path} is HDR, which this ffmpeg cannot convert: upgrade imageio-ffmpeg, "
            "or export the clip as SDR"
        )

    # Frames before the first key frame do not decode. The next few may name frames before the cut.
    key = next((j for j, packet in enumerate(packets) if packet.flags & KEY), 0)
    early = run(source, "-frames:v 16 -f null")[1]
    harmless = [line for line in early if re.search("mmco|reference|POC", line)]
    if key:
        harmless += messages
    fps = _frame_rate(packets[key:], frame_stamps(source, 100), tick, Fraction(frames, seconds))
    torn = "Input #0, mpegts" in report and not _ends_with_a_block(path)
    aspect = across / down if across else 1
    return ClipInfo(source, width, height, aspect, fps, to_sdr, harmless, packets, tick, torn)
