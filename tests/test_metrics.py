"""The Gelbrich distance and the path distance."""

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose

import pkf

Model, Kalman, Framewise = pkf.Model, pkf.KalmanFilter, pkf.FramewiseFilter
PKF, EPS = pkf.PerceptualKalmanFilter, np.finfo(float).eps
MODEL = ref.stable_model()


@pytest.mark.also_plain
def test_gelbrich_distance():
    rng = np.random.default_rng(0)
    a, b = ref.random_cov(rng, 4), ref.random_cov(rng, 4)
    assert pkf.gelbrich_distance(a, b) == pytest.approx(ref.dense_gelbrich(a, b))
    assert pkf.gelbrich_distance(a, a, [3, 0, 0, 0], [0, 4, 0, 0]) == pytest.approx(5)
    assert pkf.gelbrich_distance(4, 25, 1, 5) == pytest.approx(5)
    assert pkf.gelbrich_distance(1e200 * a, 1e200 * b) == pytest.approx(
        1e100 * ref.dense_gelbrich(a, b)
    )
    assert pkf.gelbrich_distance(0 * a, b) == pytest.approx(np.sqrt(np.trace(b)))


@pytest.mark.also_plain
def test_fewer_samples_than_dimensions():
    u, v = np.random.default_rng(0).normal(size=(2, 60, 5))
    a, b = u @ u.T, v @ v.T
    expected = np.sqrt(np.trace(a + b) - 2 * np.linalg.norm(u.T @ v, "nuc"))
    assert isinstance(pkf.gelbrich_distance(a, b), float)
    assert pkf.gelbrich_distance(a, b) == pytest.approx(expected, rel=1e-7)
    assert pkf.gelbrich_distance(a, a) < 1e-12
    assert pkf.gelbrich_distance(a, (3 * u) @ u.T / 3) < 1e-6


@pytest.mark.also_plain
@pytest.mark.parametrize("seed", range(8))
def test_exact_path_distance(seed):
    model = ref.random_model(seed)
    observed, n, xx = ref.random_losses(seed, model), model.n, ref.joint(model, 7)[2]
    for f in [*ref.all_filters(model)[:2], pkf.PerceptualKalmanFilter(model, realism=0.5)]:
        cov = ref.output_law(f, 7, observed)[1]
        expected = [pkf.gelbrich_distance(xx[:d, :d], cov[:d, :d]) for d in n * np.arange(1, 8)]
        found = pkf.path_distance(model, f.design(7, observed))
        assert_allclose(found, expected / np.sqrt(np.arange(1, 8)), atol=1e-5)
    for f in ref.perceptual_filters(model):
        assert pkf.path_distance(model, f.design(7, observed)).max() < 1e-6


@pytest.mark.also_plain
@pytest.mark.parametrize("trials", [5, 200])
def test_sampled_path_distance(trials):
    model = ref.random_model(2)
    x = model.simulate(7, trials, rng=0)[0] + 0.3
    flat, (mean, _, xx, _, _) = x.reshape(trials, -1), ref.joint(model, 7)
    squared = ref.dense_gelbrich(xx, np.cov(flat.T)) ** 2 + np.sum((flat.mean(0) - mean) ** 2)
    assert pkf.path_distance(model, x, at=-1) == pytest.approx(np.sqrt(squared / 7), rel=1e-5)
    assert_allclose(pkf.path_distance(model, x, at=[5, 1]), pkf.path_distance(model, x)[[5, 1]])


@pytest.mark.also_plain
def test_path_distance_sees_wrong_coefficients_and_a_wrong_model():
    model = ref.stable_model()
    design = pkf.PerceptualKalmanFilter(model).design(12)
    assert pkf.path_distance(ref.stable_model(R=9), design, at=11) > 0.3
    design._kalman = design._kalman._replace(F=1.1 * design._kalman.F)
    size = np.sqrt(np.trace(ref.joint(model, 12)[2]) / 12)
    assert pkf.path_distance(model, design, at=11) == pytest.approx(0.1 * size)


# From dense algebra in 90 digits.
@pytest.mark.parametrize(
    ("model", "step", "kind", "right", "digit"),
    [
        (Model(1.6, 1, 1, 1, 1), 29, Kalman, 0.364075, 1e-6),
        (Model(1.6, 1, 1, 1, 1), 47, Kalman, 0.368660, 1e-6),
        (Model(1, 1, 1, 1, 1e14), 39, Kalman, 0.0200768, 1e-7),
        (Model(1.1, 1, 1, 1, 1), 248, Kalman, 0.14268, 1e-5),
        (Model(1.1, 1, 1, 1, 1), 248, Framewise, 0.13943, 1e-5),
    ],
)
def test_the_path_distance_of_a_large_signal(model, step, kind, right, digit):
    rounding = 10 * EPS * np.sqrt(np.trace(ref.joint(model, step + 1)[2]) / (step + 1))
    found = pkf.path_distance(model, kind(model).design(step + 1), step)
    assert found == pytest.approx(right, abs=digit + rounding)
    assert pkf.path_distance(model, PKF(model).design(step + 1), step) < rounding


def test_independent_states_add_their_squared_distances_in_any_axes():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    model = Model(turn @ np.diag([1.6, 1.6, 0]) @ turn.T, turn.T, 1, 1, 1)
    white = 1 - 0.5**0.5  # a state with A = 0 has the variance 1, and its estimate 1 / 2
    found = pkf.path_distance(model, Kalman(model).design(48), 47)
    assert found == pytest.approx(np.sqrt(2 * 0.368660**2 + white**2), abs=1e-5)


def test_the_gelbrich_distance_beside_a_vast_variance():
    assert pkf.gelbrich_distance(np.diag([1e20, 1]), np.diag([1e20, 4])) == pytest.approx(1)
    a, b = (np.array([[1e20, 0, 0], [0, 2, c], [0, c, 2]]) for c in (1, -1))
    assert pkf.gelbrich_distance(a, b) == pytest.approx(2**0.5 * (3**0.5 - 1), rel=1e-4)


def test_a_path_distance_beyond_the_limit_is_refused():
    design = pkf.KalmanFilter(MODEL).design(20_001)
    for what in design, np.zeros((2, 20_001, 2)):
        with pytest.raises(ValueError, match=r"at is 20,000.*the limit"):
            pkf.path_distance(MODEL, what)
    assert pkf.path_distance(MODEL, design, at=5) > 0
