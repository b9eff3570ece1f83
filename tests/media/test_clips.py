"""Reading a user's clip: its formats, its geometry, its frame rate and any damage."""

import re
import sys
from fractions import Fraction

import imageio_ffmpeg
import numpy as np
import pytest
from commands import COAST, ffmpeg_says, make_clip, read
from numpy.testing import assert_allclose, assert_array_equal

from pkf._media import clips
from pkf._media.probe import probe


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Côte d'été: 100%.MP4", ["-pix_fmt", "yuv444p"]),
        ("sound.webm", ["-f", "lavfi", "-i", "sine=duration=2"]),
        ("grey.mov", ["-c:v", "png", "-pix_fmt", "gray"]),
        ("alpha.mov", ["-c:v", "qtrle", "-pix_fmt", "argb"]),
        ("-loop.gif", []),
    ],
)
def test_clip_formats(name, options, tmp_path):
    frames, fps = read(make_clip(tmp_path / name, *options))
    assert (frames.shape, fps) == ((24, 47, 65, 3), 20)
    assert frames.std() > 40


def test_clip_geometry(tmp_path):
    flat = make_clip(tmp_path / "flat.mov", "-c:v", "png")
    frames, _ = read(flat)
    part, _ = read(flat, [slice(3, 20), slice(5, None)], slice(4, 9))
    assert_allclose(part, frames[4:9, 3:20, 5:], atol=1)
    ffmpeg_says("-display_rotation", 90, "-i", flat, "-c", "copy", tmp_path / "turned.mov")
    assert_allclose(read(tmp_path / "turned.mov")[0], np.rot90(frames, axes=(1, 2)), atol=1)
    wide = make_clip(tmp_path / "wide.mp4", "-vf", "setsar=2")
    assert read(wide)[0].shape == (24, 47, 130, 3)


def test_a_large_clip_is_scaled_and_cut(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(clips, "MAX_FRAMES", 5)
    source = "testsrc=size=1280x720:rate=30000/1001:duration=0.3"
    frames, fps = read(make_clip(tmp_path / "large.mp4", source=source))
    assert (frames.shape, fps) == ((5, 245, 435, 3), Fraction(30000, 1001))
    assert "cut to 5 frames" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "rate", "options"),
    [
        ("titled.mp4", "30", ["-metadata", "title=Video: lake, 240 fps"]),
        ("thirty.gif", "30", []),
        ("fifteen.gif", "15", []),
        ("ntsc.webm", "30000/1001", []),
        ("slow.mkv", "1/2", []),
        ("raw.h264", "24", []),
        ("xvid.avi", "30", ["-c:v", "libxvid", "-bf", 2]),
        ("program.mpg", "30", ["-c:v", "mpeg2video", "-bf", 2]),
    ],
)
def test_the_frame_rate_is_the_streams_own(name, rate, options, tmp_path):
    source = f"testsrc=size=32x32:rate={rate}"
    clip = make_clip(tmp_path / name, "-frames:v", 60, *options, source=source)
    assert read(clip)[1] == Fraction(rate)


def test_uneven_frames_keep_their_duration(tmp_path):
    options = "-vf", "select=lt(mod(n\\,4)\\,2)", "-fps_mode", "vfr"
    clip = make_clip(tmp_path / "uneven.mkv", *options, source="testsrc=size=32x32:rate=40:d=4")
    assert float(read(clip)[1]) == pytest.approx(20, rel=0.02)


def test_cover_art_is_not_the_clip(tmp_path):
    clip, art = make_clip(tmp_path / "a.mp4"), make_clip(tmp_path / "art.png", "-frames:v", 1)
    both = "-i", art, "-i", clip, "-map", 0, "-map", 1, "-c", "copy"
    ffmpeg_says(*both, tmp_path / "covered.mp4")
    assert_allclose(read(tmp_path / "covered.mp4")[0], read(clip)[0])


