"""A track starts where the data are. Until then the output is Kalman's estimate."""

import copy
import pickle

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal

import pkf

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


@temperatures
@pytest.mark.parametrize("lost", [0, 1, 4])
def test_the_rule_and_the_design_against_dense_algebra(lost, temperature):
    model, steps = cv(1, 0.1, 4, 1e4, dt=1), 14
    observed = (np.arange(steps) >= lost) & (np.arange(steps) != 11)
    y = np.where(observed[:, None], model.simulate(steps, rng=0)[1], np.nan)
    B = [W := np.diag([1 / 36, 0])]
    for _ in range(steps - 1):
        B.insert(0, W + model.A.T @ B[0] @ np.linalg.solve(np.eye(2) + model.Q @ B[0], model.A))
    xstar, P = ref.condition(model, y)
    wait = 1 + np.argmax(np.einsum("kij,kji->k", B, P) <= 60)
    f = Tracking(model, None, temperature)
    found, design = f.filter(y, rng=0), f.design(steps, observed)
    assert_allclose(found[:wait], xstar[:wait], atol=1e-6)
    assert np.abs(found[wait] - xstar[wait]).max() > 1e-3
    assert_allclose(ref.feed(f.stream(steps, rng=0), y), found, atol=1e-8)
    _, cov, mse = ref.output_law(f, steps, observed[:, None])
    assert_allclose(design.mse, mse, rtol=1e-6)
    distance = pkf.gelbrich_distance(ref.joint(model, steps)[2], cov) / steps**0.5
    assert pkf.path_distance(model, design, -1) == pytest.approx(distance, rel=1e-4)
    assert_array_equal(
        np.isinf(design.divergence), np.arange(steps) < (wait if temperature else 99)
    )


@pytest.mark.parametrize("trials", [3, 40])
def test_trials_start_at_their_own_steps(trials, monkeypatch):
    f = Tracking(cv(2, 3, 4, 1e14, dt=1))
    y = 5e6 + cv(2, 3, 4, 100, dt=1).simulate(20, trials, rng=0)[1]
    for i in range(trials):
        y[i, : i % 7] = y[i, : i % 5, 1] = np.nan
    alone = [ref.feed(f.stream(20), series) for series in y]
    assert_allclose(f.filter(y), alone, rtol=0, atol=1e-6)
    monkeypatch.setattr("pkf._engine.batch.BLOCK", 1)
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
    monkeypatch.setattr("pkf._filters.shared.leash.STIFF", 0)
    assert_allclose(copy.copy(f).filter(y, rng=0), expected, atol=1e-9)  # a copy keeps no gains
