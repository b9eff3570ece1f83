"""A process noise that was found as P - A P A' is taken, and a real mistake is not."""

import math
import pickle
import re
import warnings

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag, expm, solve_continuous_lyapunov
from scipy.stats import multivariate_normal

import pkf

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # the peer's own deprecations
    import pykalman

TIMES = np.array([0, 1, 1.0001, 2])
TYPED = [[7.253e-7, 4.352e-5], [4.352e-5, 2.611e-3]]


def matern(n, scale=1.0):
    """F and the stationary P of a Matern process with variance 1, and n - 1 derivatives."""
    rate = (2 * n - 1) ** 0.5
    F = np.r_[np.eye(n - 1, n, 1), [-np.poly([-rate] * n)[:0:-1]]]
    P = solve_continuous_lyapunov(F, -np.diag(np.eye(n)[-1]))
    unit = scale ** -np.arange(n, dtype=float)[:, None]
    return F * unit / unit.T / scale, (P + P.T) / 2 / P[0, 0] * unit * unit.T


def kernel(n, lag):
    """Its covariance function, at a lag in length scales."""
    p, r, f = n - 1, (2 * n - 1) ** 0.5 * np.abs(lag), math.factorial
    terms = [f(p + i) / f(i) / f(p - i) * (2 * r) ** (p - i) for i in range(n)]
    return np.exp(-r) * f(p) / f(2 * p) * sum(terms)


def subtracted(F, P, times):
    A = expm(F * np.diff(times, prepend=0)[:, None, None])
    return A, P - A @ P @ A.mT


def test_the_textbooks_gaussian_process():
    F, P = matern(3)
    A, Q = subtracted(F, P, TIMES)
    f = pkf.KalmanFilter(pkf.Model(A, [1, 0, 0], Q, 0.01, P))
    assert f.log_likelihood(np.sin(TIMES)) == pytest.approx(-1.98975648, abs=1e-8)
    assert_array_equal(f.model.Q[[1, 3]], (Q / 2 + Q.mT / 2)[[1, 3]])  # these needed no mending
    assert_array_equal(pickle.loads(pickle.dumps(f.model)).Q, f.model.Q)
    kf = pykalman.KalmanFilter(A[1:], np.eye(1, 3), Q[1:], 0.01, initial_state_covariance=P)
    found = pkf.KalmanFilter(pkf.Model.from_pykalman(kf)).log_likelihood(np.sin(TIMES))
    assert found == pytest.approx(-1.98975648, abs=1e-8)


@pytest.mark.parametrize(("n", "scale"), [(3, 0.1), (3, 1), (4, 1), (5, 1), (3, 1e3), (5, 100)])
@pytest.mark.parametrize("variance", [1e-12, 1e12])
def test_at_random_times_in_a_batch_and_a_stream(n, scale, variance):
    times = np.sort(np.random.default_rng(0).uniform(0, 10, 100))
    F, P = matern(n, scale)
    P, R, y = variance * P, variance / 100, variance**0.5 * np.sin(times / scale)
    A, Q = subtracted(F, P, times)
    cov = variance * kernel(n, np.subtract.outer(times, times) / scale)
    noisy = cov + R * np.eye(len(y))  # its condition number is at most 1e4

    f = pkf.KalmanFilter(pkf.Model(A, np.eye(n)[0], Q, R, P))
    assert f.log_likelihood(y) == pytest.approx(multivariate_normal(cov=noisy).logpdf(y), abs=1e-7)
    stream = pkf.KalmanFilter(pkf.Model(A[1], np.eye(n)[0], Q[1], R, P)).stream()
    last = [stream.step(y_k, A=A_k, Q=Q_k) for y_k, A_k, Q_k in zip(y, A, Q, strict=True)][-1]
    assert last[0] == pytest.approx(cov[-1] @ np.linalg.solve(noisy, y), abs=1e-8 * variance**0.5)


@pytest.mark.parametrize("share", [0, 1, 100])
def test_a_sum_of_kernels_under_other_priors(share):
    """A cycle and a constant get no noise at all, only rounding."""
    F, P = matern(3)
    F, P = block_diag(F, [[0, -2], [2, 0]], 0), block_diag(P, 3 * np.eye(2), 5)
    A, Q = subtracted(F, P, TIMES)
    model = pkf.Model(A, [1, 0, 0, 1, 0, 1], Q, 0.01, share * P)
    assert_allclose(model.Q[1:], Q[1:], rtol=0, atol=1e-13)


