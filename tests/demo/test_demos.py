"""The demos, run small through their command line."""

import json
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import describe, run
from numpy.testing import assert_allclose

import pkf
from pkf.demo import measures, video_figures, water
from pkf.demo.cli import main

ROOT = Path(__file__).parents[2]
SMALL_WATER = ["--frames", ":24", "--components", "32", "--sensor", "8"]


def test_oscillator(tmp_path, capsys, monkeypatch):
    results = run(tmp_path, "oscillator", "--steps", 20, "--trials", 500, "--seed", 3)
    names = {
        "mse.png",
        "gap.png",
        "perception.png",
        "tradeoff.png",
        "unutilized.png",
        "results.json",
        "comparison.mp4",
    }
    assert {path.name for path in tmp_path.iterdir()} == names
    assert re.search(r"h264.*yuv420p", describe(tmp_path / "comparison.mp4"))
    assert results["filters"]["pkf_total"]["mse"][0] > results["filters"]["kalman"]["mse"][0]
    table = capsys.readouterr().out
    for name, curves in results["filters"].items():
        assert_allclose(curves["mse_measured"], curves["mse"], rtol=0.25)
        misses = (np.array(curves["mse_measured"]) - curves["mse"]) / curves["mse_standard_error"]
        assert 0.3 < np.abs(misses).max() < 4.5
        assert name in table
    costs = [results["filters"]["pkf_total"]["cost"], *results["tradeoff"]["mse"]]
    assert (np.diff([*costs, results["filters"]["kalman"]["cost"]]) < 0).all()
    monkeypatch.setattr("pkf._media.drawing.save", lambda figures, folder: [])
    again = ["oscillator", "--steps", 20, "--trials", 500, "--no-video"]
    assert run(tmp_path / "same", *again, "--seed", 3) == results
    assert run(tmp_path / "other", *again)["filters"] != results["filters"]


