"""The leash, against dense algebra, the Riccati equation and Monte Carlo; and straying."""

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_discrete_are

import pkf

pytestmark = pytest.mark.also_plain
PKF = pkf.PerceptualKalmanFilter
OSCILLATOR = pkf.harmonic_oscillator()
TRACKER = pkf.constant_velocity(1, q=0.05, R=9, P0=[25, 1], dt=1)
seeds = pytest.mark.parametrize("seed", range(12))


@pytest.mark.parametrize(
    ("model", "steps", "lost", "leash", "mse", "divergence"),
    [
        (TRACKER, 1000, [], 30, 18.071595, 0.003514),
        (TRACKER, 1000, [], 10, 11.825207, 0.014851),
        (TRACKER, 1000, range(100, 130), 30, 38.553129, 0.009313),
        (TRACKER, 1000, range(100, 130), 10, 25.156060, 0.033033),
        (OSCILLATOR, 256, [], None, 179.401335, 0),
        (OSCILLATOR, 256, [], 30, 93.968351, 0.006628),
        (OSCILLATOR, 256, [], 10, 83.661133, 0.023753),
        (OSCILLATOR, 256, range(100, 160), 30, 111.374044, 0.010895),
    ],
)
def test_reference_figures(model, steps, lost, leash, mse, divergence):
    d = PKF(model, leash=leash).design(steps, ~np.isin(np.arange(steps), lost))
    assert (d.cost, d.divergence.mean()) == pytest.approx((mse, divergence), abs=6e-7)


def test_the_tracker_settles_with_a_leash_and_not_without():
    d = PKF(TRACKER, leash=10).design(2000)
    assert (d.mse[1000], d.divergence[1000]) == pytest.approx((11.602636, 0.013080), abs=6e-7)
    assert PKF(TRACKER).design(1000).cost == pytest.approx(400780.14, abs=0.006)


def test_divergence_is_exact_on_the_oscillator():
    f = PKF(OSCILLATOR, leash=5)
    assert f.design(40).divergence.sum() == pytest.approx(ref.dense_divergence(f, 40), rel=1e-6)


@seeds
def test_exact_error_bound_on_divergence_stream_and_path_distance(seed):
    model = ref.random_model(seed)
    observed, leash = ref.random_losses(seed, model), np.array([2, np.inf, 0.7, 1])[: model.n]
    f = PKF(model, [1, 0, 3, 1, 2, 0.2, 1], discount=0.9, leash=leash)
    d, (_, cov, mse) = f.design(7, observed), ref.output_law(f, 7, observed)
    assert_allclose(d.mse, mse, atol=1e-8)
    assert ref.dense_divergence(f, 7, observed) <= d.divergence.sum() + 1e-7
    distance = pkf.gelbrich_distance(ref.joint(model, 7)[2], cov) / np.sqrt(7)
    assert pkf.path_distance(model, d, at=-1) == pytest.approx(distance, abs=1e-5)
    y = np.where(observed, model.simulate(7, rng=0)[1], np.nan)
    assert_allclose(ref.feed(f.stream(rng=1), y), f.filter(y, rng=1), atol=1e-9)


def literal(model, y, alpha, discount, leash):
    """The output without its noise, by the leash's recursion in plain covariances."""
    steps, (A, _, Q, _) = len(y), ref.per_step(model, len(y))
    paper, future, B, pull = pkf.paper.run(model, y), 0, {}, {}
    for k in reversed(range(steps)):
        B[k], F = alpha[k] * np.diag(leash**-2.0) + discount * future, ref.power(Q[k], 0.5)
        pull[k] = F @ np.linalg.solve(np.eye(model.n) + F @ B[k] @ F, F @ B[k] @ A[k])
        future = A[k].T @ B[k] @ (A[k] - pull[k])
    drive = np.r_[[model.mean0], np.broadcast_to(model.drive, (steps, model.n))[1:]]
    xstar, xhat = np.r_[[0 * drive[0]], paper.xstar], [0 * drive[0]]
    for k in range(steps):
        J = pkf.paper.pkf_gain(Q[k], paper.M[k], B[k]) @ (xstar[k + 1] - A[k] @ xstar[k] - drive[k])
        xhat.append(A[k] @ xhat[k] + drive[k] + J + pull[k] @ (xstar[k] - xhat[k]))
    return xhat[1:]


