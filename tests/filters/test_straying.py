"""An output that has left the readings warns, and names the cause. One that lags does not."""

import pickle

import numpy as np
import pytest
import reference as ref

import pkf

PKF, TRACKING = pkf.PerceptualKalmanFilter, pkf.TrackingFilter
TRACKER = pkf.constant_velocity(1, 3, 4, [4, 100], dt=1)


def both_ways(f, y):
    return [lambda: f.filter(y, rng=0), lambda: ref.feed(f.stream(len(y), rng=0), y)]


def assert_warns_once(call, message):
    with pytest.warns(RuntimeWarning, match=f"strayed.*{message}") as caught:
        call()
    assert [w.filename for w in caught] in ([__file__], [ref.__file__])  # the latter feeds a stream


@pytest.mark.parametrize("kind", [PKF, pkf.OptimalPerceptualFilter])
def test_without_a_leash(kind):
    model, y = pkf.Model([[1, 1], [0, 1]], [1, 0], 0.01, 9, 100), np.full(300, 5e6)
    for call in both_ways(kind(model), y):
        assert_warns_once(call, "TrackingFilter.*leash.*mean0")
    for f in kind(model, realism=0), pkf.FramewiseFilter(model):
        for call in both_ways(f, y):
            assert call()[-1, 0] == pytest.approx(5e6, rel=0.9)


@pytest.mark.also_plain
@pytest.mark.parametrize("f", [PKF(TRACKER, leash=10), TRACKING(TRACKER), TRACKING(TRACKER, 30, 1)])
def test_a_forgotten_mean(f):
    for call in both_ways(f, np.full(100, 5.3e6)):
        assert_warns_once(call, "leash.*mean0")


def test_a_discount_that_weakens_the_pull():
    f = PKF(ref.constant_acceleration(0.1), leash=30, discount=0.9)
    for call in both_ways(f, f.model.simulate(5000, rng=0)[1]):
        assert_warns_once(call, r"discount=0\.9")


def test_steps_shorter_than_the_leash_was_made_for():
    stream = PKF(ref.constant_acceleration(60), leash=[30, np.inf, np.inf]).stream(rng=0)
    y = ref.constant_acceleration(6).simulate(500, rng=0)[1]
    assert_warns_once(lambda: [stream.step(y_k, dt=6) for y_k in y], "dt.*TrackingFilter")


def test_roots_near_one_from_a_fit():
    x, y = pkf.constant_velocity(1, 0.05, 9, [25, 1], dt=1).simulate(2000, rng=2)
    model = pkf.Model.fit(x, [1, 0], 9)
    assert 0.99 < np.abs(np.linalg.eigvals(model.A)).max() < 1
    for call in both_ways(PKF(model), y):
        assert_warns_once(call, "TrackingFilter")


def test_whether_a_miss_fades_depends_on_the_length_of_the_run():
    outage = np.r_[np.zeros(50), np.full(100, np.nan), np.full(1500, 1e4)]
    stable = pkf.Model(0.99, 1, 1, 1e-2, 1)
    varying = pkf.Model(np.full((len(outage), 1, 1), 0.99), 1, 1, 1e-2, 1)
    beside_a_walk = pkf.Model(np.diag([0.99, 1]), [1, 0], 1, 1e-2, 1)
    for model in stable, varying, beside_a_walk:
        for call in both_ways(PKF(model), outage):
            assert np.isfinite(call()).all()
    for call in both_ways(PKF(stable), outage[:200]):
        assert_warns_once(call, "cannot bring it back")


def test_the_papers_oscillator_is_quiet():
    model = pkf.harmonic_oscillator()
    for call in both_ways(PKF(model), model.simulate(4096, rng=0)[1]):
        assert np.isfinite(call()).all()


@pytest.mark.parametrize("f", [PKF(TRACKER, leash=30), TRACKING(TRACKER), TRACKING(TRACKER, 30, 1)])
def test_a_return_from_an_hours_outage_is_no_straying(f):
    x, y = TRACKER.simulate(3800, rng=0)
    y[100:3700] = np.nan
    stream = f.stream(rng=0)
    ref.feed(stream, y[:3701])
    stream = pickle.loads(pickle.dumps(stream))  # it must remember how unsure it was
    for found in f.filter(y, rng=0), ref.feed(stream, y[3701:]):
        assert abs(found[-1, 0] - x[-1, 0]) < 100 < abs(x[3700, 0] - x[100, 0]) / 100


