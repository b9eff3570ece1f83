"""Models at the extremes: degenerate, in odd units, unstable, or under a vague prior."""

import exact
import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

import pkf

pytestmark = pytest.mark.also_plain
TREND = [[1, 1], [0, 1]]


def assert_sound(model, steps, observed=None):
    """Kalman is the conditional mean; the others have the law and the error that they state."""
    y = model.simulate(steps, rng=0)[1]
    y = y if observed is None else np.where(observed, y, np.nan)
    assert_allclose(pkf.KalmanFilter(model).filter(y), ref.condition(model, y)[0], atol=1e-7)
    for i, f in enumerate(ref.all_filters(model)):
        _, cov, mse = ref.output_law(f, steps, observed)
        assert_allclose(f.design(steps, observed).mse, mse, atol=1e-8)
        if i >= 2:
            assert_allclose(cov, ref.joint(model, steps)[2], atol=1e-8)


EDGES = {
    "scalars": pkf.Model(0.8, 2, 1, 0.5, 3),
    "more sensors than states": ref.stable_model(C=[[1, 0], [0, 1], [1, 1]]),
    "R = 0": ref.stable_model(R=0),
    "R = 0, all states read": ref.stable_model(C=[[1, 2], [3, 1]], R=0),
    "Q = 0": ref.stable_model(Q=0),
    "Q = R = 0": ref.stable_model(Q=0, R=0),
    "P0 = 0": ref.stable_model(P0=0),
    "nothing random": ref.stable_model(Q=0, R=0, P0=0, mean0=[1, 2]),
    "redundant noiseless sensors": ref.stable_model(C=[[1, 0.3], [1, 0.3], [3, 0.9]], R=0),
    "shared sensor noise": ref.stable_model(C=[[1, 0.3], [1, 0.3]], R=np.ones((2, 2))),
    "a constraint": pkf.Model(
        np.eye(2), [[1, 0.7], [0.3, 1]], np.outer([0.7, -1], [0.7, -1]), np.diag([0, 1]), 100
    ),
    "blind": ref.stable_model(C=[[0, 0]]),
    "A = 0": ref.stable_model(A=np.zeros((2, 2))),
}


@pytest.mark.parametrize("steps", [1, 2, 3, 12])
@pytest.mark.parametrize("name", EDGES)
def test_edge_model(name, steps):
    assert_sound(EDGES[name], steps)


@pytest.mark.parametrize("steps", [1, 2, 3])
@pytest.mark.parametrize("name", ["A", "C", "Q", "R"])
def test_one_matrix_varies_over_a_short_horizon(name, steps):
    matrix = getattr(ref.stable_model(), name) * np.arange(1, steps + 1)[:, None, None]
    assert_sound(ref.stable_model(**{name: matrix}), steps)


@pytest.mark.parametrize("lost", [[0], [0, 1, 2], [5], range(6)])
def test_first_last_or_all_readings_lost(lost):
    assert_sound(ref.stable_model(mean0=[3, 1]), 6, ~np.isin(np.arange(6), lost)[:, None])


def test_a_sensor_that_is_always_missing_is_no_sensor():
    one = ref.stable_model()
    two = ref.stable_model(C=[[2, 1], [1, -0.5]], R=[[1, 0.4], [0.4, 0.7]])
    y = one.simulate(15, rng=0)[1]
    plans = ref.all_filters(two)
    plans[-1] = pkf.OptimalPerceptualFilter(two, schedule=np.tile([False, True], (15, 1)))
    for f, g in zip(ref.all_filters(one), plans, strict=True):
        assert_allclose(g.filter(np.c_[y * np.nan, y], rng=1), f.filter(y, rng=1), atol=1e-6)


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_scaling_all_covariances(scale):
    model = ref.random_model(4)
    base, scaled = (
        pkf.Model(model.A, model.C, s * model.Q, s * model.R, s * model.P0) for s in (1, scale)
    )
    y = base.simulate(7, rng=0)[1]
    for f, g in zip(ref.all_filters(base), ref.all_filters(scaled), strict=True):
        assert_allclose(g.design(7).mse / scale, f.design(7).mse, rtol=1e-6)
        assert_allclose(g.filter(y * scale**0.5, rng=1) / scale**0.5, f.filter(y, rng=1), atol=1e-5)


def in_units(model, unit):
    unit = np.asarray(unit)[:, None]
    A, Q, P0 = unit * model.A / unit.T, unit * model.Q * unit.T, unit * model.P0 * unit.T
    return pkf.Model(A, model.C / unit.T, Q, model.R, P0)


@pytest.mark.parametrize("unit", [[1e7, 1e-7], [1, 1e14], [1e-14, 1]])
@pytest.mark.parametrize("C", [[[1, -0.5]], [[1, 0], [0.3, 1]]])
def test_states_in_very_different_units_keep_their_law(unit, C):
    base, observed = ref.stable_model(C=C), (np.arange(10) % 4 > 0)[:, None].repeat(len(C), 1)
    _, _, xx, _, yy = ref.joint(base, 10)
    y, model = base.simulate(10, rng=0)[1], in_units(base, unit)
    assert_allclose(pkf.KalmanFilter(model).filter(y) / unit, ref.condition(base, y)[0], atol=1e-9)
    for i, f in enumerate(ref.all_filters(model)[1:]):
        Hy, Hz = (H / np.tile(unit, 10)[:, None] for H in ref.response(f, 10, observed)[1:])
        compared = np.ones_like(xx) if i else np.kron(np.eye(10), np.ones((2, 2)))
        assert_allclose((Hy @ yy @ Hy.T + Hz @ Hz.T) * compared, xx * compared, atol=1e-9)