@seeds
def test_against_the_literal_recursion(seed):
    model, alpha = ref.random_model(seed), np.array([2, 1, 4, 1, 2, 0.4, 1])
    y, leash = model.simulate(7, rng=0)[1], np.array([2, 3, 0.7, 1])[: model.n]
    found = PKF(model, alpha, 0.8, leash=leash).filter(y, ref.Silent())
    assert_allclose(found, literal(model, y, alpha / 4, 0.8, leash), atol=1e-5)


def test_only_the_noise_varies_in_time():
    model = ref.stable_model(Q=np.r_[np.ones(60), np.full(140, 9.0)][:, None, None] * np.eye(2))
    y = model.simulate(200, rng=0)[1]
    expected = literal(model, y, np.ones(200), 1, np.ones(2))
    assert_allclose(PKF(model, leash=1).filter(y, ref.Silent()), expected, atol=1e-8)


def test_many_states_until_the_pull_settles():
    rng = np.random.default_rng(0)
    model = pkf.Model(rng.normal(size=(30, 30)) / 5, rng.normal(size=(4, 30)), 1, 1, 1)
    y, f = model.simulate(90, rng=0)[1], PKF(model, discount=0.9, leash=1)
    expected = literal(model, y, np.ones(90), 0.9, np.ones(30))
    assert_allclose(f.filter(y, ref.Silent()), expected, rtol=1e-7, atol=1e-7)
    assert_allclose(ref.feed(f.stream(90, ref.Silent()), y), expected, rtol=1e-7, atol=1e-7)


def test_measured_error_agrees_with_the_design():
    x, y = TRACKER.simulate(150, 4000, rng=0)
    y[:, 50:70] = np.nan
    f = PKF(TRACKER, realism=0.8, leash=10)
    error = ((x - f.filter(y, rng=0)) ** 2).sum(axis=-1)
    d, spread = f.design(150, ~np.isnan(y[0])), error.std(axis=0) / np.sqrt(len(x))
    assert (np.abs(error.mean(axis=0) - d.mse) < 4.5 * spread).all()
    assert_array_equal(d.divergence, PKF(TRACKER, leash=10).design(150, d.observed).divergence)


@pytest.mark.parametrize("leash", [1e9, 1e200, np.inf, [np.inf, np.inf]])
def test_a_very_long_leash_is_the_papers_filter(leash):
    y = OSCILLATOR.simulate(256, rng=0)[1]
    f = PKF(OSCILLATOR, leash=leash)
    assert_allclose(f.filter(y, rng=1), PKF(OSCILLATOR).filter(y, rng=1), atol=1e-9)
    assert f.design(256).divergence.sum() < 1e-20


@pytest.mark.parametrize("leash", [1e-6, 1e-200])
def test_a_very_short_leash_undoes_each_error_at_once(leash):
    d = PKF(pkf.Model(1, 1, 1, 1, 1), leash=leash).design(9, np.zeros(9, bool))
    assert_allclose(d.mse, np.arange(1, 10) + 1)
    assert_allclose(d.divergence[1:], 0.5)


@pytest.mark.parametrize(
    ("model", "leash", "discount"),
    [
        (TRACKER, 10, 1),
        (TRACKER, [10, np.inf], 1),
        (TRACKER, [np.inf, 1], 1),
        (ref.stable_model(radius=1.05), 3, 0.95),
        (pkf.Model([[1, 1], [0, 1]], [1, 0], [0, 1], 1, 1), 5, 1),
        (pkf.Model(np.eye(2), [1, 1], [1, 0], 1, 1), [5, np.inf], 1),
        (pkf.Model(np.eye(2), [1, 1], [1, 0], 1, 1), 5, 0.9),
    ],
)
@pytest.mark.long
def test_an_endless_stream_is_a_long_horizon(model, leash, discount):
    f, y = PKF(model, discount=discount, leash=leash), np.r_[np.sin(range(60)), np.zeros(900)]
    y[20:25] = np.nan
    assert_allclose(ref.feed(f.stream(rng=1), y[:60]), f.filter(y, rng=1)[:60], atol=1e-8)


def test_an_endless_streams_pull_is_that_of_linear_quadratic_control():
    A, F = TRACKER.A, ref.power(TRACKER.Q, 0.5)
    B = solve_discrete_are(A, F, np.eye(2) / 100, np.eye(2))
    stream = PKF(TRACKER, leash=10).stream(rng=ref.Silent())
    xhat = ref.feed(stream, [0, 3, 5])[-1]
    pull = F @ np.linalg.solve(np.eye(2) + F @ B @ F, F @ B @ A @ (stream.mean - xhat))
    assert_allclose(stream.step(None), A @ xhat + pull)


