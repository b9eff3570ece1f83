"""The paper's experiment on any model: its numbers, its figures and its video."""

import pickle
import re
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
import reference as ref
from commands import describe
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal

import pkf

matplotlib.use("Agg")
MODEL, PKF = ref.stable_model(), pkf.PerceptualKalmanFilter
PLOTS = "mse", "gap", "perception", "unutilized"
TRACKER = pkf.constant_velocity(1, 0.05, 9, [25, 1], dt=1)


def drawn(result, name):
    ax = Figure().subplots()
    assert getattr(result, f"plot_{name}")(ax) is ax
    ax.figure.draw_without_rendering()
    return ax


def words(ax):
    return "\n".join(text.get_text() for text in ax.findobj(Text))


@pytest.mark.parametrize("seed", range(4))
def test_the_numbers_against_dense_algebra(seed):
    model = ref.random_model(seed)
    observed = ref.random_losses(seed, model)
    result = pkf.compare(model, 7, 4000, observed=observed, rng=seed)
    assert_array_equal(result.path_distance_steps, range(7))
    for label, f in result.filters.items():
        _, cov, mse = ref.output_law(f, 7, observed)
        assert_allclose(result.designs[label].mse, mse, atol=1e-7)
        assert (
            abs(result.measured[label] - mse) <= 4.5 * result.standard_error[label] + 1e-9
        ).all()
        distance = pkf.gelbrich_distance(ref.joint(model, 7)[2], cov) / np.sqrt(7)
        assert result.path_distance[label][-1] == pytest.approx(distance, abs=1e-5)
    best = result.designs["optimal_total"]  # it has planned for these losses
    assert best.cost == pytest.approx(best.lower_bound, rel=1e-4)


def test_the_oscillators_unutilized_information():
    ax = drawn(pkf.compare(pkf.harmonic_oscillator(), 256, 2, rng=0), "unutilized")
    expected = [[0] * 4, [0] * 4, [12.12, 19.04, 8.15, 0], [16.92, 51.88, 46.91, 1.15]]
    found = [line.get_ydata()[[32, 128, 192, 255]] for line in ax.lines]
    assert_allclose(found, expected, atol=0.01)
    assert "2 curves are zero" in words(ax)


@pytest.mark.parametrize("rng", [3, None, np.random.default_rng(0)])
def test_a_pickle_keeps_the_numbers_and_the_seed(rng):
    result = pkf.compare(MODEL, 9, 5, rng=rng)
    data = pickle.dumps(result)
    assert b"pkf." not in data
    for twin in pickle.loads(data), pkf.compare(MODEL, 9, 5, rng=result.seed):
        assert repr(twin) == repr(result)
        assert_allclose(twin.measured["pkf_total"], result.measured["pkf_total"], rtol=1e-12)
        assert words(drawn(twin, "gap")) == words(drawn(result, "gap"))


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_makes_one_pyplot_figure(name):
    ax = getattr(pkf.compare(MODEL, 5, 3, rng=0), f"plot_{name}")()
    assert pyplot.get_fignums() == [ax.figure.number]
    pyplot.close(ax.figure)


def test_errors_that_span_decades_get_a_log_scale_and_no_warning():
    assert drawn(pkf.compare(MODEL, 30, 9, rng=0), "mse").get_yscale() == "linear"
    filters = {"kalman": pkf.KalmanFilter(TRACKER), "pkf_total": PKF(TRACKER)}
    result = pkf.compare(TRACKER, 150, 9, filters=filters, rng=0)
    assert drawn(result, "mse").get_yscale() == "log"
    assert "Every curve is zero" in words(drawn(result, "unutilized"))


def test_a_label_is_text_and_does_not_say_what_a_filter_is(tmp_path):
    filters = {"_a": pkf.FramewiseFilter(MODEL), r"$\b^$": PKF(MODEL, "terminal")}
    filters |= {"kalman": pkf.OptimalPerceptualFilter(MODEL, "terminal")}
    filters |= {0.5: PKF(MODEL, "terminal", realism=0.5), "": pkf.TrackingFilter(MODEL)}
    result = pkf.compare(ref.stable_model(), 6, 3, filters=filters, rng=0)
    legend = drawn(result, "mse").get_legend()
    assert [text.get_text() for text in legend.get_texts()] == list(map(str, filters))
    high, low = (result.designs[label].mse[-1] ** 0.5 for label in (r"$\b^$", "kalman"))
    assert f"{high - low:+.3g}: the price of Φ = 0" in words(drawn(result, "gap"))
    result.save_video(tmp_path / "five.mp4")
    assert re.search(r"h264.*yuv420p", describe(tmp_path / "five.mp4"))
    assert [path.name for path in tmp_path.iterdir()] == ["five.mp4"]


def test_a_large_model_leaves_out_the_optimal_filters_and_late_distances():
    result = pkf.compare(pkf.Model(np.eye(400) / 2, np.eye(1, 400), 1, 1, 1), 4, 3, rng=0)
    assert list(result.designs) == ["kalman", "framewise", "pkf_total", "pkf_terminal"]
    assert "optimal_total and optimal_terminal are left out" in repr(result)
    assert list(result.path_distance_steps) == [0, 1]
    with pytest.raises(ValueError, match="too large for optimal_terminal"):
        result.plot_gap()


def test_the_table_keeps_its_digits_in_small_units():
    result = pkf.compare(pkf.Model(0, 1, 2e-12, 2e-12, 2e-12), 3, 2, rng=0)
    assert repr(result).splitlines()[1].split()[:2] == ["kalman", "1.000e-12"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"filters": {"a": PKF(ref.stable_model(R=1))}}, r"filters\['a'\].*another model: its R"),
        ({"filters": {"a": PKF(pkf.Model(1, 1, 1, 1, 1))}}, "another model: its A"),
        ({"filters": {}}, "filters must be a dict of one or more"),
        ({"filters": [PKF(MODEL)]}, "filters must be a dict"),
        ({"filters": {"a": PKF}}, r"filters\['a'\] must be a filter"),
        ({"trials": 1}, "trials must be at least 2"),
        ({"trials": 2.5}, "trials must be a positive integer"),
        ({"steps": 0}, "steps must be a positive integer"),
        ({"observed": [True]}, "observed disagrees"),
        ({"model": PKF(MODEL)}, "model must be"),
        ({"rng": -1}, "rng must be"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        pkf.compare(**{"model": MODEL, "steps": 4} | arguments)


def test_what_cannot_be_drawn_says_why(tmp_path):
    result = pkf.compare(MODEL, 4, 2, filters={"a": pkf.KalmanFilter(MODEL)}, rng=0)
    for call, message in [
        (result.plot_gap, "lacks pkf_terminal, optimal_terminal, framewise"),
        (result.plot_unutilized, "needs a PerceptualKalmanFilter"),
        (lambda: result.plot_mse(Figure()), "ax must be one matplotlib Axes"),
        (lambda: result.save_video(tmp_path / "a.png"), r"path must name an \.mp4"),
        (lambda: result.save_video(tmp_path / "absent/a.mp4"), "existing folder"),
        (lambda: pkf.path_distance(MODEL, PKF(MODEL)), r"is a filter: call its design\(steps\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert not pyplot.get_fignums()


def test_the_numbers_need_no_matplotlib():
    code = "import sys, pkf; print(pkf.compare(pkf.harmonic_oscillator(), 3, 2), *sys.modules)"
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "optimal_total" in said
    assert "matplotlib" not in said
