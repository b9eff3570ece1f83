"""Streams give what a batch does, and go on for ever in constant memory."""

import pickle

import numpy as np
import pandas as pd
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal
from reference import feed

import pkf

pytestmark = pytest.mark.also_plain


@pytest.mark.parametrize("seed", range(8))
def test_stream_equals_batch_and_survives_pickling(seed):
    model = ref.random_model(seed)
    y = np.where(ref.random_losses(seed, model), model.simulate(7, rng=0)[1], np.nan)
    for f in [*ref.all_filters(model), pkf.PerceptualKalmanFilter(model, realism=0.3)]:
        stream = f.stream(rng=5)
        first = feed(stream, y[:3])
        rest = feed(pickle.loads(pickle.dumps(stream)), y[3:])
        assert_allclose(np.r_[first, rest], f.filter(y, rng=5), atol=1e-9)


@pytest.mark.long
def test_long_stream_equals_batch():
    model = ref.stable_model(drive=[1, 0], bias=2)
    y = model.simulate(900, rng=0)[1][:, 0]
    y[400:430] = y[[500, 502, 800]] = np.nan
    for f in [*ref.all_filters(model), pkf.LinearPerceptualFilter(model, 0.2, 0.1)]:
        found = feed(f.stream(900, rng=1), [None if np.isnan(v) else v for v in y])
        assert_allclose(found, f.filter(y, rng=1), atol=1e-8)


@ref.may_stray
@pytest.mark.parametrize(("radius", "discount"), [(0.9, 1), (1, 0.9), (1.01, 0)])
def test_endless_stream_is_a_long_horizon(radius, discount):
    model = ref.stable_model(A=radius * np.array([[1, 0.3], [0, 0.6]]))
    f, y = pkf.PerceptualKalmanFilter(model, discount=discount), model.simulate(600, rng=0)[1]
    assert_allclose(feed(f.stream(rng=1), y[:100]), f.filter(y, rng=1)[:100], atol=1e-9)


@pytest.mark.long
def test_endless_streams_have_constant_memory():
    for f in ref.all_filters(ref.stable_model())[:3]:
        stream, sizes = f.stream(rng=0), []
        for _ in range(2):
            feed(stream, np.ones(3000))
            sizes.append(len(pickle.dumps(stream)))
        assert sizes[1] <= sizes[0] + 16


def test_streams_that_cannot_be_endless_say_what_to_pass():
    model = pkf.harmonic_oscillator()
    with pytest.raises(ValueError, match=r"pass steps.*discount below 0\.99995"):
        pkf.PerceptualKalmanFilter(model).stream()
    for f in (
        pkf.PerceptualKalmanFilter(model, "terminal", 0.5),
        pkf.OptimalPerceptualFilter(pkf.Model(1.01, 1, 1, 1, 1)),
    ):
        with pytest.raises(ValueError, match="pass steps"):
            f.stream()


def test_a_refused_reading_changes_nothing():
    f = pkf.PerceptualKalmanFilter(ref.stable_model(C=0.01 * np.eye(2), R=1e-6))
    y = [[1, 2], None, [pd.NA, 1], np.ma.array([1, 2], mask=[0, 1])]
    stream, found = f.stream(4, rng=0), []
    for y_k in y:
        before = pickle.dumps(stream)
        for bad in ([1, np.inf], [1, 2, 3], 1.0, [1j, 0], "ab", [[1], [2]]):
            with pytest.raises(ValueError, match="y_k must"):
                stream.step(bad)
        with pytest.raises(OverflowError):
            stream.step([1e308, 1e308])
        assert pickle.dumps(stream) == before
        found.append(stream.step(y_k))
    assert_array_equal(found, feed(f.stream(4, rng=0), y))
    with pytest.raises(ValueError, match="ended"):
        stream.step([1, 2])


def test_changing_an_estimate_does_not_change_the_stream():
    f = pkf.KalmanFilter(ref.stable_model())
    stream = f.stream()
    stream.step(1)[:] = 99
    assert_allclose(stream.step(2), f.filter([1, 2])[1])


def test_bad_coefficients_stop_a_stream_only_at_their_step():
    Pi = np.zeros((9, 2, 2))
    Pi[7] = 9 * np.eye(2)
    stream = pkf.LinearPerceptualFilter(ref.stable_model(), Pi).stream()
    feed(stream, np.ones(7))
    with pytest.raises(ValueError, match="step 7"):
        stream.step(1)