@pytest.mark.long
def test_an_endless_lossy_stream_stays_near():
    x, y = TRACKER.simulate(30_000, rng=0)
    y[np.random.default_rng(0).random(len(y)) < 0.1] = np.nan
    error = ((ref.feed(PKF(TRACKER, leash=10).stream(rng=0), y) - x) ** 2).sum(axis=1)
    assert (error.reshape(3, -1).mean(axis=1) < 17).all()


@pytest.mark.parametrize("leash", [0, -1, np.nan, [1, 0], [1, None], [1], [1, 2, 3], [[1, 2]], "a"])
@pytest.mark.parametrize("kind", [PKF, pkf.TrackingFilter])
def test_bad_leashes(leash, kind):
    with pytest.raises(ValueError, match="leash must"):
        kind(TRACKER, leash=leash)


@pytest.mark.parametrize("kind", [PKF, pkf.TrackingFilter])
@pytest.mark.parametrize("angle", [0, 0.7])
@pytest.mark.parametrize("A", [np.eye(2), np.diag([0.5, 1.1]), [[1, 1], [0, 1]], [[1, 1], [0, 3]]])
def test_an_endless_stream_with_a_state_that_gets_no_noise(A, angle, kind):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    Q = np.outer(turn[:, 0], turn[:, 0])
    f = kind(pkf.Model(turn @ A @ turn.T, [1, 1], Q, 1, Q, mean0=[1, 2]), leash=1)
    if A[1][1] == 3:  # the pull shrinks a miss to 0.38 a step, which is too slow
        with pytest.raises(ValueError, match=r"no pull on the leash.*gets no noise.*pass steps"):
            f.stream()
    else:
        y = f.model.simulate(50, rng=0)[1]
        assert_allclose(ref.feed(f.stream(rng=1), y[:20]), f.filter(y, rng=1)[:20], atol=1e-8)


@pytest.mark.skipif(not ref.CAR.exists(), reason="the car's track is not part of the project")
@pytest.mark.long
def test_a_real_track():
    times, *fixes = np.loadtxt(ref.CAR, delimiter=",", skiprows=1).T
    fixes = np.transpose(fixes)
    y = np.where(np.isin(np.arange(len(times)), range(40, 46))[:, None], np.nan, fixes)
    model = pkf.constant_velocity(2, q=3, R=4, P0=[4, 4, 9, 9], times=times)

    def distance(paths):
        return np.sqrt(((np.array(paths)[..., :2] - fixes) ** 2).sum(-1).mean())

    with pytest.warns(RuntimeWarning, match="leash"):
        assert distance(PKF(model).filter([y] * 20, rng=0)) > 500
    for seed in range(20):
        with pytest.warns(RuntimeWarning, match="leash"):
            PKF(model).filter(y, rng=seed)
    paths = PKF(model, leash=30).filter([y] * 20, rng=0)
    steps = paths[:, 1:, :, None] - model.A[1:] @ paths[:, :-1, :, None]
    white = np.linalg.solve(np.linalg.cholesky(model.Q[1:]), steps)
    assert distance(paths) < 17
    assert np.linalg.norm(white[..., 0], axis=-1).max(axis=1).mean() < 4.2
    f = PKF(pkf.constant_velocity(2, q=3, R=4, P0=[4, 4, 9, 9], dt=1), leash=30)
    rows = list(zip(y, np.diff(times, prepend=0), strict=True))
    streams = [f.stream(rng=seed) for seed in range(20)]
    assert distance([[s.step(y_k, dt=dt) for y_k, dt in rows] for s in streams]) < 16


def test_an_independent_state_with_no_leash_has_the_papers_gain_for_no_weight():
    model = pkf.Model(0.9 * np.eye(2), np.eye(2), 1, 1, 1)
    M = pkf.paper.run(model, np.zeros((5, 2))).M
    expected = [pkf.paper.pkf_gain(np.eye(2), M_k, np.diag([1.0, 0])) for M_k in M]
    Pi = pkf.PerceptualKalmanFilter(model, leash=[2, np.inf]).design(5).Pi
    assert_allclose(Pi, expected, atol=1e-12)
