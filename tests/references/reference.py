"""Independent answers: dense Gaussian algebra on whole paths, and models to try it on."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, expm

import pkf

CAR = Path(__file__).parents[3] / "shared/data/car-track.csv"
BEIJING = CAR.with_name("beijing-hourly.csv")

# For tests that run the paper's filter on an unstable model on purpose.
may_stray = pytest.mark.filterwarnings("ignore:the output has strayed")


def cvxpy():
    return pytest.importorskip("cvxpy", reason="cvxpy is left out: its solvers have no wheels here")


def random_cov(rng, n, rank=None):
    F = rng.normal(size=(n, n if rank is None else rank))
    return F @ F.T / n + (0.1 * np.eye(n) if rank is None else 0)


def random_model(seed, steps=7, singular=None):
    """A time-varying model with means. Odd seeds have singular covariances."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 5), rng.integers(1, 4)
    singular = seed % 2 if singular is None else singular

    def cov(size, least=0):
        return random_cov(rng, size, rng.integers(least, size + 1) if singular else None)

    return pkf.Model(
        A=rng.normal(size=(steps, n, n)) / np.sqrt(n),
        C=rng.normal(size=(steps, m, n)),
        Q=[cov(n) for _ in range(steps)],
        R=[cov(m, m - 1) for _ in range(steps)],
        P0=cov(n, 1),
        mean0=rng.normal(size=n),
        drive=rng.normal(size=(steps, n)),
        bias=rng.normal(size=(steps, m)),
    )


def random_losses(seed, model):
    return np.random.default_rng(seed).random((model.steps, model.m)) > 0.3


def random_case(seed):
    """A random model, and its readings that arrive. Half of the seeds lose none."""
    model = random_model(seed)
    return model, random_losses(seed, model) | (seed % 4 < 2)


def stable_model(radius=0.9, **changes):
    A = radius * np.array([[np.cos(0.2), -np.sin(0.2)], [np.sin(0.2), np.cos(0.2)]])
    return pkf.Model(**dict(A=A, C=[[1, -0.5]], Q=[[1, 0.2], [0.2, 0.5]], R=0.7, P0=2) | changes)


def constant_acceleration(dt):
    return pkf.Model.from_continuous(np.eye(3, k=1), [0, 0, 1], [1, 0, 0], 4, [4, 1, 1], dt=dt)


def pendulums():
    """Two coupled inverted pendulums, with both angles read."""
    F = np.array([[0, 1, 0, 0], [7.81, 0, 2, 0], [0, 0, 0, 1], [2, 0, 7.81, 0]])
    return pkf.Model(expm(0.01 * F), np.eye(4)[[0, 2]], 1e-4, 0.01, 0.01)


def all_filters(model, **options):
    return [
        pkf.KalmanFilter(model),
        pkf.FramewiseFilter(model),
        *perceptual_filters(model, **options),
    ]


def perceptual_filters(model, **options):
    return [
        pkf.PerceptualKalmanFilter(model, **options),
        pkf.OptimalPerceptualFilter(model, **options),
    ]


def per_step(model, steps):
    """A, C, Q, R for each step, with Q_0 = P0."""
    A, C, Q, R = (
        np.broadcast_to(X, (steps, *X.shape[-2:])).copy()
        for X in (model.A, model.C, model.Q, model.R)
    )
    Q[0] = model.P0
    return A, C, Q, R


def difference(model, steps):
    """The matrix that takes a path to its increments x_k - A_k x_{k-1}."""
    n, A = model.n, per_step(model, steps)[0]
    D = np.eye(steps * n)
    for k in range(1, steps):
        D[k * n : (k + 1) * n, (k - 1) * n : k * n] = -A[k]
    return D


def joint(model, steps):
    """The means of the whole paths x and y, and the covariances xx, xy and yy."""
    _, C, Q, R = per_step(model, steps)
    drive = np.broadcast_to(model.drive, (steps, model.n)).copy()
    drive[0] = model.mean0
    T, C = np.linalg.inv(difference(model, steps)), block_diag(*C)
    mx, xx = T @ drive.ravel(), T @ block_diag(*Q) @ T.T
    my = C @ mx + np.broadcast_to(model.bias, (steps, model.m)).ravel()
    return mx, my, xx, xx @ C.T, C @ xx @ C.T + block_diag(*R)


