"""`pkf.paper` gives the paper's figures, and the fast filters give what it gives."""

import dataclasses
import pickle

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose
from scipy.linalg import expm, solve_discrete_lyapunov

import pkf
from pkf import paper

seeds = pytest.mark.parametrize("seed", range(24))


def errors(result):
    return np.einsum("kii->k", result.P), np.einsum("kii->k", result.P + result.D)


def lossy(model, seed):
    return np.where(ref.random_losses(seed, model), model.simulate(7, rng=seed)[1], np.nan)


def test_the_oscillators_rows():
    model, y = pkf.harmonic_oscillator(), np.zeros(256)
    kalman, total = errors(paper.run(model, y))
    terminal = errors(paper.run(model, y, alpha=np.arange(256) == 255))[1]
    for mse, expected in [
        (kalman, [1.201200, 88.685319, 114.347055, 78.032050]),
        (total, [2.082799, 193.224636, 307.375745, 179.401335]),
        (terminal, [2.163468, 201.635910, 300.414521, 183.905043]),
    ]:
        assert_allclose([*mse[[0, 128, 255]], mse.mean()], expected, rtol=1e-6)


def assert_agree(f, result, y):
    d = f.design(len(y), ~np.isnan(y))
    assert_allclose(f.filter(y, ref.Silent()), result.xhat, atol=1e-5)
    assert_allclose(d.mse, errors(result)[1], rtol=1e-6, atol=1e-6)
    assert_allclose(d.noise_cov, result.noise_cov, atol=1e-6)
    assert_allclose(d.unutilized_cov, result.Sig, atol=1e-6)


@seeds
def test_kalman_and_the_pkf(seed):
    model, alpha = ref.random_model(seed), [1, 0.5, 3, 1, 2, 0.2, 1]
    y = lossy(model, seed)
    result = paper.run(model, y, alpha, rng=ref.Silent())
    assert_allclose(result.xstar, ref.condition(model, y)[0], atol=1e-7)
    assert_allclose(pkf.KalmanFilter(model).filter(y), result.xstar, atol=1e-7)
    assert_agree(pkf.PerceptualKalmanFilter(model, alpha), result, y)


@seeds
def test_the_general_filter(seed):
    model = ref.random_model(seed)
    y, Q = lossy(model, seed), ref.per_step(model, 7)[2]
    Pi, Phi = 0.02 * Q @ np.random.default_rng(seed).normal(size=(2, *Q.shape))
    result = paper.run(model, y, choose=lambda k, Q, M, Sig: (Pi[k], Phi[k]), rng=ref.Silent())
    assert_agree(pkf.LinearPerceptualFilter(model, Pi, Phi), result, y)


@pytest.mark.parametrize("choose", [None, lambda k, Q, M, Sig: (0.3 * np.eye(2), 0.2 * np.eye(2))])
def test_its_increments_are_white_with_covariance_q(choose):
    model = ref.stable_model()
    xhat = paper.run(model, model.simulate(3000, rng=0)[1], choose=choose, rng=1).xhat
    J = xhat[1:] - xhat[:-1] @ model.A.T
    assert_allclose(np.cov(np.c_[J[1:], J[:-1]].T), np.kron(np.eye(2), model.Q), atol=0.07)


class Recorded(np.random.Generator):
    """Hands out the given rows as its noise."""

    def __init__(self, rows):
        super().__init__(np.random.PCG64(0))
        self.rows = iter(rows)

    def standard_normal(self, n):
        return next(self.rows)


def spend_half(k, Q, M, Sig):
    """Coefficients that are feasible whatever has been saved."""
    A = ref.stable_model().A
    return paper.pkf_gain(Q, M, np.eye(2)) / 2, paper.pkf_gain(Q, A @ Sig @ A.T, np.eye(2)) / 2


def test_ups_is_what_the_outputs_past_does_not_reveal():
    model, steps = ref.stable_model(), 6
    y_root = np.linalg.cholesky(ref.joint(model, steps)[4])
    runs = [  # one for each white input, so that a covariance is a sum over the runs
        paper.run(model, y_root @ u[:steps], 1, spend_half, Recorded(z))
        for u in np.eye(3 * steps)
        for z in [u[steps:].reshape(steps, 2)]
    ]
    xstar, xhat, Ups, J = (
        np.stack([getattr(run, name) for run in runs], -1) for name in ("xstar", "xhat", "Ups", "J")
    )
    for k in range(1, steps):
        past = xhat[:k].reshape(2 * k, -1)
        assert_allclose(
            Ups[k], xstar[k - 1] - xstar[k - 1] @ np.linalg.pinv(past) @ past, atol=1e-9
        )
    assert_allclose(J[1:], xhat[1:] - model.A @ xhat[:-1], atol=1e-12)
    assert_allclose(runs[0].Sig, Ups @ Ups.mT, atol=1e-9)
    assert_allclose(runs[0].Psi, xstar @ J.mT, atol=1e-9)
    assert np.abs(runs[0].Phi[1:]).max(axis=(1, 2)).min() > 0.1


def test_the_result_has_thirteen_parts_and_pickles_whole():
    model = ref.stable_model()
    result = pickle.loads(pickle.dumps(paper.run(model, np.ones(3), [0, 0, 1], rng=0)))
    assert [len(part) for part in dataclasses.asdict(result).values()] == [3] * 13
    assert_allclose(result.B[1:], [model.A.T @ model.A, np.eye(2)], atol=1e-15)
    assert not result.Phi.any()


