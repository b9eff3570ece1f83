"""The experiment's plots, on a figure of ours and on the user's axes; and its video."""

import re
from functools import cache

import matplotlib
import numpy as np
import pytest
import reference as ref
from commands import describe
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from numpy.testing import assert_allclose

import pkf
from pkf._compare import film
from pkf.demo import oscillator

matplotlib.use("Agg")
MODEL, PKF = ref.stable_model(), pkf.PerceptualKalmanFilter
PLOTS = "mse", "gap", "perception", "unutilized"
TRACKER = pkf.constant_velocity(1, 0.05, 9, [25, 1], dt=1)
each_plot = pytest.mark.parametrize("name", PLOTS)


@cache
def usual(size=1):
    model = ref.stable_model(Q=size, R=size, P0=size)
    return pkf.compare(model, 24, 200, observed=np.arange(24) // 4 != 3, rng=0)


def drawn(result, name):
    """On a figure of ours."""
    ax = getattr(result, f"plot_{name}")()
    ax.figure.draw_without_rendering()
    pyplot.close(ax.figure)
    return ax


def on_own_axes(result, name, ax=None):
    ax = ax or Figure().subplots()
    assert getattr(result, f"plot_{name}")(ax) is ax
    ax.figure.draw_without_rendering()
    return ax


def words(ax):
    return "\n".join(text.get_text() for text in ax.findobj(Text))


def names(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def points(ax):
    return [line for line in ax.lines if line.get_linestyle() == "None"]


def test_the_oscillators_unutilized_information():
    ax = drawn(pkf.compare(pkf.harmonic_oscillator(), 256, 2, rng=0), "unutilized")
    expected = [[0] * 4, [0] * 4, [12.12, 19.04, 8.15, 0], [16.92, 51.88, 46.91, 1.15]]
    found = [line.get_ydata()[[32, 128, 192, 255]] for line in ax.lines]
    assert_allclose(found, expected, atol=0.01)
    assert "2 curves are zero" in words(ax)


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
    for ax in drawn(result, "mse"), on_own_axes(result, "mse"):
        assert names(ax) == list(map(str, filters))
    high, low = (result.designs[label].mse[-1] ** 0.5 for label in (r"$\b^$", "kalman"))
    assert rf"{high - low:+.3g}: the price of $\Phi = 0$" in words(drawn(result, "gap"))
    result.save_video(tmp_path / "five.mp4")
    assert re.search(r"h264.*yuv420p", describe(tmp_path / "five.mp4"))
    assert [path.name for path in tmp_path.iterdir()] == ["five.mp4"]


def keys(ax):
    """What the legend shows beside each name."""
    handles = ax.get_legend().legend_handles
    lines = [handle for handle in handles if isinstance(handle, Line2D)]
    return names(ax), len(handles), [(x.get_marker(), x.get_ls(), x.get_color()) for x in lines]


@each_plot
def test_the_legend_can_be_moved(name):
    for ax in drawn(usual(), name), on_own_axes(usual(), name):
        before = keys(ax)
        ax.legend(loc="lower right")
        assert keys(ax) == before
        assert names(ax)[-1] == "no readings"
        assert len({marker for marker, _, _ in before[2]}) == len(before[2])


def test_a_label_stays_text_in_a_later_legend():
    filters = {label: pkf.KalmanFilter(MODEL) for label in ("cost_$^$", "_a", "")}
    ax = on_own_axes(pkf.compare(MODEL, 4, 2, filters=filters, rng=0), "mse")
    on_own_axes(usual(), "mse", ax)
    for _ in range(2):
        assert names(ax)[:4] == [r"cost_\$^\$", " _a", " ", "Kalman"]
        ax.legend(loc="upper left")
        ax.figure.draw_without_rendering()


@each_plot
@pytest.mark.parametrize("cycled", [{"dashes": [(4, 1), (1, 1)]}, {"marker": "*h"}, {"ls": ":-"}])
def test_a_styles_cycle_changes_no_line_or_point(name, cycled):
    def looks():
        lines = [*drawn(usual(), name).lines, *on_own_axes(usual(), name).lines]
        return [(line.get_marker(), line.get_ls(), line.get_markevery()) for line in lines]

    plain = looks()
    with pyplot.rc_context({"axes.prop_cycle": pyplot.cycler(color="rb", **cycled)}):
        assert looks() == plain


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


@each_plot
def test_small_axes_keep_their_room(name):
    ax = on_own_axes(usual(), name, Figure((3.4, 2.5), layout="constrained").subplots())
    assert (ax.get_title(), list(ax.texts), ax.get_xlabel()) == ("", [], "step")
    assert (ax.get_position().size > 0.72).all()
    legend, label = ax.get_legend().get_window_extent(), ax.yaxis.label.get_window_extent()
    assert ax.bbox.contains(*legend.min) and ax.bbox.contains(*legend.max)
    assert np.prod(legend.size) < 0.3 * np.prod(ax.bbox.size)
    assert label.height < ax.bbox.height
    assert drawn(usual(), name).get_title()


@each_plot
@pytest.mark.parametrize("scale", ["linear", "log"])
def test_what_the_user_set_stays(name, scale):
    ax = Figure().subplots()
    ax.set(title="Mine", xscale=scale, yscale=scale, xticks=[1, 7], xlim=(1, 9), ylim=(0.5, 3))
    ax.axhline(1, label=r"$\sigma$")
    on_own_axes(usual(), name, ax)
    assert (ax.get_title(), ax.get_xscale(), ax.get_yscale()) == ("Mine", scale, scale)
    assert (list(ax.get_xticks()), ax.get_xlim(), ax.get_ylim()) == ([1, 7], (1, 9), (0.5, 3))
    assert ax.spines["top"].get_visible()
    assert not any(line.get_visible() for line in ax.get_xgridlines())
    assert names(ax)[0] == r"$\sigma$"
    assert ax.get_legend().get_texts()[0].get_parse_math()


@each_plot
def test_shared_axes_show_both_results(name):
    axes = Figure().subplots(1, 2, sharey=True)
    for ax, size in zip(axes, (1e-8, 1e-6), strict=True):
        on_own_axes(usual(size), name, ax)
    highest = max(np.max(line.get_ydata()) for line in axes[1].lines)
    assert highest < axes[0].get_ylim()[1] < 1.5 * highest


@pytest.mark.parametrize("style", ["default", "dark_background", "seaborn-v0_8"])
def test_everything_shows_in_any_style(style):
    with pyplot.style.context(style):
        axes = [draw(usual(), name) for name in PLOTS for draw in (drawn, on_own_axes)]
        axes += film._last_frame(usual())[0].axes
    for ax in axes:
        for line in ax.lines:
            contrast = np.subtract(to_rgb(line.get_color()), to_rgb(ax.get_facecolor()))
            assert np.abs(contrast).max() > 0.4  # dark grey on black has 0.2
            assert line.get_markeredgewidth() > 0 or line.get_markerfacecolor() == line.get_color()


@each_plot
def test_the_words_are_safe_for_latex(name):
    found = words(drawn(usual(), name)).replace("\N{MINUS SIGN}", "-")  # matplotlib's own ticks
    assert found.isascii()
    assert not set(re.sub(r"\$.*?\$", "", found)) & set("%#&_^")


@pytest.mark.parametrize("model", [pkf.Model(1.6, 1, 1, 1, 1), pkf.Model(1, 1, 1, 1, 1e14)])
def test_a_large_signal_swamps_the_points_but_not_the_lines(model):
    result = pkf.compare(model, 48, 50, rng=0)
    ax = drawn(result, "perception")
    assert "4 curves are zero" in words(ax)
    assert "are left out" in words(ax)
    for found in ax, on_own_axes(result, "perception"):
        assert not points(found)
        assert found.get_ylim()[1] < 1.2 * result.path_distance["kalman"].max()
    assert len(points(drawn(usual(), "perception"))) == 6


def test_only_a_step_with_no_reading_is_shaded():
    observed = np.c_[np.ones(30, bool), np.arange(30) % 10 == 0]
    model = ref.stable_model(C=np.eye(2))
    assert "no readings" not in names(drawn(pkf.compare(model, 30, 2, observed=observed), "mse"))
    observed[12:15] = False
    ax = drawn(pkf.compare(model, 30, 2, observed=observed), "mse")
    (box,) = ax.collections[-1].get_paths()
    assert (names(ax)[-1], set(box.vertices[:, 0])) == ("no readings", {11.5, 14.5})


def test_the_leashes_labels_do_not_pile_up():
    result = pkf.compare(pkf.Model(1.1, 1, 1, 1, 1), 128, 2, rng=0)
    fig = oscillator._plot_tradeoff(result, oscillator._tradeoff(result))
    fig.draw_without_rendering()
    boxes = [text.get_window_extent() for text in fig.axes[0].texts]
    assert len(boxes) > 1
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.parametrize("model", [pkf.Model(0.9, 1, 1, 1, 1 / 0.19), MODEL])
def test_the_tradeoff_fills_its_axes(model):
    result = pkf.compare(model, 64, 2, rng=0)
    fig = oscillator._plot_tradeoff(result, oscillator._tradeoff(result))
    fig.draw_without_rendering()
    (ax,) = fig.axes
    errors = np.concatenate([line.get_ydata() for line in ax.lines])
    assert np.ptp(errors) > 0.7 * np.ptp(ax.get_ylim())
    assert all(text.get_window_extent().y1 < ax.bbox.y1 for text in ax.texts)
    assert "bound" in ax.get_xlabel()


@pytest.mark.parametrize("W", [[[1, -0.5], [-0.5, 0.25]], [[2, 1], [1, 3]], [0, 4]])
def test_the_weighted_tradeoff_starts_at_the_pkfs_line(W):
    model = pkf.harmonic_oscillator()
    filters = {"pkf_total": PKF(model, state_weights=W), "optimal_total": PKF(model)}
    result = pkf.compare(model, 256, 2, filters=filters, rng=0, state_weights=W)
    curve = oscillator._tradeoff(result)
    (ax,) = oscillator._plot_tradeoff(result, curve).axes
    line, _ = ax.lines  # a filter for other weights gets none
    assert curve["mse"][0] == pytest.approx(line.get_ydata()[0], rel=0.01)
    assert max(curve["mse"]) < line.get_ydata()[0] * 1.001
    assert "weighted miss" in ax.get_title()
    if np.ndim(W) == 1:
        same = PKF(model, leash=[np.inf, curve["leash"][8] / 2]).design(256)
        assert curve["mse"][8] == pytest.approx(4 * same.error_cov[:, 1, 1].mean())


def test_the_figures_say_what_was_computed():
    result = pkf.compare(MODEL, 64, 2, rng=0)
    dots = drawn(result, "perception").collections[0].get_offsets()
    assert_allclose(dots.T, [result.path_distance_steps, result.path_distance["kalman"]])


@pytest.mark.parametrize("seed", range(3))
def test_no_draw_decides_whether_the_points_are_shown(seed):
    model = pkf.Model([[1, 0.1], [0, 1]], [1, 0], [[0.001 / 3, 0.005], [0.005, 0.1]], 0.25, 1)
    filters = {"kalman": pkf.KalmanFilter(model), "pkf_total": PKF(model)}
    for steps, shown in (256, 0), (32, 2):
        observed = np.arange(steps) % 4 == 0
        result = pkf.compare(model, steps, filters=filters, observed=observed, rng=seed)
        assert len(points(on_own_axes(result, "perception"))) == shown


@each_plot
def test_a_legend_can_take_the_curves_colours(name):
    legend = on_own_axes(usual(), name).legend(labelcolor="linecolor")
    for handle, text in zip(legend.legend_handles[:-1], legend.get_texts()[:-1], strict=True):
        assert to_rgb(text.get_color()) == to_rgb(handle.get_color())


@each_plot
@pytest.mark.parametrize("cycled", [{"ls": [":", "-"] * 7}, {"lw": range(14)}, {"alpha": [1] * 14}])
def test_the_users_next_curve_gets_the_next_colour(name, cycled):
    ax, colors = Figure().subplots(), [f"{i / 14}" for i in range(14)]
    ax.set_prop_cycle(color=colors, **cycled)
    ax.plot([0, 1])
    assert on_own_axes(usual(), name, ax).plot([0, 1])[0].get_color() == colors[1]


def test_a_users_curve_stays_in_the_legend_under_one_of_our_names():
    ax = Figure().subplots()
    ax.plot([0, 1], label="Kalman")
    for _ in range(2):
        on_own_axes(usual(), "mse", ax)
        assert (names(ax)[0], names(ax).count("Kalman"), names(ax).count("PKF")) == ("Kalman", 2, 1)


@pytest.mark.parametrize("every", [4, 10])
def test_a_slow_sensor_is_no_outage_but_a_long_silence_is(every):
    observed, model = np.arange(256) % every == 0, ref.stable_model()
    filters = {"kalman": pkf.KalmanFilter(model)}
    assert "no readings" not in names(
        drawn(pkf.compare(model, 256, 2, filters=filters, observed=observed), "mse")
    )
    observed[101:160] = False
    ax = drawn(pkf.compare(model, 256, 2, filters=filters, observed=observed), "mse")
    (box,) = ax.collections[-1].get_paths()
    assert set(box.vertices[:, 0]) == {100.5, 159.5}


@pytest.mark.parametrize(
    ("model", "jumps"), [(pkf.harmonic_oscillator(), False), (ref.stable_model(0.8), True)]
)
def test_a_jump_is_explained_only_where_there_is_one(model, jumps):
    result = pkf.compare(model, 100, 2, rng=0)
    for plot in result.plot_gap, result.plot_unutilized:
        ax = plot()
        assert any("a jump" in text.get_text() for text in ax.texts) == jumps
        pyplot.close(ax.figure)
