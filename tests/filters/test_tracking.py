"""The tracking filter, against dense algebra, scipy's Riccati solvers and the convex program."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal
from release2 import record
from scipy.linalg import solve_continuous_are, solve_discrete_are
from scipy.optimize import minimize

import pkf

pytestmark = pytest.mark.also_plain
Tracking, PKF = pkf.TrackingFilter, pkf.PerceptualKalmanFilter
OSCILLATOR = pkf.harmonic_oscillator()
TRACKER = pkf.constant_velocity(1, 0.05, 9, [25, 1], dt=1)
SPARSE = pkf.constant_velocity(1, 3, 4, [4, 100], dt=60)
seeds = pytest.mark.parametrize("seed", range(12))
temperatures = pytest.mark.parametrize("temperature", [0, 0.4, 1])


@pytest.mark.parametrize(
    ("model", "steps", "lost", "leash", "expected"),
    [
        (TRACKER, 1000, [], 30, (17.198869, 0.003256, 69.417072)),
        (TRACKER, 1000, [], 10, (11.107278, 0.014462, 23.858198)),
        (TRACKER, 1000, range(100, 130), 10, (23.488770, 0.032262, 35.791066)),
        (SPARSE, 200, [], 30, (105.227136, 0.439655, 71.183333)),
        (OSCILLATOR, 256, [], 10, (83.035537, 0.024718, 83.544993)),
    ],
)
def test_reference_figures(model, steps, lost, leash, expected):
    """They are from plain covariances, with scipy's B for a series that goes on."""
    observed = ~np.isin(np.arange(steps), lost)
    warm, cold = (Tracking(model, leash, t).design(steps, observed) for t in (1, 0))
    assert (warm.cost, warm.divergence.mean(), cold.cost) == pytest.approx(expected, abs=6e-7)
    assert np.isinf(cold.divergence).all()


@seeds
@temperatures
def test_exact_error_divergence_stream_pickle_and_path_distance(seed, temperature):
    model = ref.random_model(seed)
    observed = ref.random_losses(seed, model)
    f = Tracking(model, np.array([2, np.inf, 0.7, 1])[: model.n], temperature)
    d, (_, cov, mse) = f.design(7, observed), ref.output_law(f, 7, observed)
    assert_allclose(d.mse, mse, atol=1e-8)
    if temperature:
        assert ref.dense_divergence(f, 7, observed) <= d.divergence.sum() + 1e-7 < np.inf
    distance = pkf.gelbrich_distance(ref.joint(model, 7)[2], cov) / np.sqrt(7)
    assert pkf.path_distance(model, d, at=-1) == pytest.approx(distance, abs=1e-5)
    assert_array_equal(pickle.loads(pickle.dumps(d)).divergence, d.divergence)
    y, stream = np.where(observed, model.simulate(7, rng=0)[1], np.nan), f.stream(rng=1)
    found = np.r_[ref.feed(stream, y[:3]), ref.feed(pickle.loads(pickle.dumps(stream)), y[3:])]
    assert_allclose(found, f.filter(y, rng=1), atol=1e-9)


@pytest.mark.parametrize(
    ("model", "temperature"),
    [
        (OSCILLATOR, 1),
        (TRACKER, 0.3),
        (ref.stable_model(Q=[0, 1]), 1),
        (ref.stable_model(C=np.eye(2)), 0),
    ],
)
def test_divergence_is_exact_where_the_output_reveals_the_updates(model, temperature):
    f = Tracking(model, 5, temperature)
    assert f.design(25).divergence.sum() == pytest.approx(ref.dense_divergence(f, 25), rel=1e-6)


@temperatures
def test_measured_error_agrees_with_the_design(temperature):
    x, y = TRACKER.simulate(120, 3000, rng=0)
    y[:, 50:70] = np.nan
    f = Tracking(TRACKER, temperature=temperature)
    error = ((x - f.filter(y, rng=0)) ** 2).sum(axis=-1)
    mse, spread = f.design(120, ~np.isnan(y[0])).mse, error.std(axis=0) / np.sqrt(len(x))
    assert (np.abs(error.mean(axis=0) - mse) < 4.5 * spread).all()


