"""A signal that outgrows float64: right numbers while they fit, and a refusal after that."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose

import pkf

Model, Kalman, Framewise = pkf.Model, pkf.KalmanFilter, pkf.FramewiseFilter
PKF, EPS = pkf.PerceptualKalmanFilter, np.finfo(float).eps
TRACKER = pkf.constant_velocity(1, 3, 4, [25, 9], dt=1)


def last_sound_step(a, limit):
    """For Model(a, 1, 1, 1, 1), whose variance has a closed form, as Kalman's has a limit."""
    error = (a**2 + np.sqrt(a**4 + 4)) / 2
    variance = (a ** (2.0 * np.arange(1, 300)) - 1) / (a**2 - 1)
    return np.flatnonzero(variance <= limit**2 * error)[-1]


def test_each_number_is_right_until_it_is_refused():
    """Kalman's settled error is 0.6613, and so is the framewise filter's on so large a signal."""
    model = Model(1.2, 1, 1, 1, 1)
    kalman, x = Kalman(model).design(256), model.simulate(256, 3, rng=0)[0]

    def measured(k):
        result = pkf.compare(model, k + 1, 4000, filters={"best": Kalman(model)}, rng=0)
        assert result.path_distance_steps[-1] <= last_sound_step(1.2, 1e12)
        return result.measured["best"][-9:].mean()

    for limit, number, expected in [
        (1e12, lambda k: pkf.path_distance(model, kalman, k), None),
        (1e13, lambda k: Framewise(model).design(k + 1).mse[-1], 0.6613),
        (1e13, lambda k: Framewise(model).design(k + 1).error_cov[-1].item(), 0.6613),
        (3e14, measured, 0.6613),
    ]:
        last = last_sound_step(1.2, limit)
        expected = expected or number(last - 20)
        assert number(last) == pytest.approx(expected, rel=0.02)
        with pytest.raises(ValueError, match=f"last sound step is {last}, because A is unstable"):
            number(last + 1)
    with pytest.raises(ValueError, match="A is unstable"):
        pkf.path_distance(model, x, -1)
    assert kalman.mse[-1] == pytest.approx(0.6613, abs=1e-4)
    assert "lost to rounding" in repr(Framewise(model).design(256))


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (Model(1, 1, 1, 1, 1e32), "step is 0, because P0 is vague"),
        (pkf.constant_velocity(1, 3, 4, 1e30, dt=1), "P0 is vague"),
        (Model(1.1, 1, 1, 1, 1, mean0=1e12), "its mean is so large"),
        (Model(1, 1, 1, 1, 1, mean0=1e16), "No step is sound"),
        (Model(np.full((99, 1, 1), 2), 1, 1, 1, 1), "A is unstable"),
        (Model(2, 1, 0, 0, 1), "A is unstable"),
        (Model(1e4, 1, 1, 1, 1), "A is unstable"),  # this one would overflow too
    ],
)
def test_compare_names_the_cause(model, words):
    with pytest.raises(ValueError, match=words):
        pkf.compare(model, 99)


@pytest.mark.parametrize(
    "model",
    [
        Model(1, 1, 1, 1, 1e26),
        pkf.constant_velocity(1, 3, 4, 1e24, dt=1),
        Model(1.1, 1, 1, 1, 1, mean0=1e9),
        Model(1, 1, 1, 1, 1, mean0=1e13),
        Model(1.38, 1, 1, 1, 1),
    ],
)
def test_compare_is_right_and_quiet_before_it_refuses(model):
    result = pkf.compare(model, 99, filters={"best": Kalman(model)}, rng=0)
    miss = np.abs(result.measured["best"] - result.designs["best"].mse)
    assert (miss < 5 * result.standard_error["best"]).all()


def test_a_clock_in_unix_time():
    clock, from_zero = (Model(1, 1, 1e-6, 1e-6, 1e-6, mean0=start) for start in (1.8e9, 0))
    found = pkf.compare(clock, 20, rng=0)
    expected = pkf.compare(from_zero, 20, rng=0)
    for label in found.filters:  # a float holds the time to 2e-7, and the errors are about 1e-3
        assert_allclose(found.measured[label], expected.measured[label], rtol=1e-3)
        assert_allclose(found.path_distance[label], expected.path_distance[label], atol=1e-8)