def test_the_script_runs_one_step_from_another_folder(tmp_path):
    command = [sys.executable, ROOT / "run_osc_demo.py", "--steps", "1", "--trials", "2"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert not done.stderr
    assert (tmp_path / "output/oscillator/comparison.mp4").exists()


def test_the_script_has_the_oscillators_matrices():
    script, model = runpy.run_path(ROOT / "run_osc_demo.py"), pkf.harmonic_oscillator()
    for name in "A", "C", "Q", "R", "P0":
        assert script[name] == getattr(model, name).tolist()


@pytest.mark.parametrize("n", [1, 3, 17])  # 17 are too many for the optimal filter
def test_an_edited_copy_of_the_script(n, tmp_path):
    code = (ROOT / "run_osc_demo.py").read_text()
    edits = {"A": (0.9 * np.eye(n) + np.eye(n, k=1) / 9).tolist(), "C": [[1.0] * n]}
    for name, value in (edits | {"Q": 1e-6, "R": 1e-6, "P0": 1e-6}).items():
        code = re.sub(rf"^{name} = .*", f"{name} = {value}", code, flags=re.M)
    (tmp_path / "mine.py").write_text(code)
    command = [sys.executable, "mine.py", "--steps", "8", "--trials", "9", "--out", "out"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert not done.stderr
    assert len(list((tmp_path / "out").iterdir())) == 7
    results = json.loads((tmp_path / "out/results.json").read_text())
    assert results["parameters"]["A"] == edits["A"]
    leashes = results["tradeoff"]["leash"]  # they follow the model's units
    assert leashes[-1] < 2 * results["filters"]["kalman"]["cost"] ** 0.5 < leashes[0]


@pytest.mark.parametrize("slip", ["np.ones(3).reshape(2)", "pkf.Model(A, [[1], [0]], Q, R, P0)"])
def test_an_error_in_a_copy_of_the_script_shows_its_line(slip, tmp_path):
    code = (ROOT / "run_osc_demo.py").read_text().replace("import sys", "import sys, numpy as np")
    (tmp_path / "mine.py").write_text(code.replace("pkf.Model(A, C, Q, R, P0)", slip))
    done = subprocess.run([sys.executable, "mine.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    expected = r'mine.py", line \d+, in experiment\n.*model = .*^ValueError'
    assert re.search(expected, done.stderr, re.S | re.M)


def test_the_scripts_hint_for_filters_works(tmp_path):
    code = (ROOT / "run_osc_demo.py").read_text()
    (tmp_path / "mine.py").write_text(re.sub(r"(?m)^    # (filters = |    |}$)", r"    \1", code))
    result = runpy.run_path(tmp_path / "mine.py")["experiment"](4, 2, 0)
    assert list(result.filters) == ["kalman", "pkf_total", "mine"]


@pytest.mark.parametrize("missing", ["numpy", "clarabel", "matplotlib"])
def test_a_missing_dependency_is_one_line(missing, tmp_path):
    code = f"import sys, runpy; sys.modules[{missing!r}] = None; "
    code += "runpy.run_path('run_osc_demo.py', run_name='__main__')"
    command = [sys.executable, "-c", code, "--out", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 1
    assert re.fullmatch(rf".*{missing} is missing: run .*pip install.*\n", done.stderr)


def test_restore_runs_only_when_named(tmp_path, monkeypatch):
    for demo in "oscillator", "video", "rate":
        monkeypatch.setattr(f"pkf.demo.{demo}.run", lambda args, folder: [])
    main(["--out", str(tmp_path)])
    assert {path.name for path in tmp_path.iterdir()} == {"oscillator", "video", "rate"}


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
    films = truth, 2 * truth
    curves = np.array([[measures.measure(f[k], truth[k], f[0]) for f in films] for k in (0, 1)])
    assert_allclose(curves[1], [[0, 100, 50], [50, 400, 200]])
    expected = {"psnr": 10 * np.log10(255**2 / 25), "spatial_energy": 4, "motion_energy": 4}
    assert measures.summarize(curves, np.array([True, True]))[1] == pytest.approx(expected)
    assert set(measures.summarize(curves, np.array([False, False]))[1].values()) == {None}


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


def test_a_result_that_cannot_be_replaced_is_kept(tmp_path):
    (tmp_path / "contact_sheet.png/held").mkdir(parents=True)
    with pytest.raises(SystemExit, match=r"could not replace contact_sheet\.png") as stop:
        run(tmp_path, "video", *SMALL_WATER, "--no-video")
    (kept,) = tmp_path.glob("*/contact_sheet.png")
    assert str(kept.parent) in stop.value.code
    assert kept.read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "results.json").exists()


@pytest.mark.parametrize("command", [["-m", "pkf", "oscillator"], [ROOT / "run_osc_demo.py"]])
def test_an_absent_backend_and_a_narrow_encoding_stop_nothing(command, tmp_path):
    env = os.environ | {"MPLBACKEND": "a notebook's", "PYTHONIOENCODING": "cp1252"}
    options = "--steps", "2", "--trials", "2", "--no-video", "--out", tmp_path / "结果"
    done = subprocess.run([sys.executable, *command, *options], env=env, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert rb"\u7ed3\u679c" in done.stdout
    assert (tmp_path / "结果/mse.png").exists()


def test_results_are_made_in_a_folder_with_the_usual_rights(tmp_path, monkeypatch):
    """On Windows they keep that folder's."""
    modes = []

    def write_video(path, frames, fps):
        modes.extend(folder.stat().st_mode for folder in path.parents[:2])
        path.touch()

    monkeypatch.setattr("pkf._media.ffmpeg.write_video", write_video)
    monkeypatch.setattr("pkf._media.drawing.save", lambda figures, folder: [])
    run(tmp_path / "out", "oscillator", "--steps", 2, "--trials", 2)
    assert modes == [(tmp_path / "out").stat().st_mode] * 2