@pytest.mark.also_plain
@pytest.mark.parametrize("kind", [TRACKING, lambda model: PKF(model, leash=10)])
@pytest.mark.parametrize(("P0", "outage"), [(1e14, 0), (4, 1000)])
def test_an_excuse_ends_once_the_output_has_caught_up(kind, P0, outage):
    f = kind(pkf.constant_velocity(1, 3, 4, P0, dt=1))
    y = np.r_[np.zeros(9), np.full(outage, np.nan), np.zeros(200), 2e4, np.zeros(20)]
    for call in both_ways(f, y):
        assert_warns_once(call, "outliers")
    for call in both_ways(f, y[:-21]):
        assert abs(call()[-1, 0]) < 50


@pytest.mark.parametrize("seed", range(4))
def test_an_overshoot_through_zero_has_not_caught_up(seed):
    """With a millisecond as the unit of time, the miss in velocity is a tiny number."""
    x, y = pkf.constant_velocity(1, 3e-9, 4, [4, 1e-4], dt=100).simulate(4600, rng=seed)
    y[100:4000] = np.nan
    for call in both_ways(TRACKING(pkf.constant_velocity(1, 3e-9, 4, 1e14, dt=100)), y):
        assert abs(call()[-1, 0] - x[-1, 0]) < 20


def test_a_miss_within_18_leashes_is_no_straying():
    """Kalman's prediction errs by 1.6, so this miss is far over 18 of those."""
    f, y = TRACKING(pkf.Model(1, 1, 1, 1, 1), leash=1000), np.r_[np.zeros(9), np.ones(9)]
    for call in both_ways(f, 1e4 * y):
        assert abs(call()[-1, 0]) < 1000
    for call in both_ways(f, 3e4 * y):
        assert_warns_once(call, "18 times its leash")


def test_a_lag_at_steps_with_no_weight_has_not_caught_up():
    """So long before the last step, B puts next to no price on the miss."""
    y = np.r_[np.zeros(9), np.full(900, np.nan), np.full(2000, 100)]
    found = PKF(pkf.Model(1, 1, 1, 1, 1), "terminal", leash=1).filter(y, ref.Silent())
    assert abs(found[1000, 0]) < 50 < 97 < found[-1, 0]


def shifted(size, sensors=1):
    """After an outage, the last sensor's readings are elsewhere for good."""
    y = np.zeros((400, sensors))
    y[100:110], y[110:, -1] = np.nan, size
    return y


@pytest.mark.also_plain
@pytest.mark.parametrize(
    "model",
    [
        pkf.Model([[1, 1], [0, 0.9]], [1, 1], [0, 1], 0, [0, 1]),  # an ARIMA(1, 1, 0)
        pkf.Model(np.diag([0.5, 1]), np.eye(2), [1e8, 1], [1e8, 0], [1e8, 1]),
    ],
    ids=["a mode that leans on another", "beside a state in larger units"],
)
def test_a_lasting_miss_is_held_against_the_error_of_its_own_prediction(model):
    """The prediction's error is 1. At the return, the output follows only a part of the way."""
    y = shifted(28, model.m)
    f, far = PKF(model), []
    for call in lambda: f.filter(y, ref.Silent()), lambda: ref.feed(f.stream(400, ref.Silent()), y):
        with pytest.warns(RuntimeWarning, match=r"TrackingFilter\(model, temperature=1\)"):
            far.append(28 - model.to_readings(call())[-1, -1])
    assert min(far) > 18
    assert np.isfinite(f.filter(shifted(15, model.m), ref.Silent())).all()


def test_a_lasting_miss_counts_in_the_state_although_the_sensors_noise_hides_it():
    """The outlier moves the output by 300, and Kalman's estimate by 6. The noise is 100."""
    y = np.r_[0, 3e4, np.zeros(9)]
    with pytest.warns(RuntimeWarning, match="strayed 29"):
        PKF(pkf.Model(1, 1, 1, 1e4, 1)).filter(y, ref.Silent())
    beside_a_larger_state = pkf.Model(np.diag([0.5, 1]), np.eye(2), [1e8, 1], [1e8, 1e4], [1e8, 1])
    assert PKF(beside_a_larger_state).filter(np.c_[0 * y, y], ref.Silent())[-1, 1] > 290
