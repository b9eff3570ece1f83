"""The demos, run small through their command line."""

import json
import re
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import imageio_ffmpeg
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pkf
from pkf.demo import ffmpeg, video, video_figures, water
from pkf.demo.cli import main

ROOT = Path(__file__).parents[1]
SMALL_WATER = ["--frames", ":24", "--components", "32", "--sensor", "8"]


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
    return ffmpeg.read_clip(path, crop, span)


def test_oscillator(tmp_path, capsys):
    results = run(tmp_path, "oscillator", "--steps", 20, "--trials", 500, "--seed", 3)
    names = {"mse.png", "gap.png", "perception.png", "results.json", "comparison.mp4"}
    assert {path.name for path in tmp_path.iterdir()} == names
    assert re.search(r"h264.*yuv420p", describe(tmp_path / "comparison.mp4"))
    assert results["filters"]["pkf_total"]["mse"][0] > results["filters"]["kalman"]["mse"][0]
    table = capsys.readouterr().out
    for name, curves in results["filters"].items():
        assert_allclose(curves["mse_measured"], curves["mse"], rtol=0.25)
        assert name in table
    again = ["oscillator", "--steps", 20, "--trials", 500, "--no-video"]
    assert run(tmp_path / "same", *again, "--seed", 3) == results
    assert run(tmp_path / "other", *again)["filters"] != results["filters"]


def test_the_script_runs_one_step_from_another_folder(tmp_path):
    command = [sys.executable, ROOT / "run_osc_demo.py", "--steps", "1", "--trials", "2"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert not done.stderr
    assert (tmp_path / "output/oscillator/comparison.mp4").exists()


@pytest.mark.parametrize("missing", ["numpy", "clarabel", "matplotlib"])
def test_a_missing_dependency_is_one_line(missing, tmp_path):
    code = f"import sys, runpy; sys.modules[{missing!r}] = None; "
    code += "runpy.run_path('run_osc_demo.py', run_name='__main__')"
    command = [sys.executable, "-c", code, "--out", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 1
    assert re.fullmatch(rf".*{missing} is missing: run .*pip install.*\n", done.stderr)


def test_rate(tmp_path, monkeypatch):
    monkeypatch.setattr("pkf.demo.rate.RATES", [0.5, 2])
    curves = run(tmp_path, "rate")["filters"]
    mse = np.array([curves[name]["mse"] for name in ("kalman", "optimal_total", "pkf_total")])
    assert (np.diff(mse, axis=0) > 0).all()
    assert_allclose([c["mse_measured"] for c in curves.values()], mse, rtol=0.05)
    assert len(list(tmp_path.glob("*.png"))) == 2


def test_water_shows_the_three_behaviours(tmp_path):
    filters = run(tmp_path, "video", *SMALL_WATER, "--outage", "12:", "--gif")["filters"]
    kalman, framewise, ours = (f["inside_outage"] for f in filters.values())
    assert kalman["psnr"] > ours["psnr"]
    assert kalman["spatial_energy"] < 0.6 < ours["spatial_energy"]
    assert kalman["motion_energy"] < 0.4 < ours["motion_energy"] < 2 < framewise["motion_energy"]
    assert "Duration: 00:00:00.96" in describe(tmp_path / "comparison.mp4")
    assert "Duration: 00:00:00.96" in describe(tmp_path / "comparison.gif")
    assert (tmp_path / "contact_sheet.png").exists()


def test_water_is_stationary_and_its_finest_waves_are_unseen():
    model = water.Water(16, 8, 0.5).model
    assert_allclose(model.A @ model.P0 @ model.A.T + model.Q, model.P0, atol=1e-15)
    assert model.C[:, 0].any()
    assert not model.C[:, -2:].any()


def test_picture_measures():
    truth = np.zeros((2, 2, 2, 3), np.uint8)
    truth[1, 0] = 10
    curves = np.stack([video.measure(film, truth) for film in (truth, 2 * truth)], axis=1)
    assert_allclose(curves[1], [[0, 100, 50], [50, 400, 200]])
    expected = {"psnr": 10 * np.log10(255**2 / 25), "spatial_energy": 4, "motion_energy": 4}
    assert video.summarize(curves, np.array([True, True]))[1] == pytest.approx(expected)
    assert set(video.summarize(curves, np.array([False, False]))[1].values()) == {None}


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
    monkeypatch.setattr(ffmpeg, "MAX_FRAMES", 5)
    source = "testsrc=size=1280x720:rate=30000/1001:duration=0.3"
    frames, fps = read(make_clip(tmp_path / "large.mp4", source=source))
    assert (frames.shape, fps) == ((5, 245, 435, 3), Fraction(30000, 1001))
    assert "cut to 5 frames" in capsys.readouterr().out


def test_a_clip_end_to_end(tmp_path, capsys):
    clip = make_clip(tmp_path / "tall.mp4", source="testsrc=size=47x65:rate=15:duration=1.6")
    options = ["--outage", "none", "--loss", 0.2, "--realism", 0]
    filters = run(tmp_path, "video", "--clip", clip, *options)["filters"]
    assert "fitted to the clip" in capsys.readouterr().out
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


@pytest.mark.parametrize("trouble", [KeyboardInterrupt, OSError("disk full")])
def test_a_failed_run_leaves_the_earlier_video(trouble, tmp_path, monkeypatch):
    def film(story):
        yield from np.zeros((9, 16, 16, 4), np.uint8)
        raise trouble

    monkeypatch.setattr(video_figures, "film", film)
    (tmp_path / "comparison.mp4").write_text("earlier")
    with pytest.raises(SystemExit) as stop:
        run(tmp_path, "video", *SMALL_WATER)
    assert stop.value.code
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_a_failed_encoding_is_an_error(tmp_path):
    with pytest.raises(RuntimeError, match="cannot write"):
        ffmpeg.write_video(tmp_path / "absent/a.mp4", np.zeros((99, 64, 64, 4), np.uint8), 25)


def test_texture_against_a_dense_svd():
    frames = np.random.default_rng(0).normal(size=(40, 6, 8)).cumsum(axis=0)
    texture = pkf.learn_texture(frames, components=5, sensor=4, noise=0.3)
    U, s, Vt = np.linalg.svd((frames - frames.mean(0)).reshape(40, -1), full_matrices=False)
    best = frames.mean(0) + ((U * s)[:, :5] @ Vt[:5]).reshape(frames.shape)
    assert_allclose(texture.render(texture.states), best, atol=1e-4)
    assert texture.explained == pytest.approx(np.sum(s[:5] ** 2) / np.sum(s**2))

    left_out = (frames - best).reshape(40, 3, 2, 4, 2).mean(axis=(2, 4)).reshape(40, -1)
    R = left_out.T @ left_out / 40 + texture.noise_std**2 * np.eye(12)
    assert_allclose(texture.model.R, R, atol=1e-5)
    noise = texture.observe(frames, rng=0) - texture.states @ texture.model.C.T - texture.model.bias
    assert (noise - left_out).std() == pytest.approx(texture.noise_std, rel=0.1)
    with pytest.raises(ValueError, match="no motion"):
        pkf.learn_texture(np.full((20, 4, 4), 0.1))
