"""When ffmpeg complains about a clip: whether the frames that were read are whole all the same.

Its messages name no frame. So the packets before some point are decoded, and then those before a
later one. What it says only the second time is about the packets between.
"""

import re
from collections import Counter

import imageio_ffmpeg

from .probe import KEY, NO_STAMP, ClipInfo, Packet, frame_stamps, has_hole, run

ENDS_EARLY = "ended prematurely|partial file"  # how containers report it


def _complaints(facts: ClipInfo, packets: int) -> Counter[str]:
    """ffmpeg's messages when only the first `packets` are decoded. It reads the whole container."""
    only_those = ["-bsf:v", f"noise=drop=gte(n\\,{packets})"]
    _, messages = run([*only_those, *facts.source], "-fps_mode passthrough -f null")
    return Counter(line for line in messages if line not in facts.harmless)


def _shown(packet: Packet, delay: int = 0) -> int:
    """When a packet is shown. If it does not say, take it to be `delay` after its decoding."""
    return packet.decoded + delay if packet.shown == NO_STAMP else packet.shown


def _needed(packets: list[Packet], first: int, last: int) -> range:
    """The packets that the frames between two stamps are made from: a key frame, and on."""
    delay = -packets[0].decoded
    keys = [i for i, p in enumerate(packets) if p.flags & KEY and _shown(p, delay) <= first]
    used = [i for i, p in enumerate(packets) if _shown(p) <= last]
    return range(max(keys, default=0), max(used, default=0) + 1)


def whole_frames(facts: ClipInfo, start: int, wanted: int, count: int) -> tuple[int, bool] | None:
    """How many of the `count` frames to keep, and whether the recording stops abruptly after them.

    They were read from frame `start` on, for the `wanted` ones. It is None if one is damaged.
    """
    stamps = frame_stamps(facts.source, start + wanted)
    if count and not stamps:  # ffmpeg 5.1 rejects the option that lists them
        raise RuntimeError(
            f"this ffmpeg ({imageio_ffmpeg.get_ffmpeg_exe()}) is too old to tell which frames are "
            "whole in a clip that it complains about: upgrade imageio-ffmpeg, or set "
            "IMAGEIO_FFMPEG_EXE to ffmpeg 7 or later"
        )
    stamps = stamps[start:]
    if not 0 < count == len(stamps):
        return None
    packets, last = facts.packets, facts.packets[-1]
    needed = _needed(packets, stamps[0], stamps[-1])
    stop = len(packets) if count < wanted else needed.stop
    before = _complaints(facts, needed.start)
    inside = _complaints(facts, min(stop, len(packets) - 1))
    if inside - before:
        return None
    # A container skips what it cannot read, and the decoder may not notice.
    container = _complaints(facts, 0) if needed.start else before
    ends_early = [line for line in container if re.search(ENDS_EARLY, line)]
    decoded = [packet.decoded for packet in packets[needed.start : stop]]
    if len(container) > len(ends_early) and has_hole(decoded):
        return None
    if stop < len(packets):
        return count, False

    last_is_torn = facts.torn or bool(_complaints(facts, stop) - inside)
    if not (last_is_torn or ends_early):
        return count, False
    # The frames from the last packet's on may be torn, or have others missing between them.
    end = _shown(last) - 0.75 / (facts.fps * facts.tick)  # it may be a frame's second field
    end = end if last_is_torn else max(end, last.decoded)
    return sum(stamp <= end for stamp in stamps), True
