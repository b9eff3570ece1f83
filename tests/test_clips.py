"""The user's clip: reading it, the two commands that take it, and keeping it safe."""

import os
import re
import sys
from fractions import Fraction
from pathlib import Path

import imageio.v3 as iio
import imageio_ffmpeg
import numpy as np
import pytest
from commands import describe, ffmpeg_says, make_clip, run
from numpy.testing import assert_allclose

import pkf
from pkf._media import clips, ffmpeg

COAST = Path(__file__).parents[2] / "shared/data/island-coast.webm"
commands = pytest.mark.parametrize("command", [["video", "--clip"], ["restore"]])


def read(path, crop=None, span=slice(0, None)):
    return clips.read(path, crop, span)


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


def test_a_clip_end_to_end(tmp_path, capsys):
    clip = make_clip(tmp_path / "tall.mp4", source="testsrc=size=47x65:rate=15:duration=1.6")
    options = ["--outage", "none", "--loss", 0.2, "--realism", 0]
    filters = run(tmp_path, "video", "--clip", clip, *options)["filters"]
    assert re.search(r"fitted to the clip.*restore CLIP", capsys.readouterr().out, re.S)
    assert filters["pkf_total"] == filters["kalman"]
    assert filters["kalman"]["outside_outage"]["psnr"] > 25
    assert "15 fps" in describe(tmp_path / "comparison.mp4")


