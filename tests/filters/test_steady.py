"""The steady state, against a generic convex solver, a long finite design and Monte Carlo."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import reference as ref
from hard_models import with_states
from numpy.testing import assert_allclose
from scipy import linalg

import pkf

pytestmark = ref.may_stray
PKF, Optimal = pkf.PerceptualKalmanFilter, pkf.OptimalPerceptualFilter
README = pkf.Model(A=[[0.98, 0.1], [-0.1, 0.98]], C=[[1, 0]], Q=0.1, R=1.0, P0=1.0)
KINDS = ["plain", "mixed units", "a singular Q", "a noiseless sensor", "an unseen state", "weights"]
cases = pytest.mark.parametrize(("kind", "seed"), [(k, seed) for k in KINDS for seed in range(3)])
both = pytest.mark.parametrize("make", [PKF, Optimal])


@cache
def case(kind, seed):
    """A model in like units, the units that the filter gets it in, and that filter."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    A, C, R, W = rng.normal(size=(4, 4)), rng.normal(size=(2, 4)), np.eye(2), np.eye(4)
    Q, units = ref.random_cov(rng, 4, 2 if kind == "a singular Q" else None), np.eye(4)
    if kind == "mixed units":
        units = np.diag(10.0 ** rng.uniform(-2, 2, 4))
    if kind == "a noiseless sensor":
        R[0, 0] = 0
    if kind == "an unseen state":
        A[0, 1:] = A[1:, 0] = Q[0, 1:] = Q[1:, 0] = C[:, 0] = 0
    if kind == "weights":
        W = C[:1].T @ C[:1]
    model = pkf.Model(0.9 * A / np.abs(linalg.eigvals(A)).max(), C, Q, R, 1)
    f = Optimal(with_states(model, units), "steady", state_weights=W if kind == "weights" else None)
    return model, units @ W @ units, f


def errors(f, design):
    W = np.eye(f.model.n) if f.state_weights is None else f.state_weights
    return np.sum(W * design.error_cov, axis=(1, 2))


def least_error(model, W):
    """The program of docs/theory.md. The 1e-10 gives it an interior if a state is unseen."""
    A, C, Q, n = model.A, model.C, model.Q, model.n
    V = linalg.solve_discrete_are(A.T, C.T, Q, model.R)
    M = V @ C.T @ np.linalg.solve(C @ V @ C.T + model.R, C @ V)
    B, F = linalg.solve_discrete_lyapunov(A.T, W / W.max()), ref.power(Q, 0.5)
    cp = ref.cvxpy()
    N, Sig = cp.Variable((n, n)), cp.Variable((n, n), PSD=True)
    block = cp.bmat([[A @ Sig @ A.T + M + 1e-10 * np.eye(n) - Sig, N], [N.T, np.eye(n)]])
    best = cp.Problem(cp.Maximize(cp.trace(B @ N @ F)), [block >> 0]).solve("CLARABEL")
    return 2 * W.max() * (np.trace(B @ Q) - best)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@cases
def test_the_bound_and_the_limit_against_a_generic_solver(kind, seed):
    model, W, f = case(kind, seed)
    design = f.design(200)
    assert design.lower_bound == pytest.approx(
        least_error(model, W), rel=1e-3
    )  # the root of its 1e-8
    assert 1 - 1e-8 < errors(f, design)[-1] / design.lower_bound < 1.003