@pytest.mark.parametrize("leash", [1e9, 1e200, np.inf])
def test_a_long_leash_is_the_papers_filter(leash):
    model = ref.stable_model()
    y = model.simulate(256, rng=0)[1]
    y[100:120] = np.nan
    f = Tracking(model, leash, 1)
    assert_allclose(f.filter(y, rng=1), PKF(model, "steady").filter(y, rng=1), atol=1e-9)
    assert f.design(256).divergence.sum() < 1e-12


@temperatures
@pytest.mark.parametrize("leash", [1e-8, 1e-200])
def test_a_short_leash_is_kalman_as_far_as_the_noise_reaches(leash, temperature):
    y = TRACKER.simulate(30, rng=0)[1]
    found = Tracking(TRACKER, leash, temperature).filter(y, rng=0)
    assert_allclose(found, pkf.KalmanFilter(TRACKER).filter(y), atol=1e-6)
    half = pkf.Model(np.eye(2), np.eye(2), [1, 0], 1, [1, 1])
    y = half.simulate(60, rng=0)[1]  # under such a leash, the track starts after 30 readings
    found, best = (f.filter(y) for f in (Tracking(half, leash), pkf.KalmanFilter(half)))
    assert_allclose(found, np.c_[best[:, 0], best[np.arange(60).clip(0, 29), 1]], atol=1e-6)


def test_the_cost_is_near_that_of_the_best_causal_filter():
    cp = ref.cvxpy()
    steps, W = 20, np.eye(2) / 100
    (A, _, Q, _), kalman = ref.per_step(TRACKER, steps), pkf.KalmanFilter(TRACKER).design(steps)
    B = [solve_discrete_are(A[1], np.linalg.cholesky(Q[1]), W, np.eye(2))] * steps
    cost, constraints, Sig = 0, [], np.zeros((2, 2))
    for k, F in enumerate(np.linalg.cholesky(Q)):
        U, joint = A[k] @ Sig @ A[k].T + kalman.M[k], cp.Variable((4, 4), PSD=True)
        Sig, Psi, S = cp.Variable((2, 2), PSD=True), joint[:2, 2:], joint[2:, 2:]
        constraints.append(cp.upper_tri(joint[:2, :2] + Sig - U) == 0)
        constraints.append(cp.diag(joint[:2, :2] + Sig - U) == 0)
        cost += cp.trace(B[k] @ joint[:2, :2] + W @ Sig - 2 * F.T @ B[k] @ Psi)
        cost += cp.trace(S + F.T @ B[k] @ F @ S) - cp.log_det(S) - 2
    later = B[0] - W  # what the last step's miss costs after it
    cost += cp.trace(later @ Sig)
    best = cp.Problem(cp.Minimize(cost), constraints).solve(solver="CLARABEL")

    def whole_cost(f):
        d = f.design(steps)
        D = d.error_cov - kalman.P
        return np.sum(W * D) + np.sum(later * D[-1]) + 2 * d.divergence.sum()

    ours = whole_cost(Tracking(TRACKER, 10, 1))
    assert best * (1 - 1e-6) < ours < 1.02 * best
    assert ours < whole_cost(PKF(TRACKER, leash=10))


@pytest.mark.parametrize("temperature", [0.1, 0.4])
def test_a_temperature_between_0_and_1_minimises_each_steps_cost(temperature):
    model, steps, W = ref.stable_model(), 3, np.eye(2) / 4
    (A, _, Q, _), P = ref.per_step(model, steps), ref.condition(model, np.zeros((steps, 1)))[1]
    B = [solve_discrete_are(A[1], np.linalg.cholesky(Q[1]), W, np.eye(2))] * steps
    D, expected = np.zeros((2, 2)), []

    def cost(u, F, update, B):  # u and Kalman's update, as factors on four white numbers
        miss, u = update - F @ u.reshape(2, 4), u.reshape(2, 4)
        return (
            np.sum(miss * (B @ miss)) + np.sum(u**2) - temperature * np.log(np.linalg.det(u @ u.T))
        )

    for k, F in enumerate(np.linalg.cholesky(Q)):
        V = Q[k] + (A[k] @ P[k - 1] @ A[k].T if k else 0)
        update = ref.power(V - P[k], 0.5) @ np.eye(2, 4)
        u = minimize(cost, np.eye(2, 4, 2).ravel(), (F, update, B[k]), tol=1e-9).x.reshape(2, 4)
        loop = np.linalg.solve(np.eye(2) + Q[k] @ B[k], A[k])
        D = loop @ D @ loop.T + (update - F @ u) @ (update - F @ u).T
        expected.append(np.trace(P[k] + D))
    assert_allclose(ref.output_law(Tracking(model, 2, temperature), steps)[2], expected, rtol=1e-5)