@pytest.mark.parametrize("kind", [Kalman, Framewise, PKF, pkf.TrackingFilter])
def test_a_mean_costs_the_path_distance_of_a_design_nothing(kind):
    far, near = ref.stable_model(mean0=[1e17, 3e16], drive=1e16, bias=1e17), ref.stable_model()
    found, expected = (pkf.path_distance(model, kind(model).design(20)) for model in (far, near))
    assert_allclose(found, expected, atol=1e-6)
    with pytest.raises(ValueError, match="its mean is so large"):
        pkf.path_distance(far, far.simulate(20, 3, rng=0)[0])


@pytest.mark.parametrize(
    "model",
    [
        Model(1, 1, 0, 0, 1),  # Kalman's error is zero from step 1 on
        Model(0.5, 1, 0, 1, 1, drive=1),  # it dwindles, and the mean stays
        Model(1.5, 0, 1, 1, 1),  # it grows with the signal
    ],
)
def test_what_a_float_can_hold_is_not_refused(model):
    result = pkf.compare(model, 99, 400, filters={"best": Kalman(model)}, rng=0)
    assert_allclose(result.measured["best"], result.designs["best"].mse, rtol=0.3, atol=1e-25)


def test_the_table_ranks_the_filters_and_says_what_realism_costs():
    model = Model(1.6, 1, 1, 1, 1)
    rows = repr(pkf.compare(model, 48, 2, rng=0)).splitlines()
    distances = {row.split()[0]: float(row.split()[-1]) for row in rows[1:7]}
    assert distances["kalman"] > 0.36 > 1e-4 > distances["pkf_total"]
    assert "leash" in " ".join(rows[7:])

    filters = {"mine": PKF(TRACKER), "held": PKF(TRACKER, leash=10)}
    times = filters["mine"].design(64).cost / Kalman(TRACKER).design(64).cost
    assert f"mine has {times:,.0f} times" in repr(pkf.compare(TRACKER, 64, 2, filters=filters))
    del filters["mine"]
    assert "leash" not in repr(pkf.compare(TRACKER, 64, 2, filters=filters))
    assert "leash" not in repr(pkf.compare(pkf.harmonic_oscillator(), 64, 2))


HIDDEN_ROOT = Model([[0.5, 0], [1, 0]], [1, 3], [1, 0], 0, 0)  # Kalman's step triples its rounding


def test_a_known_state_whose_rounding_grows_is_right_until_it_is_refused():
    f, (x, y) = Kalman(HIDDEN_ROOT), HIDDEN_ROOT.simulate(100, rng=0)
    assert_allclose(f.filter(y[:26]), x[:26], atol=0.01)
    for call in f.filter, f.log_likelihood, lambda y: f.design(40), lambda y: f.stream():
        with pytest.raises(ValueError, match=r"from step (29|3\d) on.*P0 or R a small positive"):
            call(y)
    for changed in {"P0": 1e-9}, {"R": 1e-9}:
        mended = Kalman(replace(HIDDEN_ROOT, **changed))
        assert np.square(mended.filter(y) - x).sum(axis=1).max() < 20 * mended.design(100).mse[-1]
    y[5] = np.nan  # after a loss, the filter knows that it is unsure
    assert np.abs(f.filter(y) - x).max() < 10


def test_what_was_stored_opens_even_if_it_would_be_refused_now(monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr("pkf._filters.shared.base.require_sound", lambda *_: None)
        stored = pickle.dumps((Kalman(HIDDEN_ROOT).design(99), Kalman(HIDDEN_ROOT).stream()))
    design, stream = pickle.loads(stored)
    assert_allclose(design.K[-1], [[1], [0]])
    assert_allclose([stream.step(0), stream.step(2)], [[0, 0], [2, 0]])