@pytest.mark.parametrize("kind", KINDS)
def test_the_limit_is_the_middle_of_a_long_design(kind):
    f = case(kind, 0)[2]
    finite = Optimal(f.model, state_weights=f.state_weights).design(160)
    assert errors(f, f.design(200))[-1] == pytest.approx(errors(f, finite)[80], rel=3e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_the_error_by_monte_carlo_through_losses(kind):
    f, observed = case(kind, 1)[2], np.random.default_rng(0).random((60, 2)) > 0.1
    observed[30:40] = False
    x, y = f.model.simulate(60, 3000, rng=0)
    squared = np.sum((x - f.filter(np.where(observed, y, np.nan), rng=0)) ** 2, axis=2)
    design = f.design(60, observed)
    assert (np.abs(squared.mean(0) - design.mse) < 4.5 * squared.std(0) / 3000**0.5).all()
    plain = PKF(f.model, "steady", state_weights=f.state_weights).design(60, observed)
    assert design.cost < 1.01 * plain.cost


@cases
def test_it_has_the_signals_law_through_any_losses(kind, seed):
    f, observed = case(kind, seed)[2], np.random.default_rng(seed).random((12, 2)) > 0.4
    signal = ref.joint(f.model, 12)[2]
    size = np.sqrt(np.outer(np.diag(signal), np.diag(signal)))
    assert_allclose(ref.output_law(f, 12, observed)[1] / size, signal / size, atol=1e-9)


def test_it_has_the_law_of_steps_that_bring_their_own_terms():
    varying = ref.random_model(2)
    usual = pkf.Model(np.eye(varying.n) / 2, varying.C[0], 1, 1, varying.P0)
    varying = pkf.Model(varying.A, varying.C, varying.Q, varying.R, varying.P0)
    f, (n, m) = Optimal(usual, "steady"), (usual.n, usual.m)

    class Units(np.random.Generator):
        def standard_normal(self, shape=None, out=None):
            out = np.empty(shape) if out is None else out
            out[:] = next(self.rows, 0)
            return out

    def path(probe):
        rng = Units(np.random.PCG64(0))
        rng.rows = iter(probe[7 * m :].reshape(7, n))
        stream = f.stream(rng=rng)
        rows = zip(
            probe[: 7 * m].reshape(7, m), varying.A, varying.C, varying.Q, varying.R, strict=True
        )
        return np.ravel([stream.step(y, A=A, C=C, Q=Q, R=R) for y, A, C, Q, R in rows])

    H = np.transpose([path(probe) for probe in np.eye(7 * (m + n))])
    _, _, signal, _, readings = ref.joint(varying, 7)
    assert_allclose(H @ linalg.block_diag(readings, np.eye(7 * n)) @ H.T, signal, atol=1e-8)


def test_reference_figures():
    assert PKF(README, "steady").design(1500).mse[-1] == pytest.approx(4.95267, abs=1e-5)
    design = Optimal(README, "steady").design(1500)
    assert_allclose([design.mse[-1], design.lower_bound], 2.20612, atol=1e-5)
    assert design.cost == pytest.approx(design.mse.mean())


@pytest.mark.also_plain
@both
@pytest.mark.parametrize("options", [{}, {"realism": 0.5, "state_weights": [1, 0]}])
def test_every_length_is_the_start_of_an_endless_stream(make, options):
    model = ref.stable_model(0.7, mean0=[1, 2], drive=[0.1, 0])
    f, y = make(model, "steady", **options), model.simulate(200, rng=0)[1]
    y[5:9] = np.nan
    endless = ref.feed(make(model, **options).stream(rng=0), y)
    for steps in 1, 7, 200:
        assert_allclose(f.filter(y[:steps], rng=0), endless[:steps], atol=1e-8)
        assert_allclose(ref.feed(f.stream(steps, rng=0), y[:steps]), endless[:steps], atol=1e-8)
        assert_allclose(f.design(steps).mse, f.design(300).mse[:steps], rtol=1e-10)
    result = pkf.compare(model, 9, 50, filters={"steady": f}, rng=0)
    assert_allclose(result.mse["steady"], f.design(9).mse)


def test_a_blend_has_its_own_bound():
    design = Optimal(ref.stable_model(), "steady", realism=0.5, state_weights=[0, 2]).design(200)
    assert 2 * design.error_cov[-1, 1, 1] == pytest.approx(design.lower_bound, rel=1e-5)


@pytest.mark.parametrize("options", [{"leash": 30}, {"discount": 0.9}])
def test_the_pkf_takes_what_an_endless_stream_does(options):
    model = pkf.harmonic_oscillator()
    y = model.simulate(50, rng=0)[1]
    expected = ref.feed(PKF(model, **options).stream(rng=0), y)
    assert_allclose(PKF(model, "steady", **options).filter(y, rng=0), expected, atol=1e-9)


@both
def test_the_means_may_vary(make):
    model = replace(README, drive=np.sin(np.arange(60).reshape(30, 2)))
    assert_allclose(make(model, "steady").design(30).mse, make(README, "steady").design(30).mse)


def test_the_first_step_is_the_pkfs_under_a_wide_prior():
    model = replace(README, P0=1e4)
    ours, plain = (make(model, "steady").design(50) for make in (Optimal, PKF))
    assert ours.mse[0] == pytest.approx(plain.mse[0])
    assert ours.cost < 1.01 * plain.cost


def test_where_the_pkf_has_no_error_nor_has_the_optimal_filter():
    model = pkf.Model([[0.9, 1], [0, 0]], [1, 0], [[1, 0.5], [0.5, 0.25]], 0, 1)
    assert Optimal(model, "steady").design(400).mse[-1] < 1e-20


@pytest.mark.parametrize("seed", [747, 1538, 1963])
def test_the_share_settles_as_planned_in_unlike_units(seed):
    """With the share taken in the states' own units, these settle far above the bound."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(3, 6), rng.integers(1, 3)
    A = rng.normal(size=(n, n))
    A *= rng.choice([0.95, 0.99]) / np.abs(linalg.eigvals(A)).max()
    G, C = rng.normal(size=(n, rng.integers(1, n + 1))), rng.normal(size=(m, n))
    model = with_states(pkf.Model(A, C, G @ G.T, 0.01, 1), np.diag(10 ** rng.uniform(-1, 1, n)))
    design = Optimal(replace(model, P0=1), "steady").design(300)
    assert design.mse[-1] == pytest.approx(design.lower_bound, rel=1e-3)


def test_a_share_that_settles_elsewhere_than_planned_gives_way_to_the_pkf():
    A = [[-0.71, -0.13, 0.18], [-0.09, -0.64, -0.23], [-1.27, -0.24, 0.34]]
    G = np.array([[1.8, -2.4], [0, 0.1], [0.2, -0.4]])
    model = pkf.Model(A, [1.8, -1, -0.6], G @ G.T, 0.01, 1)
    with pytest.warns(RuntimeWarning, match="left a gap"):
        found = Optimal(model, "steady").design(300).mse[-1]
    assert found == pytest.approx(PKF(model, "steady").design(300).mse[-1])


def test_noiseless_sensors_that_tell_all():
    A = [[0.39, -0.7, -0.46, 0.19], [-0.26, 0.26, 0.4, -0.71], [0.5, -0.29, 1.03, 0.36]]
    C = [[-1.5, -1.6, 0.2, 0.7], [1.4, -0.6, 0.1, -0.8], [-0.4, -2.3, 0.7, -0.7]]
    G = np.array([0.5, 1.7, 0.6, -0.2])
    model = pkf.Model([*A, [-0.27, 0.1, 0.11, 0.16]], C, np.outer(G, G), 0, 1)
    assert Optimal(model, "steady").design(500).mse[-1] < 1e-12


def test_a_pickle_holds_the_solution_and_does_not_grow(monkeypatch):
    y = README.simulate(600, rng=0)[1]
    y[np.random.default_rng(0).random(600) < 0.1] = np.nan
    f, stream = Optimal(README, "steady"), Optimal(README).stream(rng=0)
    expected, design, sizes = f.filter(y, rng=0), f.design(9), []
    monkeypatch.delattr("pkf._filters.optimal.solver.solve")
    for part in np.split(np.arange(600), 3):
        assert_allclose(ref.feed(stream, y[part]), expected[part], atol=1e-8)
        sizes.append(len(data := pickle.dumps(stream)))
        stream = pickle.loads(data)
    assert abs(sizes[2] - sizes[1]) < 8  # the digits of a few integers
    assert_allclose(pickle.loads(pickle.dumps(f)).filter(y, rng=0), expected, atol=1e-12)
    assert pickle.loads(pickle.dumps(design)).lower_bound == design.lower_bound


def test_a_filter_serves_a_horizon_and_an_endless_stream_in_turn():
    f, y = Optimal(README), README.simulate(9, rng=0)[1]
    finite, stream = f.design(9), f.stream(rng=0)
    assert pickle.loads(pickle.dumps(f)).design(9).cost == pytest.approx(finite.cost)
    assert_allclose(ref.feed(stream, y), Optimal(README, "steady").filter(y, rng=0), atol=1e-8)


def test_more_states_than_a_finite_design_takes():
    f = Optimal(pkf.Model(np.diag(np.linspace(0.1, 0.6, 17)), np.ones(17), 1, 1, 1))
    assert f.stream(rng=0).step(1.0).shape == (17,)
    with pytest.raises(ValueError, match=r"17 states.*weights='steady'"):
        f.design(3)


def test_a_loose_solve_warns_and_its_bound_is_still_true(monkeypatch):
    monkeypatch.setattr("pkf._filters.optimal.solver.SOLVER_TOLERANCE", 0.3)
    with pytest.warns(RuntimeWarning, match="left a gap"):
        assert Optimal(README, "steady").design(3).lower_bound < 2.20612


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Optimal(pkf.Model(1.002, 1, 1, 1, 1), "steady"), "1.001.*1.002.*'total'.*leash"),
        (lambda: Optimal(pkf.Model(-1.5, 1, 1, 1, 1)).stream(), "at most 1.001.*pass steps"),
        (lambda: PKF(pkf.harmonic_oscillator(), "steady").design(3), "spectral radius.*leash"),
        (lambda: Optimal(replace(README, R=[1, 2, 3]), "steady"), "varies in time, in R.*'total'"),
        (lambda: PKF(ref.random_model(0), "steady"), "varies in time, in A, C, Q, R.*'total'"),
        (lambda: Optimal(README, "steady", []), "^schedule is empty"),
        (lambda: Optimal(README, schedule=[True] * 3).design(4), "steps disagrees.*schedule"),
        (lambda: Optimal(pkf.Model(np.eye(33) / 2, np.ones(33), 1, 1, 1), "steady"), "at most 32"),
        (lambda: Optimal(README).design(10**6), "steps is 1000000.*weights='steady'"),
        (lambda: Optimal(README, "terminal").stream(), "needs a last step"),
    ],
)
def test_what_has_no_steady_state_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
