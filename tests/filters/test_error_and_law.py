"""Every filter's error and law against dense Gaussian algebra, on random and singular models."""

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

import pkf

pytestmark = pytest.mark.also_plain
STEPS = 7
seeds = pytest.mark.parametrize("seed", range(16))


@seeds
def test_design_error_is_the_real_error(seed):
    model, observed = ref.random_case(seed)
    for f in ref.all_filters(model) + ref.perceptual_filters(model, realism=0.4):
        assert_allclose(
            f.design(STEPS, observed).mse, ref.output_law(f, STEPS, observed)[2], 1e-8, 1e-9
        )


@seeds
def test_perceptual_increments_are_white_with_covariance_q(seed):
    model, observed = ref.random_case(seed)
    D, Q = ref.difference(model, STEPS), block_diag(*ref.per_step(model, STEPS)[2])
    for f in ref.perceptual_filters(model) + ref.perceptual_filters(model, weights="terminal"):
        mean, cov, _ = ref.output_law(f, STEPS, observed)
        assert_allclose(mean, ref.joint(model, STEPS)[0], atol=1e-9)
        assert_allclose(D @ cov @ D.T, Q, atol=1e-9)


def test_sampled_increments_are_white_and_the_others_are_not():
    model = ref.stable_model()
    _, y = model.simulate(6, 40_000, rng=3)
    D, Q = ref.difference(model, 6), block_diag(*ref.per_step(model, 6)[2])
    errors = [
        np.abs(np.cov(D @ f.filter(y, rng=3).reshape(len(y), -1).T) - Q).max()
        for f in ref.all_filters(model)
    ]
    assert min(errors[:2]) > 0.5
    assert max(errors[2:]) < 0.05


@seeds
def test_framewise_has_each_steps_law_at_the_least_error(seed):
    model, observed = ref.random_case(seed)
    f, n = pkf.FramewiseFilter(model), model.n
    _, cov, mse = ref.output_law(f, STEPS, observed)
    xx, P = ref.joint(model, STEPS)[2], pkf.KalmanFilter(model).design(STEPS, observed).P
    for k in range(STEPS):
        now = np.s_[k * n : (k + 1) * n, k * n : (k + 1) * n]
        assert_allclose(cov[now], xx[now], atol=1e-9)
        Pi = pkf.paper.pkf_gain(xx[now], xx[now] - P[k], np.eye(n))
        assert mse[k] == pytest.approx(2 * np.trace(xx[now] - Pi @ (xx[now] - P[k])), abs=1e-4)


@pytest.mark.parametrize("seed", range(40))
def test_gain_is_the_papers_formula(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 5)
    Q, M, B = (ref.random_cov(rng, n, rng.choice([None, rng.integers(n + 1)])) for _ in range(3))
    assert_allclose(pkf.pkf_gain(Q, M, B), pkf.paper.pkf_gain(Q, M, B), rtol=1e-5, atol=1e-6)
    assert_allclose(pkf.pkf_gain(Q, M, 1e200 * B), pkf.pkf_gain(Q, M, B), atol=1e-9)


@pytest.mark.parametrize("discount", [1, 0.6, 0])
@pytest.mark.parametrize("seed", [0, 2, 4])
def test_pkf_coefficients_follow_the_paper(seed, discount):
    model, alpha = ref.random_model(seed), np.array([1, 0.5, 3, 1, 2, 0.2, 1])
    d = pkf.PerceptualKalmanFilter(model, alpha, discount).design(STEPS)
    (A, _, Q, _), M = ref.per_step(model, STEPS), pkf.KalmanFilter(model).design(STEPS).M
    future = 0
    for k in reversed(range(STEPS)):
        B = alpha[k] * np.eye(model.n) + discount * future
        future = A[k].T @ B @ A[k]
        assert_allclose(d.Pi[k], pkf.paper.pkf_gain(Q[k], M[k], B), rtol=1e-5, atol=1e-6)
    assert not d.Phi.any()
    assert d.cost == pytest.approx(np.average(d.mse, weights=alpha))


def linear_filter(model, seed):
    rng = np.random.default_rng(seed)
    Pi, Phi = 0.02 * rng.normal(size=(2, STEPS, model.n, model.n))
    return pkf.LinearPerceptualFilter(
        model, ref.per_step(model, STEPS)[2] @ Pi, ref.per_step(model, STEPS)[2] @ Phi
    )


@seeds
def test_unutilized_information_is_what_the_output_does_not_reveal(seed):
    model, observed = ref.random_case(seed)
    n, yy = model.n, ref.joint(model, STEPS)[4]
    (A, _, Q, _), M = ref.per_step(model, STEPS), pkf.KalmanFilter(model).design(STEPS, observed).M
    Ky = ref.response(pkf.KalmanFilter(model), STEPS, observed)[1]
    for f in [*ref.perceptual_filters(model), linear_filter(model, seed)]:
        d, (_, Hy, Hz) = f.design(STEPS, observed), ref.response(f, STEPS, observed)
        assert not d.unutilized_cov[0].any()
        for k in range(1, STEPS):
            star, past, noise = Ky[(k - 1) * n : k * n], Hy[: k * n], Hz[: k * n]
            cross = star @ yy @ past.T
            revealed = cross @ ref.power(past @ yy @ past.T + noise @ noise.T, -1) @ cross.T
            assert_allclose(d.unutilized_cov[k], star @ yy @ star.T - revealed, atol=1e-7)
        used = d.Phi @ A @ d.unutilized_cov @ A.mT @ d.Phi.mT + d.Pi @ M @ d.Pi.mT
        assert_allclose(d.noise_cov, Q - used, atol=1e-6)


