"""Live steps that bring their own terms, and a stream's forecasts and copies."""

import copy
import pickle

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal
from reference import tracker
from scipy.linalg import block_diag

import pkf

pytestmark = pytest.mark.also_plain
PKF = pkf.PerceptualKalmanFilter
TRACKER = pkf.constant_velocity(1, q=2, R=3, P0=4, dt=1)


def own_steps(stream, model, y):
    names = "A", "Q", "C", "R", "drive"
    return np.array(
        [stream.step(y_k, **{x: getattr(model, x)[k] for x in names}) for k, y_k in enumerate(y)]
    )


def varying_and_constant(seed):
    m = ref.random_model(seed)
    varying = pkf.Model(m.A, m.C, m.Q, m.R, m.P0, m.mean0, m.drive, m.bias[0])
    return varying, pkf.Model(0.5 * np.eye(m.n), m.C[0], 1, 1, m.P0, m.mean0, 7, m.bias[0])


@pytest.mark.parametrize("seed", range(10))
def test_a_steps_own_terms_give_the_varying_model(seed):
    model, constant = varying_and_constant(seed)
    y = np.where(ref.random_losses(seed, model), model.simulate(7, rng=0)[1], np.nan)
    stream, (mean, cov) = pkf.KalmanFilter(constant).stream(), ref.condition(model, y)
    assert_allclose(own_steps(stream, model, y), mean, atol=1e-7)
    assert_allclose(stream.cov, cov[-1], atol=1e-7)
    found = own_steps(pkf.FramewiseFilter(constant).stream(rng=1), model, y)
    assert_allclose(found, pkf.FramewiseFilter(model).filter(y, rng=1), atol=1e-7)


class Live:
    """A stream with each step's own terms, dressed as a filter of the varying model."""

    def __init__(self, f, model):
        self.f, self.model = f, model

    def filter(self, y, scripted):
        class Replay(ref.Silent):
            def standard_normal(self, shape=None, out=None):
                return np.add(next(noise, 0), 0, out=out)

        paths = []
        for series, z in zip(y, np.moveaxis(scripted.noise, -1, 0), strict=True):
            noise = iter(z)
            paths.append(own_steps(self.f.stream(7, Replay()), self.model, series))
        return np.array(paths)


@pytest.mark.parametrize("kind", [PKF, pkf.OptimalPerceptualFilter])
@pytest.mark.parametrize("seed", range(4))
def test_a_steps_own_terms_keep_the_varying_models_law(seed, kind):
    model, constant = varying_and_constant(seed)
    mean, cov, _ = ref.output_law(Live(kind(constant), model), 7, ref.random_losses(seed, model))
    D = ref.difference(model, 7)
    assert_allclose(mean, ref.joint(model, 7)[0], atol=1e-9)
    assert_allclose(D @ cov @ D.T, block_diag(*ref.per_step(model, 7)[2]), atol=1e-9)


def test_dt_gives_the_model_with_those_times_and_holds_for_one_step():
    gaps, F = [np.nan, 0.1, None, 0, 30, None], [[0, 1], [-2, -0.3]]
    y, arguments = [1, 2, None, 3, 1, 0], (F, [0, 1], [1, 0], 0.5, 2)
    model = pkf.Model.from_continuous(*arguments, times=[0, 0.1, 1.1, 1.1, 31.1, 32.1])
    stream = pkf.KalmanFilter(pkf.Model.from_continuous(*arguments, dt=1)).stream()
    for y_k, dt, expected in zip(
        y, gaps, ref.condition(model, np.array([y], float).T)[0], strict=True
    ):
        stream = pickle.loads(pickle.dumps(stream))
        assert_allclose(stream.step(y_k, dt=dt), expected, atol=1e-10)


def test_the_models_own_terms_change_nothing_even_once_settled():
    f, y = PKF(TRACKER, leash=5), TRACKER.simulate(200, rng=0)[1]
    stream, own = f.stream(rng=0), {100: {"dt": 1}, 140: {"Q": TRACKER.Q}, 190: {"R": 3}}
    found = [stream.step(y_k, **own.get(k, {})) for k, y_k in enumerate(y)]
    assert_allclose(found, ref.feed(f.stream(rng=0), y), atol=1e-9)
    assert_allclose(copy.copy(stream).step(None, drive=[1, 2]) - stream.step(None), [1, 2])


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"dt": -1}, "dt must not be negative"),
        ({"dt": np.nan}, "dt must be finite"),
        ({"dt": 1, "Q": 1}, "either dt or those"),
        ({"A": np.eye(3)}, "A must have shape"),
        ({"Q": [[1, 2], [2, 1]]}, "Q is not positive"),
        ({"Q": [[1, 0], [0.5, 1]]}, "Q is not symmetric"),
        ({"C": [[1], [0]]}, "C must have shape"),
        ({"R": -1}, "R is not positive"),
        ({"drive": [1, np.inf]}, "drive must be finite"),
    ],
)
def test_a_refused_step_changes_nothing(own, message):
    f = PKF(TRACKER, leash=5)
    stream = f.stream(rng=0)
    stream.step(1)
    with pytest.raises(ValueError, match=message):
        stream.step(2, **own)
    assert_array_equal(stream.step(3), ref.feed(f.stream(rng=0), [1, 3])[1])


def test_dt_needs_continuous_time():
    with pytest.raises(ValueError, match=r"dt needs a model from Model\.from_continuous"):
        pkf.KalmanFilter(ref.stable_model()).stream().step(1, dt=1)


@pytest.mark.parametrize("index", range(4))
def test_mean_cov_forecast_and_copies(index):
    model = ref.stable_model(mean0=[1, 2], drive=[0.1, 0])
    f, y = ref.all_filters(model)[index], np.array([[1], [np.nan], [3.0]])
    stream = f.stream(8, rng=0)
    assert_array_equal(stream.mean, model.mean0)
    assert_array_equal(stream.cov, model.P0)
    ref.feed(stream, y)
    mean, cov = ref.condition(model, y)
    stream.mean[:] = stream.cov[:] = 99
    assert_allclose(stream.mean, mean[-1])
    assert_allclose(stream.cov, cov[-1])
    ahead, twin = stream.forecast(5), copy.copy(stream)
    assert_allclose(ahead, f.filter(np.r_[y, np.full((5, 1), np.nan)], rng=0)[3:], atol=1e-9)
    with pytest.raises(ValueError, match=r"steps is 6.*only 5"):
        stream.forecast(6)
    for each in twin, stream:
        assert_array_equal(ref.feed(each, [None] * 5), ahead)


@pytest.mark.parametrize("y_k", [1.0, [1.0], [1.0, 2.0]])
@pytest.mark.parametrize("C", [[1, 0, 0, 0], [[1, 0, 0, 0]]])
def test_a_smaller_sensor_is_told_to_stack(y_k, C):
    with pytest.raises(ValueError, match=r"stack all the sensors.*NaN"):
        pkf.KalmanFilter(tracker(dt=1)).stream().step(y_k, C=C)
