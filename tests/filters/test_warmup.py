"""A track starts where the data are: in its warm-up, a report resets the output to Kalman's."""

import copy
import pickle

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_continuous_are

import pkf
from pkf._filters.warmup import TrackWarmup

pytestmark = pytest.mark.also_plain
cv, Tracking = pkf.constant_velocity, pkf.TrackingFilter
temperatures = pytest.mark.parametrize("temperature", [0, 0.4, 1])


def both_ways(f, y):
    return f.filter(y, rng=0), ref.feed(f.stream(rng=0), y)


def waits(f, y):
    """The steps before the output first leaves Kalman's estimate, in batch and live."""
    best = pkf.KalmanFilter(f.model).filter(y)
    return [np.argmax(np.abs(found - best).max(axis=1) > 1e-6) for found in both_ways(f, y)]


@temperatures
@pytest.mark.parametrize(
    ("model", "y", "truth"),
    [
        (cv(1, 3, 4, 1e14, dt=1), [None] + [5e6] * 40, np.full(41, 5e6)),
        (cv(1, 1, 100, 1e14, dt=1), 250.0 * np.arange(60), 250.0 * np.arange(60)),
        (cv(1, 0.5, [1500**2] + [9] * 39, 1e14, times=range(40)), [1200] + [0] * 39, np.zeros(40)),
    ],
    ids=["no fix yet", "already moving", "a poor first fix"],
)
def test_the_output_begins_at_the_data(model, y, truth, temperature):
    for found in both_ways(Tracking(model, None, temperature), y):
        assert_allclose(found[1:, 0], truth[1:], rtol=0, atol=25 if temperature else 0.1)


def resets_by_the_rule(model, W, observed, warmup):
    """The rule word for word, with B from the textbook recursion and P from dense conditioning."""
    A, _, Q, _ = ref.per_step(model, len(observed))
    B = [W]
    for k in reversed(range(1, len(observed))):
        B.insert(0, W + A[k].T @ B[0] @ np.linalg.solve(np.eye(model.n) + Q[k] @ B[0], A[k]))
    P = ref.condition(model, np.where(observed, 0, np.nan))[1]
    holds = np.einsum("kij,kji->k", B, P) <= 30 * model.n
    early = (observed & (observed.cumsum(axis=0) <= warmup)).any(axis=1)
    return np.array([early[k] and not holds[: max(k, 1)].any() for k in range(len(early))])


def assert_follows_the_rule(f, W, observed):
    model, steps = f.model, len(observed)
    resets = resets_by_the_rule(model, W, observed, f.warmup)
    y = np.where(observed, model.simulate(steps, rng=0)[1], np.nan)
    found, design = f.filter(y, rng=0), f.design(steps, observed)
    at_kalmans = np.abs(found - ref.condition(model, y)[0]).max(axis=1) < 1e-6
    reports = observed.any(axis=1)
    assert_array_equal(at_kalmans[reports], resets[reports])
    assert_allclose(ref.feed(f.stream(steps, rng=0), y), found, atol=1e-8)
    _, cov, mse = ref.output_law(f, steps, observed)
    assert_allclose(design.mse, mse, rtol=1e-6)
    distance = pkf.gelbrich_distance(ref.joint(model, steps)[2], cov) / steps**0.5
    assert pkf.path_distance(model, design, -1) == pytest.approx(distance, rel=1e-4)
    assert_array_equal(np.isinf(design.divergence), resets | (f.temperature == 0))
    return np.flatnonzero(resets).tolist()


@temperatures
@pytest.mark.parametrize("lost", [0, 1, 4])
def test_the_rule_and_the_design_against_dense_algebra(lost, temperature):
    observed = (np.arange(14) >= lost) & (np.arange(14) != 11)
    f = Tracking(cv(1, 0.1, 4, 1e4, dt=1), None, temperature)
    assert assert_follows_the_rule(f, np.diag([1 / 36, 0]), observed[:, None])[0] == lost


