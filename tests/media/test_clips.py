"""Reading a user's clip: its formats, its geometry and its frame rate."""

import select
import socket
from fractions import Fraction

import numpy as np
import pytest
from commands import COAST, ffmpeg_says, make_clip, read
from numpy.testing import assert_allclose, assert_array_equal

from pkf._media import clips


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
    assert (frames.shape, fps) == ((5, 245, 435, 3), Fraction("29.97"))
    assert "cut to 5 frames" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "rate", "options"),
    [
        ("titled.mp4", "30", ["-metadata", "title=Video: lake, 240 fps"]),
        ("ntsc.webm", "30000/1001", []),
        ("slow.mkv", "1/2", []),
        ("xvid.avi", "30", ["-c:v", "libxvid", "-bf", 2]),
        ("program.mpg", "30", ["-c:v", "mpeg2video", "-bf", 2]),
    ],
)
def test_the_frame_rate_is_the_streams_own(name, rate, options, tmp_path):
    source = f"testsrc=size=32x32:rate={rate}"
    clip = make_clip(tmp_path / name, "-frames:v", 60, *options, source=source)
    assert read(clip)[1] == round(Fraction(rate), 2)  # as ffmpeg prints it


def test_cover_art_is_not_the_clip(tmp_path):
    clip, art = make_clip(tmp_path / "a.mp4"), make_clip(tmp_path / "art.png", "-frames:v", 1)
    both = "-i", art, "-i", clip, "-map", 0, "-map", 1, "-c", "copy"
    ffmpeg_says(*both, "-disposition:v:0", "attached_pic", tmp_path / "covered.mp4")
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
    monkeypatch.setattr("pkf._media.clips.TO_SDR", ",scale=an_option_it_lacks=1")
    with pytest.raises(ValueError, match="ffmpeg cannot read"):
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


def recording(path, *options):
    """100 frames that do not compress well, with a key frame every 25."""
    source = "testsrc2=s=192x96:r=25:d=4,noise=alls=12:allf=t"
    options = *options, "-g", 25, "-sc_threshold", 0, "-threads", 1
    return make_clip(path, "-c:v", "libx264", *options, source=source)


@pytest.mark.skipif(not COAST.exists(), reason="the interlaced clip is not part of the project")
def test_two_fields_are_one_frame():
    frames, fps = read(COAST.with_name("fields.m2ts"))
    assert (len(frames), fps) == (40, 25)


def test_a_recording_that_stops_abruptly_is_read_as_far_as_it_goes(tmp_path):
    whole = read(clip := recording(tmp_path / "a.mkv"))[0]
    clip.write_bytes(clip.read_bytes()[: clip.stat().st_size * 2 // 3])
    frames = read(clip)[0]
    assert 55 < len(frames) < 100
    assert_array_equal(frames[:55], whole[:55])


def test_a_playlist_opens_only_local_files(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.ts"
        lines = "#EXTM3U", "#EXT-X-TARGETDURATION:1", "#EXTINF:1,", url, "#EXT-X-ENDLIST"
        (tmp_path / "a.m3u8").write_text("\n".join(lines))
        with pytest.raises(ValueError, match="ffmpeg cannot read"):
            read(tmp_path / "a.m3u8")
        assert not select.select([server], [], [], 0)[0]