def follow(stream, xhat, model, B, y, **own):
    """One step at temperature 0 from the output xhat, and the same by the follower's formula."""
    found, p = stream.step(y, **own), model.A @ xhat
    expected = stream.mean - np.linalg.solve(np.eye(model.n) + model.Q @ B, stream.mean - p)
    assert_allclose(found, expected, rtol=1e-9, atol=1e-9)
    return found


def test_temperature_0_is_the_linear_quadratic_follower():
    def tracker(dt):
        return pkf.constant_velocity(1, 3, 4, [4, 9], dt=dt)

    model, W, rng = tracker(2), np.diag([1 / 36, 0]), np.random.default_rng(0)
    usual = solve_discrete_are(model.A, np.linalg.cholesky(model.Q), W, np.eye(2))
    any_dt = solve_continuous_are(np.eye(2, k=1), np.c_[[0, 3**0.5]], W / 2, 1)
    stream = Tracking(model).stream(rng=rng)
    xhat = stream.step(1)
    for y, dt in (3, None), (None, None), (9, 0.3), (20, 2), (7, None), (8, 0), (50, 900):
        B, now = (usual, model) if dt is None else (any_dt, tracker(dt))
        xhat = follow(stream, xhat, now, B, y, dt=dt)
    assert rng.random() == np.random.default_rng(0).random()