@seeds
def test_linear_filter_has_the_law_and_its_stated_error(seed):
    model, observed = ref.random_case(seed)
    f = linear_filter(model, seed)
    _, cov, mse = ref.output_law(f, STEPS, observed)
    assert_allclose(cov, ref.joint(model, STEPS)[2], atol=1e-9)
    assert_allclose(f.design(STEPS, observed).mse, mse, atol=1e-9)


@seeds
def test_a_designs_coefficients_rebuild_its_filter(seed):
    model, observed = ref.random_case(seed)
    y = np.where(observed, model.simulate(STEPS, rng=1)[1], np.nan)
    for f in ref.perceptual_filters(model):
        d = f.design(STEPS, observed)
        rebuilt = pkf.LinearPerceptualFilter(model, d.Pi, d.Phi)
        assert_allclose(rebuilt.filter(y, rng=2), f.filter(y, rng=2), atol=1e-4)


def test_coefficients_that_break_the_constraint_are_refused():
    Pi = np.zeros((5, 2, 2))
    Pi[3] = 9 * np.eye(2)
    with pytest.raises(ValueError, match=r"Pi and Phi .* step 3: .* variance that Q allows"):
        pkf.LinearPerceptualFilter(ref.stable_model(), Pi).design(5)
    flat = ref.stable_model(Q=np.diag([1.0, 0]))
    with pytest.raises(ValueError, match=r"step 1: .* no variance"):
        pkf.LinearPerceptualFilter(flat, 0.01).filter(np.zeros(4))


@pytest.mark.parametrize("seed", range(4))
def test_causal_in_the_readings_and_in_their_losses(seed):
    model = ref.random_model(seed, singular=False)
    y = model.simulate(STEPS, 3, rng=0)[1]
    other = y.copy()
    other[:, 4] += 5
    other[0, 5:] = np.nan
    for f in ref.all_filters(model):
        a, b = f.filter(y, rng=1), f.filter(other, rng=1)
        assert_allclose(a[:, :4], b[:, :4], atol=1e-10)
        assert np.abs(a[:, 4] - b[:, 4]).max() > 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_each_trial_may_have_its_own_losses(seed):
    model, rng = ref.random_model(seed), np.random.default_rng(seed)
    y = model.simulate(STEPS, 4, rng=0)[1]
    y[rng.random(y.shape) < 0.4] = y[0] = np.nan
    z = rng.normal(size=(STEPS, model.n, 4))
    for f in ref.all_filters(model):
        alone = [f.filter(y[i], ref.Scripted(z[..., [i]])) for i in range(4)]
        assert_allclose(f.filter(y, ref.Scripted(z)), alone, atol=1e-7)


@pytest.mark.parametrize("kind", [pkf.PerceptualKalmanFilter, pkf.OptimalPerceptualFilter])
def test_realism_blends_with_kalman(kind):
    model = ref.stable_model()
    y = model.simulate(20, rng=0)[1]
    star, full = pkf.KalmanFilter(model).filter(y), kind(model).filter(y, rng=1)
    for r in (0, 0.3):
        f = kind(model, realism=r)
        assert_allclose(f.filter(y, rng=1), star + r * (full - star), atol=1e-12)
        d = f.design(20)
        assert getattr(d, "lower_bound", d.cost) == pytest.approx(d.cost, rel=1e-6)


def test_seeds():
    model = pkf.Model(
        0, 0, 1, 1, 1
    )  # the readings say nothing, so the output is the filter's noise
    f, (x, y) = pkf.PerceptualKalmanFilter(model), model.simulate(1, 5000, rng=0)
    xhat = f.filter(y, rng=0)
    assert_array_equal(xhat, f.filter(y, rng=0))
    assert not np.array_equal(xhat, f.filter(y, rng=1))
    for other in (x, y, np.random.default_rng(0).standard_normal(5000)):
        assert abs(np.corrcoef(xhat.ravel(), other.ravel())[0, 1]) < 0.05


@pytest.mark.parametrize("seed", range(6))
def test_the_error_of_each_state(seed):
    model = ref.random_model(seed)
    observed = ref.random_losses(seed, model)
    filters = ref.all_filters(model) + ref.perceptual_filters(model, realism=0.4)
    filters += [pkf.PerceptualKalmanFilter(model, leash=2), pkf.LinearPerceptualFilter(model, 0)]
    filters += [pkf.PerceptualKalmanFilter(model, realism=0), pkf.TrackingFilter(model, 0.1, 0.5)]
    for f in filters:
        design = f.design(7, observed)
        assert_allclose(design.error_cov, ref.error_cov(f, 7, observed), atol=1e-7)
        assert_allclose(np.einsum("kii->k", design.error_cov), design.mse, atol=1e-12)
        assert not design.error_cov.flags.writeable