@pytest.mark.parametrize("seed", range(12))
def test_sensors_that_come_and_go(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    observed = (rng.random((24, 2)) < 0.7) & (np.arange(24)[:, None] >= rng.integers(0, 16, 2))
    leash, warmup = 10 ** rng.uniform(-1, 1), int(rng.integers(1, 7))
    f = Tracking(cv(2, 1, [4, 1], 1e3, dt=1), leash, seed % 2, warmup=warmup)
    monkeypatch.setattr("pkf._engine.batch.BLOCK_SIZE", 2000 if seed % 3 else 2**21)
    assert 0 < len(assert_follows_the_rule(f, np.eye(4) / leash**2, observed)) <= 2 * warmup


def test_the_test_counts_where_it_holds_between_the_early_reports():
    model = pkf.Model(1, [[1], [1]], 1, [400, 100], 1e4)
    observed = np.zeros((150, 2), bool)
    observed[:30, 0] = observed[130:, 1] = True
    f = Tracking(model, 1.5, 1, warmup=2)
    assert assert_follows_the_rule(f, np.eye(1) / 1.5**2, observed) == [0, 1]
    observed[8:30, 0] = False
    assert assert_follows_the_rule(f, np.eye(1) / 1.5**2, observed) == [0, 1, 130, 131]


@pytest.mark.parametrize("temperature", [0, 1])
def test_a_sensor_that_joins_late_against_monte_carlo(temperature):
    f, trials = Tracking(cv(2, 3, 4, 1e6, dt=1), None, temperature, warmup=4), 4000
    x, y = f.model.simulate(30, trials, rng=0)
    y[:, :15, 1] = np.nan
    squared = (x - f.filter(y, rng=0)) ** 2
    exact = np.einsum("kii->ki", f.design(30, ~np.isnan(y[0])).error_cov)
    assert_allclose(squared.mean(axis=0), exact, rtol=4.5 * np.sqrt(2 / trials))


def test_no_altitude_ever_does_not_switch_the_filter_off():
    y = np.zeros((100, 3))
    y[:, 2] = y[50:80] = np.nan
    y[80:, 0] = 200
    for found in both_ways(Tracking(cv(3, 3, 4, 1e14, dt=1)), y):
        assert_allclose(found[80:83, 0], [24.3, 72.8, 121.3], atol=0.05)


def test_a_late_altitude_is_believed_at_once():
    y = np.zeros((110, 3))
    y[:100, 2], y[100:, 2] = np.nan, 900
    for found in both_ways(Tracking(cv(3, 3, 4, 1e14, dt=1)), y):
        assert_allclose(found[100:, 2], 900, atol=1)


def test_the_output_moves_before_the_first_reading():
    model, y = pkf.Model(0.99, 1, 1, 0.1, 50.25), np.r_[np.full(20, np.nan), np.zeros(9)]
    without = both_ways(Tracking(model, None, 1, warmup=0), y)
    for found, expected in zip(both_ways(Tracking(model, None, 1), y), without, strict=True):
        assert_allclose(found[:20], expected[:20], rtol=1e-9)
        assert np.diff(found[:20, 0]).std() > 0.3


def test_a_large_warmup_waits_for_a_good_fix():
    model = cv(1, 0.01, [1e8] * 60 + [1] * 20, 1e14, times=range(80))
    y = np.r_[np.full(60, 5000), np.zeros(20)]
    for found in both_ways(Tracking(model, 10, warmup=10**30), y):
        assert np.abs(found[61:, 0]).max() < 5
    for found in both_ways(Tracking(model, 10), y):
        assert found[61, 0] > 1000


@pytest.mark.parametrize(("dt", "usual"), [(0.01, 1), (1, 0.01), (0.05, 60)])
def test_a_start_whose_steps_bring_their_own_dt(dt, usual):
    model, steps = cv(1, 1, 100, 1e8, dt=usual), 50
    timed = cv(1, 1, 100, 1e8, times=dt * np.arange(steps))
    y = timed.simulate(steps, rng=0)[1]
    W = np.diag([1 / 900, 0])
    B = solve_continuous_are(np.eye(2, k=1), [[0], [1]], W / usual, 1)
    kalman = pkf.KalmanFilter(timed)
    holds = np.einsum("ij,kji->k", B, kalman.design(steps).P) <= 60
    stream = Tracking(model, warmup=steps).stream()
    found = np.array([stream.step(y_k, dt=dt) for y_k in y])
    at_kalmans = np.abs(found - kalman.filter(y)).max(axis=1) < 1e-6
    assert holds.any()
    assert_array_equal(at_kalmans, np.arange(steps) <= holds.argmax())


def test_a_dead_sensor_costs_no_pass_of_the_rule_for_each_step(monkeypatch):
    f = Tracking(pkf.Model(1, [[1], [1]], 1, [1e4, 1e-4], 1e6), warmup=3)
    y, calls, rule = np.tile([0, np.nan], (400, 1)), [], TrackWarmup.after
    monkeypatch.setattr(TrackWarmup, "after", lambda *given: calls.append(1) or rule(*given))
    f.filter(y)
    assert len(calls) < 9


@pytest.mark.parametrize("warmup", [-1, 2.5, True, None, np.inf])
def test_a_bad_warmup(warmup):
    with pytest.raises(ValueError, match="warmup must be a non-negative integer"):
        Tracking(cv(1, 3, 4, 1e14, dt=1), warmup=warmup)


@pytest.mark.parametrize("trials", [3, 40])
def test_trials_start_at_their_own_steps(trials, monkeypatch):
    f = Tracking(cv(2, 3, 4, 1e14, dt=1))
    y = 5e6 + cv(2, 3, 4, 100, dt=1).simulate(20, trials, rng=0)[1]
    for i in range(trials):
        y[i, : i % 7] = y[i, : i % 5, 1] = np.nan
    alone = [ref.feed(f.stream(20), series) for series in y]
    assert_allclose(f.filter(y), alone, rtol=0, atol=1e-6)
    monkeypatch.setattr("pkf._engine.batch.BLOCK_SIZE", 1)
    assert_allclose(f.filter(y), alone, rtol=0, atol=1e-6)


def test_thirty_reports_of_every_sensor_end_the_wait():
    y = np.random.default_rng(0).normal(size=(60, 2))
    y[:5, 1] = np.nan
    assert waits(Tracking(pkf.Model(np.eye(2), np.eye(2), [1, 0], 1, 1), 1e-3), y) == [35, 35]


def test_repeated_times_start_no_track():
    times = np.r_[np.zeros(40), np.arange(1, 21)]
    stream = Tracking(cv(1, 1, 100, 1e14, dt=1)).stream()
    live = [
        stream.step(250 * t, dt=dt) for t, dt in zip(times, np.diff(times, prepend=0), strict=True)
    ]
    for found in (
        np.array(live),
        *both_ways(Tracking(cv(1, 1, 100, 1e14, times=times)), 250 * times),
    ):
        assert_allclose(found[:, 0], 250 * times, atol=1e-3)


def test_sensors_that_share_a_time_each_count():
    times, y = np.arange(80) // 2, np.random.default_rng(0).normal(size=(80, 2))
    y[::2, 0] = y[1::2, 1] = np.nan
    model = pkf.Model.from_continuous(np.zeros((2, 2)), [1, 0], np.eye(2), 1, 1, times=times)
    assert waits(Tracking(model, 1e-3), y) == [60, 60]


@pytest.mark.parametrize("block", [1, 2**21])
def test_a_report_counts_once_across_a_silent_step_at_its_time(block, monkeypatch):
    monkeypatch.setattr("pkf._engine.batch.BLOCK_SIZE", block)
    times, y = np.arange(30) // 3, np.random.default_rng(0).normal(size=(30, 2))
    y[1::3] = np.nan
    model = pkf.Model.from_continuous(np.zeros((2, 2)), [1, 0], np.eye(2), 1, 1, times=times)
    assert waits(Tracking(model, 1e-3, warmup=4), y) == [11, 11]  # the fourth time's repeat


def test_a_report_after_a_silent_step_that_took_time_is_new():
    times, y = (np.arange(30) + 1) // 2, np.random.default_rng(0).normal(size=(30, 2))
    y[1::2] = np.nan
    model = pkf.Model.from_continuous(np.zeros((2, 2)), [1, 0], np.eye(2), 1, 1, times=times)
    assert waits(Tracking(model, 1e-3, warmup=4), y) == [8, 8]


def test_a_started_track_never_waits_again():
    model, y = cv(1, 3, 4, 1e14, dt=1), np.r_[np.zeros(9), np.full(200, np.nan), np.full(60, 900)]
    for found in both_ways(Tracking(model), y):
        assert found[209, 0] < 450
        assert found[-1, 0] == pytest.approx(900, abs=1)


def test_a_waiting_stream_can_be_stored_copied_and_refused():
    f = Tracking(pkf.Model(np.eye(2), np.eye(2), [1, 0], 1, 1), 1e-3, 0.4)
    y, stream = f.model.simulate(40, rng=0)[1], f.stream(rng=0)
    expected = ref.feed(f.stream(rng=0), y)
    ref.feed(stream, y[:20])
    stream.forecast(15)
    with pytest.raises(ValueError, match="y_k must"):
        stream.step([np.inf, 0])
    assert b"pkf." not in pickle.dumps(stream)
    for each in pickle.loads(pickle.dumps(stream)), copy.copy(stream), stream:
        assert_allclose(ref.feed(each, y[20:]), expected[20:], atol=1e-9)


def test_a_fourth_releases_stream_stops_waiting_for_its_dead_sensor():
    stream = Tracking(cv(2, 3, 4, 1e14, dt=1)).stream()
    ref.feed(stream, np.tile([0, np.nan], (40, 1)))
    load, (kind, _, contents) = stream.__reduce__()
    wait = {"started": np.False_, "reports": np.array([40, 0]), "heard": np.array([True, False])}
    old = load(kind, 4, contents | {"wait": wait})
    assert old.step([50, np.nan])[0] < old.mean[0] / 2
    assert old.step([50, 900])[1] == pytest.approx(900)


def test_a_stream_of_an_earlier_release_has_started():
    stream = Tracking(cv(1, 3, 4, 1e14, dt=1)).stream()
    stream.step(None)
    load, (kind, _, contents) = stream.__reduce__()
    del contents["wait"]
    assert load(kind, 3, contents).step(1000)[0] < 500 < stream.step(1000)[0]


@temperatures
@pytest.mark.parametrize("noise", [1e-4, 0.01, 1])
@pytest.mark.parametrize("P0", [1e8, 1e14, 1e18])
def test_a_vague_direction_that_nothing_reads(P0, noise, temperature):
    C = np.array([1, 0.3])
    f = Tracking(pkf.Model(np.eye(2), C, noise, noise, P0), None, temperature)
    for found in both_ways(f, [45.0] * 30):
        assert_allclose(found @ C, 45, atol=12 * noise**0.5)
        assert temperature or np.abs(found - 45 * C / (C @ C)).max() < 1e-4
    assert f.design(30).mse[0] == pytest.approx((1 + temperature) * P0, rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_square_roots_give_the_same_draws(seed, monkeypatch):
    model = ref.random_model(seed)
    f, y = Tracking(model, 2, 0.4), model.simulate(7, rng=0)[1]
    expected = f.filter(y, rng=0)
    monkeypatch.setattr("pkf._filters.shared.step_cost.MAX_PULL_WEIGHT", 0)
    assert_allclose(copy.copy(f).filter(y, rng=0), expected, atol=1e-9)  # a copy keeps no gains