def test_bad_clips_and_options_are_one_line(tmp_path):
    good = make_clip(tmp_path / "good.webm", source="testsrc=size=64x48:duration=4")
    (tmp_path / "cut.webm").write_bytes(good.read_bytes()[: good.stat().st_size * 2 // 3])
    (tmp_path / "text.mp4").write_text("not a video")
    make_clip(tmp_path / "still.mp4", source="smptebars=size=64x48:duration=1")
    for name, options, message in [
        ("absent.mp4", [], "not a file"),
        ("text.mp4", [], "damaged"),
        ("cut.webm", [], "damaged"),
        ("still.mp4", [], "motionless"),
        ("good.webm", ["--frames", "3:6"], "too short"),
        ("good.webm", ["--frames", "500:"], "too short"),
        ("good.webm", ["--components", "80"], "too few"),
        ("good.webm", ["--crop", "0:49,0:9"], "--crop leaves the picture"),
        ("good.webm", ["--outage", "100:"], "--outage starts"),
    ]:
        with pytest.raises(SystemExit, match=rf"\Apkf-demo: [^\n]*{message}[^\n]*\Z"):
            run(tmp_path / "out", "video", "--clip", tmp_path / name, *options)


def test_a_failed_encoding_is_an_error(tmp_path):
    with pytest.raises(RuntimeError, match="cannot write"):
        ffmpeg.write_video(tmp_path / "absent/a.mp4", np.zeros((99, 64, 64, 4), np.uint8), 25)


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


@pytest.mark.parametrize("transfer", ["arib-std-b67", "smpte2084"])
def test_hdr_is_converted_or_refused(transfer, tmp_path, monkeypatch):
    tags = "setparams=color_primaries=bt709:color_trc=bt709:colorspace=bt709"
    sdr = make_clip(
        tmp_path / "sdr.mkv", "-frames:v", 2, "-vf", f"scale=64:48,format=yuv420p,{tags}"
    )
    to_hdr = f"zscale=p=bt2020:t={transfer}:m=bt2020nc:npl=203,format=yuv420p10le"
    ffmpeg_says("-i", sdr, "-vf", to_hdr, "-c:v", "ffv1", hdr := tmp_path / "hdr.mkv")
    try:
        frames = read(hdr)[0]
    except ValueError as error:  # an older ffmpeg
        assert "is HDR" in str(error)
    else:
        with monkeypatch.context() as patch:
            patch.setattr("pkf._media.probe.TO_SDR", "")
            washed, truth = read(hdr)[0], read(sdr)[0].astype(float)
        assert 1.25 * washed.std() < frames.std() < 1.05 * truth.std()
    monkeypatch.setattr("pkf._media.probe.TO_SDR", ",scale=an_option_it_lacks=1")
    with pytest.raises(ValueError, match=r"is HDR.*export the clip as SDR"):
        read(hdr)


def test_damage_after_the_frames_that_are_used_is_no_obstacle(tmp_path):
    clip = make_clip(tmp_path / "cut.webm", source="testsrc=size=64x48:duration=20")
    clip.write_bytes(clip.read_bytes()[: clip.stat().st_size * 9 // 10])
    assert len(read(clip, span=slice(0, 20))[0]) == 20


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a shell script")
@commands
@pytest.mark.parametrize("death", ["kill -SEGV $$", "echo no libm >&2; exit 127", "exit 1"])
def test_a_crash_of_ffmpeg_is_not_blamed_on_the_clip(command, death, tmp_path, monkeypatch):
    clip, broken = make_clip(tmp_path / "good.mp4"), tmp_path / "ffmpeg"
    broken.write_text(f"#!/bin/sh\nulimit -c 0\n{death}\n")
    broken.chmod(0o755)
    monkeypatch.setattr(imageio_ffmpeg, "get_ffmpeg_exe", lambda: str(broken))
    with pytest.raises(SystemExit, match=r"\Apkf-demo: ffmpeg itself crashed"):
        run(tmp_path, *command, clip)


@pytest.mark.parametrize(
    ("command", "name", "options"),
    [
        (["video", "--clip"], "comparison.mp4", []),
        (["video", "--clip"], "comparison.gif", ["--gif"]),
        (["restore"], "restored.mp4", []),
    ],
)
def test_the_clip_is_never_written_over(command, name, options, tmp_path):
    before = (clip := make_clip(tmp_path / name)).read_bytes()
    os.link(clip, alias := tmp_path / f"alias{clip.suffix}")
    with pytest.raises(SystemExit, match="would replace the clip itself"):
        run(tmp_path, *command, alias, *options)
    assert clip.read_bytes() == before
    assert set(tmp_path.iterdir()) == {clip, alias}


@commands
def test_an_earlier_video_is_pointed_out(command, tmp_path, capsys):
    clip = make_clip(tmp_path / "restored.mp4")
    (tmp_path / "comparison.mp4").write_text("earlier")
    run(tmp_path, *command, clip, "--no-video")
    assert re.findall(r"(\w+.mp4) is from an earlier", capsys.readouterr().out) == [
        "comparison.mp4"
    ]
    assert (tmp_path / "comparison.mp4").read_text() == "earlier"


@pytest.mark.parametrize("size", ["36x64", "128x32"])
def test_pictures_fill_the_contact_sheet(size, tmp_path):
    source = f"color=gray:size={size}:duration=1.2,noise=alls=30:allf=t"
    run(tmp_path, "restore", make_clip(tmp_path / "a.mp4", source=source), "--no-video")
    assert (iio.imread(tmp_path / "contact_sheet.png")[..., 0] < 250).mean() > 0.72


def test_restore_end_to_end(tmp_path):
    source = "color=gray:size=66x48:rate=20:d=1.2,noise=c0s=60:c0f=t,format=rgb24,crop=65:47"
    clip, out = make_clip(tmp_path / "odd.mov", "-c:v", "png", source=source), tmp_path / "out"
    options = "--learn", "2:12", "--cell", 4, "--outage", "3:6", "--gif"
    results = run(out, "restore", clip, *options)
    names = {
        "comparison.mp4",
        "comparison.gif",
        "restored.mp4",
        "contact_sheet.png",
        "results.json",
    }
    assert {path.name for path in out.iterdir()} == names
    assert results["parameters"]["frames"] == 12
    (restored, fps), truth = read(out / "restored.mp4"), read(clip)[0][12:]
    assert (restored.shape, fps) == ((12, 48, 66, 3), 20)
    scene = pkf.learn_scene(read(clip)[0][2:12], cell=4)
    small = scene.observe(truth, rng=0)
    small[3:6] = np.nan
    written = restored[:, :47, :65].astype(float)
    methods = "pkf", "kalman", "framewise"
    misses = [np.abs(written - scene.restore(small, method, 0)).mean() for method in methods]
    assert misses[0] < 0.7 * min(misses[1:])  # all that is left is the compression
    for options, message in [
        (["--learn", "0:24"], "--learn must leave"),
        (["--learn", "0:3"], "--learn is too short"),
        (["--frames", ":9"], "too short"),
        (["--outage", "12:"], "--outage starts"),
    ]:
        with pytest.raises(SystemExit, match=message):
            run(out, "restore", clip, *options)


@pytest.mark.skipif(not COAST.exists(), reason="the coast clip is not part of the project")
def test_real_water_that_the_model_has_never_seen(tmp_path):
    options = "--crop", "300:428,0:512", "--frames", "345:606", "--no-video"
    filters = run(tmp_path, "restore", COAST, *options)["filters"]
    assert filters["kalman"]["outside_outage"]["psnr"] > 23.5
    for part in "outside_outage", "inside_outage":
        kalman, framewise, ours = (each[part] for each in filters.values())
        assert 0.85 < ours["spatial_energy"] < 1.15
        assert 0.75 < ours["motion_energy"] < 1.35 < 5 < framewise["motion_energy"]
        assert ours["psnr"] > kalman["psnr"] - 3