@ref.may_stray
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", [pkf.PerceptualKalmanFilter, pkf.FramewiseFilter])
def test_an_independent_signal_in_small_units_is_still_tracked(seed, kind):
    rng = np.random.default_rng(seed)
    (A, C, F), order = (
        (block_diag(*rng.normal(size=(2, 2, 2)) / 2) for _ in range(3)),
        rng.permutation(4),
    )
    mixed, unit = np.ix_(order, order), np.array([1e7, 1e7, 1e-7, 1e-7])[order]
    both = pkf.Model(A[mixed], C[:, order], (F @ F.T)[mixed], 1, 1)
    y = both.simulate(20, rng=0)[1]
    found = kind(in_units(both, unit)).filter(y, rng=1) / unit
    assert_allclose(found, kind(both).filter(y, rng=1), atol=1e-8)


def test_a_diffuse_prior_does_not_drown_a_precise_sensor():
    d = pkf.KalmanFilter(pkf.Model(1, 1, 0, 1e-6, 1e14)).design(5)
    assert_allclose(d.mse, 1e-6 / np.arange(1, 6), rtol=1e-5)


def assert_covariances(X):
    assert_array_equal(X, X.mT)
    assert (np.linalg.eigvalsh(X)[:, 0] >= -1e-12 * np.abs(X).max(axis=(1, 2))).all()


@pytest.mark.long
def test_long_horizon_with_an_unstable_model():
    model, steps = ref.stable_model(radius=1.05), 100_000
    assert_covariances(pkf.KalmanFilter(model).design(steps).P)
    d = pkf.PerceptualKalmanFilter(model).design(steps)
    assert np.isfinite(d.Pi).all()
    assert_covariances(d.noise_cov)
    assert "overflows" in repr(d)
    for overflowing in (
        lambda: d.mse,
        lambda: model.simulate(steps, rng=0),
        lambda: pkf.PerceptualKalmanFilter(model).filter(np.zeros(steps), rng=0),
        lambda: pkf.KalmanFilter(ref.stable_model(radius=9)).design(999, np.zeros(999, bool)),
        lambda: pkf.FramewiseFilter(ref.stable_model(radius=9)).design(999),
        lambda: pkf.OptimalPerceptualFilter(ref.stable_model(radius=9)).design(200),
    ):
        with pytest.raises(OverflowError, match="overflows"):
            overflowing()
    assert np.abs(pkf.KalmanFilter(model).filter(np.ones(steps))).max() < 10


@pytest.mark.long
def test_long_horizon_with_terminal_weights():
    model = ref.stable_model()
    d = pkf.PerceptualKalmanFilter(model, "terminal").design(100_000)
    # A is a multiple of a rotation, so B is a multiple of I however far back it is carried.
    M = pkf.KalmanFilter(model).design(1000).M[-1]
    assert_allclose(d.Pi[1000], pkf.paper.pkf_gain(model.Q, M, np.eye(2)), atol=1e-9)
    assert_covariances(d.noise_cov)
    assert_covariances(d.unutilized_cov)


def test_a_noisy_sensor_is_averaged():
    f = pkf.KalmanFilter(pkf.Model(1, 1, 0, 1e-6, 1e20))
    assert_allclose(f.filter([1, 1.002, 1.004])[:, 0], [1, 1.001, 1.002], rtol=1e-12)


MODELS = {
    "level": (1, 1, 0, 1e-6),
    "walk": (1, 1, 1e-8, 1e-6),
    "trend": (TREND, [1, 0], 0, 1e-6),
    "noisy trend": (TREND, [1, 0], 1e-7, 1e-6),
    "parabola": ([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]], [1, 0, 0], 0, 1e-6),
    "two sensors": (1, [[1], [2]], 0, [1e-6, 1e-5]),
    "one of them noiseless": (1, [[1], [1]], 1e-6, [1e-6, 0]),
    "a sum": (np.eye(2), [1, 1], 0, 1e-6),
    "a noiseless sum": (np.eye(2), [1, 1], 1e-6, 0),
    "turning": ([[0.8, -0.6], [0.6, 0.8]], [1, 0.3], 1e-8, 1e-6),
}


@pytest.mark.parametrize("P0", [1e6, 1e10, 1e14, 1e20, 1e40, 1e200])
@pytest.mark.parametrize("name", MODELS)
def test_kalman_with_any_prior(name, P0):
    y = pkf.Model(*MODELS[name], 1).simulate(8, rng=0)[1]
    y[1] = y[4, 0] = np.nan
    f = pkf.KalmanFilter(pkf.Model(*MODELS[name], P0))
    mean, P, _ = exact.kalman(f.model, y)
    variance = np.einsum("kii->ki", P)
    for found in f.filter(y), ref.feed(f.stream(), y):
        assert_allclose(found @ f.model.C.T, mean @ f.model.C.T, rtol=1e-9, atol=1e-9)
        # A state that stays vague is known to rounding of its own spread, as in "a sum".
        assert (np.abs(found - mean) < 1e-9 + 1e-8 * np.sqrt(variance)).all()
    assert_allclose(np.einsum("kii->ki", f.design(8, ~np.isnan(y)).P), variance, rtol=1e-6)


def test_the_stated_error_under_a_vague_prior_is_the_measured_one():
    model = pkf.Model(TREND, [1, 0], 0.01, 9, [1e12, 1])
    f, (x, y) = pkf.OptimalPerceptualFilter(model), model.simulate(30, 8000, rng=0)
    xhat = f.filter(y, rng=0)
    assert ((x - xhat) ** 2).sum(-1).mean() == pytest.approx(f.design(30).cost, rel=0.04)
    J = (xhat[:, 1:] - xhat[:, :-1] @ model.A.T).reshape(len(x), -1)
    assert_allclose(np.cov(J.T) / 0.01, np.eye(58), atol=0.06)