def condition(model, y):
    """E[x_k | y_0..y_k] and its error covariance, by conditioning the joint Gaussian."""
    steps, n = len(y), model.n
    mx, my, xx, xy, yy = joint(model, steps)
    means, covs = [], []
    for k in range(steps):
        seen, now = np.flatnonzero(~np.isnan(y[: k + 1])), np.arange(k * n, (k + 1) * n)
        cross = xy[np.ix_(now, seen)]
        gain = cross @ power(yy[np.ix_(seen, seen)], -1)
        means.append(mx[now] + gain @ (y.ravel() - my)[seen])
        covs.append(xx[np.ix_(now, now)] - gain @ cross.T)
    return np.array(means), np.array(covs)


def power(X, p, tol=1e-11):
    """A power of a PSD matrix, on its range."""
    lam, E = np.linalg.eigh((X + X.T) / 2)
    keep = lam > tol * lam.max(initial=1e-9)
    return (E[:, keep] * lam[keep] ** p) @ E[:, keep].T


def dense_gelbrich(cov1, cov2):
    root = power(cov1, 0.5, 1e-15)
    return np.sqrt(np.trace(cov1 + cov2 - 2 * power(root @ cov2 @ root, 0.5, 1e-15)))


class Scripted(np.random.Generator):
    """A generator that hands out the given numbers, (steps, n, trials), as its noise."""

    def __init__(self, noise):
        super().__init__(np.random.PCG64(0))
        self.noise = noise

    def standard_normal(self, shape):
        block, self.noise = self.noise[: shape[0]], self.noise[shape[0] :]
        return block[:, : shape[1]]


class Silent(np.random.Generator):
    """A generator of zeros. With it, filters that factor their noise differently agree."""

    def __init__(self):
        super().__init__(np.random.PCG64(0))

    def standard_normal(self, shape=None, out=None):
        return np.zeros(shape) if out is None else out


def feed(stream, y):
    return np.array([stream.step(y_k) for y_k in y])


def response(f, steps, observed=None):
    """The whole filter as x^ = offset + Hy y + Hz z, probed through `filter` with unit inputs."""
    n, m = f.model.n, f.model.m
    probes = np.eye(1 + steps * (m + n))
    y = probes[:, 1 : 1 + steps * m].reshape(-1, steps, m)
    if observed is not None:
        y = np.where(observed, y, np.nan)
    noise = Scripted(probes[1 + steps * m :].reshape(steps, n, -1))
    out = f.filter(y, noise).reshape(len(probes), -1)
    H = (out[1:] - out[0]).T
    return out[0], H[:, : steps * m], H[:, steps * m :]


def output_law(f, steps, observed=None):
    """The mean and covariance of the output path, and each step's MSE, with no sampling."""
    mx, my, xx, xy, yy = joint(f.model, steps)
    offset, Hy, Hz = response(f, steps, observed)
    cov = Hy @ yy @ Hy.T + Hz @ Hz.T
    mean = offset + Hy @ my
    error = np.diag(xx + cov - 2 * xy @ Hy.T) + (mean - mx) ** 2
    return mean, cov, error.reshape(steps, -1).sum(axis=1)


def error_cov(f, steps, observed=None):
    """The covariance of x_k - x^_k for each step, with no sampling."""
    _, _, xx, xy, yy = joint(f.model, steps)
    _, Hy, Hz = response(f, steps, observed)
    whole = xx - xy @ Hy.T - Hy @ xy.T + Hy @ yy @ Hy.T + Hz @ Hz.T
    return np.einsum("kikj->kij", whole.reshape(steps, f.model.n, steps, f.model.n))


def dense_divergence(f, steps, observed=None):
    """The Kullback-Leibler divergence of the output's law from the signal's, on its support."""
    mean, cov, _ = output_law(f, steps, observed)
    assert_allclose(mean, joint(f.model, steps)[0], atol=1e-9)
    D, Q = difference(f.model, steps), block_diag(*per_step(f.model, steps)[2])
    increments, whiten = D @ cov @ D.T, power(Q, -0.5)
    support = power(Q, 0)
    assert_allclose(support @ increments @ support, increments, atol=1e-8)
    lam = np.linalg.eigvalsh(whiten @ increments @ whiten + np.eye(len(Q)) - support)
    return np.sum(lam - 1 - np.log(lam)) / 2


def tracker(R=4, **when):
    return pkf.constant_velocity(2, 3, R, 1, **when or {"times": range(4)})


def series(columns=1, steps=60):
    x = pkf.Model(0.7, 1, 1, 1, 2).simulate(steps, rng=0)[0]
    return x + np.random.default_rng(0).normal(size=(steps, columns))