def test_a_transport_stream_may_start_between_key_frames(tmp_path):
    source = "testsrc=size=64x48:rate=30:duration=4"
    whole = make_clip(tmp_path / "a.ts", "-c:v", "libx264", "-g", 30, source=source)
    data = whole.read_bytes()
    (tmp_path / "late.ts").write_bytes(data[len(data) // 188 // 3 * 188 :])
    frames, fps = read(tmp_path / "late.ts")
    assert (len(frames), fps) == (60, 30)
    assert_allclose(frames, read(whole)[0][60:])
    assert_allclose(read(tmp_path / "late.ts", span=slice(7, 12))[0], frames[7:12])


@pytest.mark.parametrize("name", ["a.ts", "a.m2ts"])
def test_a_transport_stream_may_start_inside_a_block(name, tmp_path, capsys):
    clip = recording(tmp_path / name)
    whole, data = read(clip)[0], clip.read_bytes()
    clip.write_bytes(data[100:])
    assert_array_equal(read(clip)[0], whole)
    assert not capsys.readouterr().out
    clip.write_bytes(data[100 : 100 + 188 * 192 * 2])  # its size looks whole, but it is torn
    frames = read(clip)[0]
    assert_array_equal(frames, whole[: len(frames)])
    assert "stops abruptly" in capsys.readouterr().out


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a shell script")
def test_an_old_ffmpeg_is_named_as_the_cause(tmp_path, monkeypatch):
    clip, old = recording(tmp_path / "a.mkv"), tmp_path / "ffmpeg"
    rejects = 'case "$*" in *base\\ demux*) echo "Invalid time base: demux" >&2; exit 1;; esac'
    old.write_text(f'#!/bin/sh\n{rejects}\nexec "{imageio_ffmpeg.get_ffmpeg_exe()}" "$@"\n')
    old.chmod(0o755)
    monkeypatch.setattr(imageio_ffmpeg, "get_ffmpeg_exe", lambda: str(old))
    assert len(read(clip)[0]) == 100
    clip.write_bytes(clip.read_bytes()[: clip.stat().st_size * 2 // 3])
    with pytest.raises(RuntimeError, match=rf"this ffmpeg \({re.escape(str(old))}\) is too old"):
        read(clip)


def hable(x):
    return (x * (0.15 * x + 0.05) + 0.004) / (x * (0.15 * x + 0.5) + 0.06) - 0.02 / 0.3


@pytest.mark.parametrize("primaries", ["bt2020", "unknown"])
@pytest.mark.parametrize("transfer", ["arib-std-b67", "smpte2084"])
def test_hdr_is_tone_mapped_or_refused(transfer, primaries, tmp_path, monkeypatch):
    light = np.array([[0.2] * 3, [1] * 3, [2] * 3, [5] * 3, [9] * 3, [2, 0, 0]])  # in 100 cd/m^2
    planes = np.broadcast_to(light.repeat(11, 0).T[[1, 2, 0], None], (3, 9, 66))[..., :65]
    planes.astype("<f4").tofile(tmp_path / "light.raw")
    raw = "-f", "rawvideo", "-pix_fmt", "gbrpf32le", "-s", "65x9", "-i", tmp_path / "light.raw"
    graph = f"zscale=tin=linear:pin=bt709:p=bt2020:t={transfer}:m=bt2020nc:r=tv:npl=100"
    graph += f",format=yuv444p10le,setparams=color_primaries={primaries}"
    ffmpeg_says(*raw, "-vf", graph, "-c:v", "ffv1", hdr := tmp_path / "hdr.mkv")
    found, expected = (
        read(hdr)[0][0, 4, 5::11],
        255 * (hable(light) / hable(10)).clip(0) ** (1 / 2.4),
    )
    assert_allclose(found[:5], expected[:5], atol=2)
    assert found[5, 0] > 8 * found[5, 1:].max()  # red stays red
    monkeypatch.setattr("pkf._media.probe.TO_SDR", ",scale=an_option_it_lacks=1")
    with pytest.raises(ValueError, match=r"is HDR.*export the clip as SDR"):
        read(hdr)


@pytest.mark.skipif(not COAST.exists(), reason="the real clips are not part of the project")
def test_real_hdr_keeps_its_highlights():
    chart, pan = (read(COAST.with_name(name))[0] for name in ("hlg-chart.mp4", "pq-pan.mp4"))
    assert max((clip.max(axis=-1) >= 254).mean() for clip in (chart, pan)) < 0.02
    assert (np.diff(chart[4, 200, [68, 124, 180, 234, 289]].mean(axis=-1)) < -5).all()  # its greys


@pytest.mark.parametrize(
    ("size", "options"),
    [("320x192", []), ("160x96", ["-colorspace", "bt709", "-color_range", "pc"])],
)
def test_a_change_of_size_or_colour_loses_no_frame(size, options, tmp_path):
    parts = [
        make_clip(tmp_path / name, "-c:v", "libx264", *more, source=f"testsrc=s={s}:r=30:d=2")
        for name, s, more in (("a.ts", "160x96", []), ("b.ts", size, options))
    ]
    (both := tmp_path / "both.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    frames, fps = read(both)
    assert (frames.shape, fps) == ((120, 96, 160, 3), 30)
    assert_allclose(frames[:58], read(parts[0])[0][:58])  # the decoder tags two frames too soon
    second = read(parts[1])[0].reshape(60, 96, -1, 160, int(size[:3]) // 160, 3).mean(axis=(2, 4))
    assert np.abs(frames[60:] - second).mean() < 2
    part = read(both, [slice(10, 50), slice(20, 120)], slice(50, 90))[0]
    assert np.abs(part - frames[50:90, 10:50, 20:120].astype(float)).mean() < 1


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
@pytest.mark.parametrize("start", [0.7, 1.6])
def test_a_cut_between_open_groups_is_no_damage(start, suffix, tmp_path):
    options = "-pix_fmt", "yuv420p", "-x264-params", "open-gop=1:keyint=15:scenecut=0"
    whole = make_clip(tmp_path / "a.mp4", *options, source="testsrc2=s=192x96:r=30:d=3")
    ffmpeg_says("-ss", start, "-i", whole, "-c", "copy", cut := tmp_path / f"cut.{suffix}")
    frames, fps = read(cut)
    assert fps == 30
    assert len(frames) >= 90 - 30 * start
    assert_allclose(frames, read(whole)[0][-len(frames) :])
    assert_allclose(read(cut, span=slice(7, 12))[0], frames[7:12])


def test_damage_in_the_first_frames_is_still_damage(tmp_path):
    clip = make_clip(tmp_path / "a.h264", source="testsrc2=s=192x96:r=30:d=1")
    data = bytearray(clip.read_bytes())
    data[1500:1600] = bytes(range(100, 200))
    clip.write_bytes(data)
    with pytest.raises(RuntimeError, match="damaged"):
        read(clip)


def recording(path, *options):
    """100 frames that do not compress well, with a key frame every 25."""
    source = "testsrc2=s=192x96:r=25:d=4,noise=alls=12:allf=t"
    options = *options, "-g", 25, "-sc_threshold", 0, "-threads", 1
    return make_clip(path, "-c:v", "libx264", *options, source=source)


def assert_reads_what_is_left(clip, least, capsys):
    whole, rate = read(clip)
    assert not capsys.readouterr().out
    clip.write_bytes(clip.read_bytes()[: clip.stat().st_size * 2 // 3])
    frames, fps = read(clip)
    assert least <= len(frames) < len(whole)
    assert_array_equal(frames, whole[: len(frames)])
    assert float(fps) == pytest.approx(float(rate), rel=1e-3)
    assert f"last whole frame: {len(frames)} frames" in capsys.readouterr().out
    assert_array_equal(read(clip, span=slice(30, 999))[0], frames[30:])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.ts", []),
        ("a.h264", []),
        ("a.mkv", []),
        ("a.mp4", ["-movflags", "+faststart"]),
        ("a.webm", ["-c:v", "libvpx", "-pix_fmt", "yuv420p", "-b:v", "1M"]),
        ("hevc.ts", ["-c:v", "libx265", "-preset", "ultrafast", "-qp", 20]),
    ],
)
def test_a_recording_that_stops_abruptly(name, options, tmp_path, capsys):
    assert_reads_what_is_left(recording(tmp_path / name, *options), 55, capsys)


@pytest.mark.skipif(not COAST.exists(), reason="the coast clip is not part of the project")
def test_a_real_recording_that_stops_abruptly(tmp_path, capsys):
    ffmpeg_says(
        "-i", COAST, "-t", 4, "-an", "-c:v", "libx264", "-g", 25, "-threads", 1, tmp_path / "a.ts"
    )
    assert_reads_what_is_left(tmp_path / "a.ts", 70, capsys)


@pytest.mark.parametrize(
    ("packet", "sound", "refused"),
    [
        (12, [slice(25, None), slice(50, None)], [slice(0, None), slice(24, 60)]),
        (None, [slice(0, 50), slice(75, None)], [slice(0, None), slice(0, 51), slice(74, None)]),
    ],
)
def test_damage_counts_only_in_the_frames_asked_for(packet, sound, refused, tmp_path, capsys):
    clip = recording(tmp_path / "a.ts")
    whole, data = read(clip)[0], clip.read_bytes()
    if packet is None:  # one in the key frame 50; each key frame begins with its parameter set
        packet = [found.start() for found in re.finditer(b"\0\0\1\x67", data)][2] // 188 + 5
    clip.write_bytes(data[: 188 * packet] + data[188 * (packet + 1) :])
    for span in sound:
        assert_array_equal(read(clip, span=span)[0], whole[span])
    assert not capsys.readouterr().out
    for span in refused:
        with pytest.raises(RuntimeError, match=r"damaged.*--frames"):
            read(clip, span=span)


def test_what_a_container_skips_is_damage(tmp_path):
    clip = make_clip(tmp_path / "a.mkv", "-c:v", "mjpeg", source="testsrc2=s=192x96:d=4")
    data = bytearray(clip.read_bytes())
    cluster = data.index(b"\x1f\x43\xb6\x75", len(data) // 2)
    data[cluster : cluster + 40] = bytes(40)
    clip.write_bytes(data)
    with pytest.raises(RuntimeError, match="damaged"):
        read(clip)


@pytest.mark.skipif(not COAST.exists(), reason="the interlaced clip is not part of the project")
def test_two_fields_are_one_frame():
    frames, fps = read(COAST.with_name("fields.m2ts"))
    assert (len(frames), fps) == (40, 25)


def test_hidden_frames_do_not_count(tmp_path):
    options = "-c:v", "libvpx-vp9", "-pix_fmt", "yuv420p", "-passlogfile", tmp_path / "log"
    source = "testsrc2=s=96x64:r=24000/1001:d=3"
    for number in 1, 2:  # only the second pass makes hidden frames
        packed = make_clip(tmp_path / "packed.webm", *options, "-pass", number, source=source)
    apart = "vp9_superframe_split,setts=ts=max(TS\\,PREV_OUTPTS+1)"
    ffmpeg_says("-i", packed, "-c", "copy", "-bsf:v", apart, clip := tmp_path / "apart.nut")
    frames, fps = read(clip)
    assert len({packet.shown for packet in probe(clip).packets}) > len(frames) + 2
    assert float(fps) == pytest.approx(24000 / 1001, rel=1e-3)  # the stamps are in ms


def test_an_unused_fourth_byte_is_not_transparency(tmp_path):
    def clip(name, alpha):
        graph = f"format=rgba,geq=r='r(X,Y)':g='g(X,Y)':b='b(X,Y)':a='{alpha}'"
        return make_clip(tmp_path / name, "-vf", graph, "-c:v", "rawvideo", "-pix_fmt", "bgra")

    opaque = read(clip("opaque.avi", 255))[0]
    assert opaque.std() > 40
    assert_array_equal(read(clip("unused.avi", 0))[0], opaque)
    fade_in = read(clip("late.avi", "255*gte(N,5)"))[0]
    assert not fade_in[:5].any()
    assert_array_equal(fade_in[5:], opaque[5:])


def test_frames_that_an_edit_list_drops_do_not_count(tmp_path):
    slow_at_first = "-vf", "select=gte(n\\,60)+not(mod(n\\,3))", "-fps_mode", "vfr", "-g", 999
    whole = make_clip(tmp_path / "a.mp4", *slow_at_first, source="testsrc=s=64x48:r=30:d=4")
    ffmpeg_says("-ss", 2, "-i", whole, "-t", 1.5, "-c", "copy", tmp_path / "cut.mp4")
    assert read(tmp_path / "cut.mp4")[1] == 30


@pytest.mark.parametrize(("suffix", "main"), [("mkv", "64x48"), ("mp4", "16x12"), ("ts", "64x48")])
def test_the_default_stream_wins_or_else_the_largest(suffix, main, tmp_path):
    second = "-f", "lavfi", "-i", f"testsrc=s={main}:r=30:d=1", "-map", 0, "-map", 1
    marks = "-disposition:v:0", 0, "-disposition:v:1", "default"  # a transport stream has none
    clip = make_clip(tmp_path / f"a.{suffix}", *second, *marks, source="testsrc=s=32x24:r=25:d=1")
    frames, fps = read(clip)
    assert (f"{frames.shape[2]}x{frames.shape[1]}", fps) == (main, 30)


@pytest.mark.parametrize("codec", ["libvpx", "libvpx-vp9"])
def test_transparency_in_webm_is_black(codec, tmp_path):
    source = "color=white:s=64x48:d=0.2,format=rgba,geq=r=255:g=255:b=255:a='255*gt(X,31)'"
    options = "-c:v", codec, "-auto-alt-ref", 0, "-pix_fmt", "yuva420p"
    frames = read(make_clip(tmp_path / "a.webm", *options, source=source))[0]
    assert frames[:, :, :30].max() < 5 < 250 < frames[:, :, 34:].min()
