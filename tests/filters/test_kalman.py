"""The Kalman filter against dense Gaussian algebra."""

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import pkf

STEPS = 7
seeds = pytest.mark.parametrize("seed", range(16))


@pytest.mark.also_plain
@seeds
def test_kalman_is_the_conditional_mean(seed):
    model, observed = ref.random_case(seed)
    y = np.where(observed, model.simulate(STEPS, rng=seed)[1], np.nan)
    mean, cov = ref.condition(model, y)
    f = pkf.KalmanFilter(model)
    d = f.design(STEPS, observed)
    assert_allclose(f.filter(y), mean, atol=1e-7)
    assert_allclose(d.P, cov, atol=1e-7)
    A, C, Q, R = ref.per_step(model, STEPS)
    V = A @ np.r_[0 * cov[:1], cov[:-1]] @ A.mT + Q
    assert_allclose(d.M, V - cov, atol=1e-7)
    assert_allclose(d.S, (C @ V @ C.mT + R) * observed[:, None] * observed[..., None], atol=1e-6)
    assert_allclose(d.K @ d.S @ d.K.mT, d.M, atol=1e-7)


def test_log_likelihood_is_the_dense_density():
    model = ref.random_model(2)
    y = model.simulate(7, 3, rng=0)[1]
    y[0, :2], y[1, 4, 0] = np.nan, np.nan
    _, my, _, _, yy = ref.joint(model, 7)
    for found, row in zip(pkf.KalmanFilter(model).log_likelihood(y), y.reshape(3, -1), strict=True):
        seen = ~np.isnan(row)
        assert found == pytest.approx(
            multivariate_normal(my[seen], yy[seen][:, seen]).logpdf(row[seen])
        )