def test_bad_input():
    with pytest.raises(ValueError, match="y must have shape"):
        paper.run(ref.stable_model(), np.ones((1, 5)))
    with pytest.raises(ValueError, match="negative variance at step 0"):
        paper.run(ref.stable_model(), [1], choose=lambda k, Q, M, Sig: (9 * np.eye(2), 0 * Q))


@pytest.mark.parametrize(
    "returned",
    [
        0.1 * np.eye(2),  # Pi alone, whose rows would unpack
        None,
        (0.1, 0),
        (np.eye(2),) * 3,
        (np.ones(2), np.eye(2)),
        (0.1j * np.eye(2), 0 * np.eye(2)),
        (np.full((2, 2), np.nan), np.eye(2)),
    ],
)
def test_what_choose_returns_is_checked(returned):
    with pytest.raises(ValueError, match=r"choose must return Pi and Phi.*\(2, 2\).*at step 0"):
        paper.run(ref.stable_model(), [1, 2], choose=lambda k, Q, M, Sig: returned)


@pytest.mark.parametrize("shape", [(), (1,), (1, 1)])
def test_one_states_coefficients_need_no_axes(shape):
    model, y = pkf.Model(0.5, 1, 1, 1, 1), np.ones((5, 1))
    result = paper.run(model, y, 1, lambda k, Q, M, Sig: np.full((2, *shape), 0.3), ref.Silent())
    assert_agree(pkf.LinearPerceptualFilter(model, 0.3, 0.3), result, y)


@pytest.mark.parametrize("small", [1e-5, 1e-10])
def test_each_state_is_judged_in_its_own_units(small):
    v = [1, small]
    model, y = pkf.Model(0.9 * np.eye(2), np.eye(2), v, v, v), np.ones((9, 2))

    def run(factor):
        return paper.run(model, y, 1, lambda k, Q, M, Sig: (factor @ pkf.pkf_gain(Q, M, 1), 0 * Q))

    with pytest.raises(ValueError, match="negative variance at step 0"):
        run(np.diag([1, 2]))
    for factor in 1, 0.9:
        found = run(factor * np.eye(2))  # the states are alike but for their units
        assert_allclose(found.D[:, 1, 1] / small, found.D[:, 0, 0], rtol=1e-9)
        assert_allclose(found.Sig[:, 1, 1] / small, found.Sig[:, 0, 0], rtol=1e-9)


@pytest.mark.parametrize("cells", [8, 12, 30])
def test_rounding_is_not_taken_for_information(cells):
    i = np.arange(cells)
    A = expm((np.eye(cells, k=1) + np.eye(cells, k=-1)) / 2 - np.eye(cells))
    Q = 0.1 * np.exp(-((i[:, None] - i) ** 2) / 8)
    C = np.eye(cells)[[cells // 4, 3 * cells // 4]]
    model, y = pkf.Model(A, C, Q, 0.01, solve_discrete_lyapunov(A, Q)), np.zeros((60, 2))
    B = paper.cost_to_go(np.tile(A, (60, 1, 1)), np.ones(60))

    def spend_all(k, Q, M, Sig):
        return [pkf.pkf_gain(Q, A @ Sig @ A.T + M, B[k])] * 2

    cost = errors(paper.run(model, y, 1, spend_all, 0))[1].mean()
    assert cost == pytest.approx(pkf.PerceptualKalmanFilter(model).design(60).cost, rel=1e-4)
    assert cells != 12 or cost == pytest.approx(2.0681, abs=1e-4)


def test_a_state_that_cancels_does_not_wipe_out_the_information():
    A, g = np.array([[0.9, 0, 0], [0, 0.9, 0], [0.3, -0.1, 0]]), np.array([0.1, 0.3, 0])
    model, y = pkf.Model(A, [1, 1, 0], np.outer(g, g), 1, np.outer(g, g)), np.ones((30, 1))
    result = paper.run(model, y, 1, lambda k, Q, M, Sig: (Q, Q), ref.Silent())
    assert_agree(pkf.LinearPerceptualFilter(model, model.Q, model.Q), result, y)


def test_a_masked_reading_is_lost():
    model, y = ref.stable_model(), np.ma.array([[1], [999], [3]], mask=[0, 1, 0])
    expected = ref.condition(model, np.array([[1], [np.nan], [3]]))[0]
    for given in y, y[:, 0], list(y):
        assert_allclose(paper.run(model, given).xstar, expected, atol=1e-12)


@pytest.mark.parametrize("alpha", ["terminal", -1, [1, -1, 1], [1, 1], np.nan])
def test_a_bad_alpha(alpha):
    with pytest.raises(ValueError, match="alpha must"):
        paper.run(ref.stable_model(), [1, 2, 3], alpha)


def test_the_result_prints_as_one_line():
    assert repr(pkf.paper.run(pkf.harmonic_oscillator(), np.zeros(50))) == (
        "<paper.Run: steps=50, n=2; xstar, xhat, P, D, M, Pi, Sig, noise_cov, Ups, J, Psi, Phi, B>"
    )


def test_a_rule_of_three_arguments_is_told_what_to_add():
    with pytest.raises(ValueError, match=r"choose must take \(k, Q, M, Sig\): add Sig"):
        paper.run(ref.stable_model(), [1], choose=lambda k, Q, M: (0 * Q, 0 * Q))
