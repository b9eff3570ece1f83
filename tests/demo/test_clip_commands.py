"""The two commands that take a user's clip, and that keep it safe."""

import os
import re

import imageio.v3 as iio
import numpy as np
import pytest
from commands import COAST, describe, make_clip, read, run

import pkf

commands = pytest.mark.parametrize("command", [["video", "--clip"], ["restore"]])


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
    (tmp_path / "cut.webm").write_bytes(good.read_bytes()[:300])  # before its first frame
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


def test_damage_after_the_frames_that_are_used_is_no_obstacle(tmp_path):
    clip = make_clip(tmp_path / "cut.webm", source="testsrc=size=64x48:duration=20")
    clip.write_bytes(clip.read_bytes()[: clip.stat().st_size * 9 // 10])
    assert len(read(clip, span=slice(0, 20))[0]) == 20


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