@pytest.mark.parametrize("P0", [0, 1, 1e20, [4 / 3, 1e14], [1e14, 1], [0, 1e20], [1e-20, 1e20]])
@pytest.mark.parametrize("A", [np.eye(2), np.diag([0.5, 1]), [[1, 1], [0, 1]], 0.9])
@pytest.mark.parametrize(
    ("Q", "message"),
    [
        ([1, -1e-3], "negative variance, -0.001$"),
        ([-1e-3, 1], "negative variance, -0.001$"),
        ([[1, 2], [2, 1]], "negative variance, -1$"),
        ([[0, 1e-3], [1e-3, 1]], "negative variance, -1e-06$"),
        ([[1, 0.5], [0, 1]], "differs from its transpose by 0.5$"),
        (TYPED, r"negative variance, -8\.89e-11\. That is slight"),
    ],
)
def test_a_real_mistake_is_refused_under_any_prior(Q, message, A, P0):
    with pytest.raises(ValueError, match=f"^Q is not .*{message}"):
        pkf.Model(A * np.eye(2) if np.ndim(A) == 0 else A, [1, 0], Q, 1, P0)
    stream = pkf.KalmanFilter(pkf.Model(np.eye(2), [1, 0], 1, 1, P0)).stream()
    stream.step(0)
    with pytest.raises(ValueError, match=f"^Q is not .*{message}"):
        stream.step(0, A=A, Q=Q)


def test_the_advice_for_a_slight_defect_mends_it():
    with pytest.raises(ValueError, match="multiply its diagonal by") as said:
        ref.stable_model(Q=TYPED)
    factor = float(re.search(r"[\d.]+$", str(said.value))[0])
    assert_allclose(ref.stable_model(Q=TYPED * factor ** np.eye(2)).Q, TYPED, rtol=2e-4)
    with pytest.raises(ValueError, match=r"by 0\.001\. That is slight.*\(P0 \+ P0\.T\) / 2"):
        ref.stable_model(P0=[[1, 0.333], [0.334, 1]])


@pytest.mark.parametrize("P0", [0, 1, 1e-6])
@pytest.mark.parametrize("n", [3, 4, 5])
def test_a_subtraction_that_is_refused_points_to_continuous_time(n, P0):
    F, P = matern(n, 0.01)
    times = np.cumsum(np.geomspace(1e-9, 1e-6, 200))
    A, Q = subtracted(F, P, times)
    with pytest.raises(ValueError, match=r"^Q at step.*use Model\.from_continuous"):
        pkf.Model(A, np.eye(n)[0], Q, 1, P0)
    Qc = np.diag(np.eye(n)[-1]) * -(F @ P + P @ F.T)
    model = pkf.Model.from_continuous(F, Qc, np.eye(n)[0], 1, P0, times=times)
    assert_allclose(model.Q[1:, -1, -1], Q[1:, -1, -1], rtol=0, atol=1e-12 * P[-1, -1])


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_dust_in_the_place_of_a_zero_variance(unit):
    dusty = unit * np.array([[0.09, 3e-17], [3e-17, -7e-20]]) + [[0, 3e-16 * unit], [0, 0]]
    P0 = pkf.Model(np.eye(2), [1, 1], unit, unit, dusty).P0
    model = pkf.Model(np.eye(2), [1, 1], dusty, unit, unit)
    W = pkf.PerceptualKalmanFilter(model, state_weights=dusty).state_weights
    assert_allclose([P0, model.Q, W], [np.diag([0.09 * unit, 0])] * 3, atol=1e-15 * unit)


@pytest.mark.parametrize(
    "P0", [[1, -1e-6], [1e14, -1], [[1e14, 2], [2, 1e-14]], [[0, 1e-3], [1e-3, 1]], TYPED]
)
@pytest.mark.parametrize("Q", [1e-9, 1e-6])
def test_a_real_mistake_in_the_prior_is_refused(P0, Q):
    with pytest.raises(ValueError, match=r"^P0 is not positive semidefinite"):
        pkf.Model(np.eye(2), [1, 0], Q, 1, P0)