def test_the_default_leash_is_three_times_a_typical_noise_in_any_units():
    R, y = np.r_[1e-9, 1e9, np.full(18, 4.0)], np.sin(np.arange(20))
    y[2] = np.nan
    model = pkf.constant_velocity(1, 3, R, [4, 9], dt=1)
    assert_allclose(Tracking(model).filter(y), Tracking(model, [6, np.inf]).filter(y), atol=1e-12)
    model = ref.stable_model(C=[[1, 0], [1, 1]], R=[[1, 0.3], [0.3, 2]])
    turn, y = np.array([[1e4, 3e3], [0, 1e-3]]), model.simulate(20, rng=0)[1]
    back = np.linalg.inv(turn)
    Q, P0 = (turn @ X @ turn.T for X in (model.Q, model.P0))
    other = pkf.Model(turn @ model.A @ back, model.C @ back, Q, model.R, P0)
    assert_allclose(Tracking(other).filter(y) @ back.T, Tracking(model).filter(y), atol=1e-7)
    W = model.C.T @ np.linalg.solve(model.R, model.C) / 9
    B, stream = solve_discrete_are(model.A, ref.power(model.Q, 0.5), W, np.eye(2)), Tracking(model)
    follow(stream := stream.stream(), stream.step(y[0]), model, B, y[1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"temperature": -0.1}, "temperature must be between 0 and 1"),
        ({"temperature": 2}, "temperature must be between 0 and 1"),
        ({"temperature": np.nan}, "temperature must be finite"),
        ({"temperature": [0, 1]}, "temperature must be one number"),
        ({"model": ref.stable_model(R=0)}, "leash must be given.*R is singular"),
        ({"model": ref.stable_model(C=np.eye(2), R=np.ones((2, 2)))}, "leash must be given"),
        ({"model": None}, "model must be"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        Tracking(**{"model": TRACKER} | arguments)


@temperatures
@pytest.mark.parametrize(
    "model",
    [
        TRACKER,
        pkf.Model(np.eye(2), [1, 0.3], [1, 2], 1, 1),
        pkf.Model(np.eye(4, k=1) + np.eye(4), np.eye(1, 4), [0, 0, 0, 1], 1, 1),
        pkf.Model.from_continuous(np.eye(3, k=1), [0, 1, 0], [1, 0, 0], 4, [4, 1, 0], 1, dt=1),
        pkf.Model.from_continuous(np.diag([1, 0], 1), [0, 1, 0], [1, 0, 1], 4, [4, 1, 1], dt=1),
    ],
    ids=["tracker", "a sum of walks", "a long chain", "known gravity", "a sensor's bias"],
)
@pytest.mark.long
@ref.may_stray  # on the long chain, a miss of 6 leashes is usual
def test_an_endless_stream_is_a_batch_to_its_last_step(model, temperature):
    f, y = Tracking(model, temperature=temperature), model.simulate(40, rng=0)[1]
    y[20:25] = np.nan
    assert_allclose(ref.feed(f.stream(rng=1), y), f.filter(y, rng=1), atol=1e-7)


@pytest.mark.parametrize("dt", [None, 0.5])
def test_an_unknown_constant_acceleration_is_followed(dt):
    model = pkf.Model.from_continuous(np.eye(3, k=1), [0, 1, 0], [1, 0, 0], 4, [4, 1, 1], dt=1)
    y = (np.arange(300) * (dt or 1)) ** 2 / 2
    for f in Tracking(model), PKF(model, leash=30):
        stream = f.stream(rng=0)
        assert np.abs([stream.step(y_k, dt=dt)[0] - y_k for y_k in y])[100:].max() < 30


@pytest.mark.parametrize("temperature", [0, 1])
@pytest.mark.parametrize(
    "gaps", [[8], [0.01, 3000], [None, 4.8], 10 ** np.random.default_rng(0).uniform(-2, 3, 97)]
)
@pytest.mark.long
def test_any_sequence_of_intervals_is_stable(gaps, temperature):
    """With the B of the model's dt, [8] runs away; so does [None, 4.8] if its steps keep that B."""
    stream = Tracking(ref.constant_acceleration(100), [6, np.inf, np.inf], temperature).stream(
        rng=0
    )
    y, misses = np.random.default_rng(1).normal(0, 2, 400), []
    for k, y_k in enumerate(y):
        stream = pickle.loads(pickle.dumps(stream)) if k == 10 else stream
        misses.append(abs(stream.step(y_k, dt=gaps[k % len(gaps)])[0] - stream.mean[0]))
    assert max(misses[200:]) < 5 * max(misses[:200]) < 1e5


@pytest.mark.long
def test_a_long_lossy_stream_keeps_its_error():
    x, y = TRACKER.simulate(30_000, rng=0)
    y[3::10] = np.nan
    f = Tracking(TRACKER)
    error = ((ref.feed(f.stream(), y) - x) ** 2).sum(axis=1)
    steady = f.design(400, np.arange(400) % 10 != 3).mse[200:210].mean()
    assert_allclose(error.reshape(3, -1).mean(axis=1), steady, rtol=0.15)


@temperatures
def test_a_vague_prior_needs_no_mean(temperature):
    f = Tracking(pkf.constant_velocity(2, 3, 4, 1e14, dt=1), temperature=temperature)
    y = [5.3e6, 4e5] + np.arange(30)[:, None] * [10, -5]
    for found in f.filter(y, rng=0), ref.feed(f.stream(rng=0), y):
        assert np.abs(found[:, :2] - y).max() < 30
        assert np.abs(found[15:, :2] - y[15:]).max() < (15 if temperature else 0.1)
    models = (pkf.constant_velocity(1, 3, 4, [P0, 100], dt=1) for P0 in (1e14, 1e8))
    assert_allclose(*(Tracking(model, None, temperature).design(30).mse for model in models), 1e-5)


def test_sparse_fixes_a_night_parked_and_degrees():
    x, y = SPARSE.simulate(200, rng=0)
    assert np.std((Tracking(SPARSE).filter(y) - x)[:, 0]) < 2.1
    model = pkf.constant_velocity(1, 3, 4, [4, 100], mean0=[45, 0], dt=1)
    stream = Tracking(model).stream()
    ref.feed(stream, [45] * 30)
    assert_allclose(stream.step(45, dt=28800), [45, 0], atol=1e-9)
    degrees = 45 + 1e-4 * np.arange(200)
    assert_allclose(Tracking(model).filter(degrees)[:, 0], degrees, atol=2e-4)


@pytest.mark.parametrize("kind", [Tracking, pkf.KalmanFilter])
def test_a_forecast_with_its_own_dt(kind):
    stream = kind(TRACKER).stream()
    ref.feed(stream, [0, 2, 5])
    ahead = stream.forecast(4, dt=0.25)
    assert_allclose(np.diff(ahead[:, 0]), (ahead[1:, 1] + ahead[:-1, 1]) / 8, atol=1e-3)
    assert_array_equal(ahead, [stream.step(None, dt=0.25) for _ in range(4)])


@pytest.mark.parametrize("name", record.models())
def test_a_clock_model_of_the_second_release_knows_its_interval(name):
    stored = pickle.loads((record.HERE / "objects.pickle").read_bytes())[0][f"model: {name}"]
    new = record.models()[name]
    models = pickle.loads(stored), pickle.loads(pickle.dumps(new)), new
    y, found = new.simulate(record.STEPS, rng=0)[1], []
    for model in models:
        stream = Tracking(model).stream()
        found.append([stream.step(y_k, dt=0.7) for y_k in y])
    assert_allclose(found[:2], [found[2]] * 2, atol=1e-9)


def test_a_model_of_no_duration_takes_no_dt():
    stream = Tracking(pkf.constant_velocity(1, 1, 1, 1, dt=0)).stream()
    stream.step(0)
    with pytest.raises(ValueError, match="dt needs a model whose own dt is not 0"):
        stream.step(0, dt=1)


@pytest.mark.skipif(not ref.CAR.exists(), reason="the car's track is not part of the project")
def test_a_real_track():
    times, fixes = np.hsplit(np.loadtxt(ref.CAR, delimiter=",", skiprows=1), [1])
    times, y = times[:, 0].astype(int), fixes.copy()
    y[40:46] = np.nan
    model, even = (
        pkf.constant_velocity(2, 3, 4, [4, 4, 9, 9], **x) for x in ({"times": times}, {"dt": 1})
    )

    def distance(path):
        return np.sqrt(((path[:, :2] - fixes) ** 2).sum(-1).mean())

    def jump(path):
        moves = path[1:, :, None] - model.A[1:] @ path[:-1, :, None]
        return np.linalg.norm(np.linalg.solve(np.linalg.cholesky(model.Q[1:]), moves), axis=1).max()

    stream, gaps = Tracking(even).stream(), np.diff(times, prepend=0)
    live = np.array([stream.step(y_k, dt=dt) for y_k, dt in zip(y, gaps, strict=True)])
    batch = Tracking(model).filter(y)
    found = distance(batch), jump(batch), distance(live), jump(live)
    assert found == pytest.approx((8.3, 2.8, 7.9, 3.6), abs=0.05)


@pytest.mark.skipif(not ref.CAR.exists(), reason="the car's track is not part of the project")
def test_the_manuals_table_of_the_car_is_what_its_script_prints(tmp_path, capsys):
    docs, track = Path(__file__).parents[2] / "docs", np.loadtxt(ref.CAR, delimiter=",", skiprows=1)
    degree = 6_371_000 * np.pi / 180  # in metres north; at 60 degrees, half as much east
    points = "".join(
        f'<trkpt lat="{60 + north / degree}" lon="{2 * east / degree}">'
        f"<time>{np.datetime64(int(t), 's')}Z</time></trkpt>"
        for t, east, north in track
    )
    (tmp_path / "car.gpx").write_text(
        f'<gpx xmlns="gpx"><trk><trkseg>{points}</trkseg></trk></gpx>'
    )
    script = runpy.run_path(docs / "tracking.py")
    script["print_table"](*script["read_gpx"](tmp_path / "car.gpx"))
    table = capsys.readouterr().out
    assert "| `TrackingFilter` | 15.0 m | 8.9 m/s² | 237 m |" in table
    assert table in (docs / "tracking.md").read_text(encoding="utf-8")
