"""The paper's experiment on any model: its numbers."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import reference as ref
from matplotlib.figure import Figure
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import sem

import pkf

MODEL, PKF = ref.stable_model(), pkf.PerceptualKalmanFilter
TRACKER = pkf.constant_velocity(1, 0.05, 9, [25, 1], dt=1)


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


@pytest.mark.parametrize("rng", [3, None, np.random.default_rng(0)])
def test_a_pickle_keeps_the_numbers_and_the_seed(rng):
    result = pkf.compare(MODEL, 9, 5, rng=rng)
    data = pickle.dumps(result)
    assert b"pkf." not in data
    for twin in pickle.loads(data), pkf.compare(MODEL, 9, 5, rng=result.seed):
        assert repr(twin) == repr(result)
        assert_allclose(twin.measured["pkf_total"], result.measured["pkf_total"], rtol=1e-12)
        found, expected = (each.plot_gap(Figure().subplots()) for each in (twin, result))
        for line, original in zip(found.lines, expected.lines, strict=True):
            assert_allclose(line.get_ydata(), original.get_ydata(), rtol=1e-12)


def test_a_large_model_leaves_out_the_optimal_filters_and_late_distances():
    result = pkf.compare(pkf.Model(np.eye(400) / 2, np.eye(1, 400), 1, 1, 1), 4, 3, rng=0)
    assert list(result.designs) == ["kalman", "framewise", "pkf_total", "pkf_terminal"]
    assert "optimal_total and optimal_terminal are left out" in repr(result)
    assert list(result.path_distance_steps) == [0, 1]
    with pytest.raises(ValueError, match="too large for optimal_terminal"):
        result.plot_gap()


@pytest.mark.parametrize("variance", [1e-2, 1e30])
def test_the_table_prints_a_perfect_path_distance_as_zero(variance):
    result = pkf.compare(pkf.Model(0.9, 1, variance, variance, variance), 9, 2, rng=0)
    rows = [line.split() for line in repr(result).splitlines()[1:]]
    assert [row[0] for row in rows if float(row[-1])] == ["kalman", "framewise"]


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
        ({"steps": 10**8, "trials": 2}, "steps is 100,000,000 and trials is 2.*the limit"),
        ({"steps": np.int64(10**7), "trials": np.int64(10**13)}, "lower steps or trials"),
        ({"steps": 0}, "steps must be a positive integer"),
        ({"observed": [True]}, "observed disagrees"),
        ({"model": PKF(MODEL)}, "model must be"),
        ({"rng": -1}, "rng must be"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        pkf.compare(**{"model": MODEL, "steps": 4} | arguments)


def test_the_numbers_need_no_matplotlib():
    code = "import sys, pkf; print(pkf.compare(pkf.harmonic_oscillator(), 3, 2), *sys.modules)"
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "optimal_total" in said
    assert "matplotlib" not in said


def test_the_sampled_distances_are_those_of_each_output():
    result = pkf.compare(MODEL, 8, 4000, rng=0)
    x, y = MODEL.simulate(8, 4000, rng=0)
    mean, _, signal, _, _ = ref.joint(MODEL, 8)

    def distance(paths):
        flat = paths.reshape(len(paths), -1)
        return np.hypot(ref.dense_gelbrich(signal, np.cov(flat.T)), norm(flat.mean(0) - mean))

    assert result.sampling_floor[-1] == pytest.approx(distance(x) / 8**0.5, rel=1e-6)
    for label, f in result.filters.items():
        sampled = result.path_distance_sampled[label]
        assert sampled[-1] == pytest.approx(distance(f.filter(y, rng=0)) / 8**0.5, rel=1e-6)
        assert_allclose(sampled, result.path_distance[label], atol=2 * result.sampling_floor.max())
    assert result.path_distance_sampled["kalman"][-1] > 5 * result.sampling_floor[-1]


def test_other_threads_still_hear_of_straying():
    class Meanwhile(PKF):
        def filter(self, y, rng=None):
            with ThreadPoolExecutor(1) as pool:
                other = pool.submit(PKF(TRACKER).filter, np.full(50, 1e6))
            other.result()
            return super().filter(y + 1e6, rng)

    with pytest.warns(RuntimeWarning) as said:
        result = pkf.compare(TRACKER, 50, 2, filters={"a": Meanwhile(TRACKER)}, rng=0)
    assert ["strayed" in str(each.message) for each in said] == [True, False]  # then of its error
    assert result.measured["a"][-1] > 1e6
    with pytest.warns(RuntimeWarning, match="strayed"):
        PKF(TRACKER).filter(np.full(50, 1e6))


def test_readings_that_floats_cannot_hold_spoil_no_measured_error_in_silence():
    clock = np.c_[np.ones(20), 1.7e9 + np.arange(20)][:, None]
    model = pkf.Model(np.eye(2), clock, 0, 1, 1e20)  # readings of 1e19, with a noise of 1
    with pytest.warns(RuntimeWarning, match="float64 rounds this model's readings"):
        pkf.compare(model, 20, 9, filters={"kalman": pkf.KalmanFilter(model)}, rng=0)


def test_the_table_gives_each_measured_value_its_standard_error():
    f = pkf.KalmanFilter(MODEL)
    result = pkf.compare(MODEL, 30, 200, filters={"kalman": f}, rng=0)
    x, y = MODEL.simulate(30, 200, rng=0)
    squared = np.sum((x - f.filter(y)) ** 2, axis=2)
    for trials in squared.mean(axis=1), squared[:, -1]:
        assert f"{trials.mean():.3f} +/- {sem(trials):.3f}" in repr(result)
