"""The paper, equation by equation: to read beside it, to copy and to change.

Freirich, Michaeli and Meir, "Perceptual Kalman Filters: Online State Estimation under a Perfect
Perceptual-Quality Constraint", NeurIPS 2023. With Q_0 = P0, step 0 is like any other.

    model = pkf.harmonic_oscillator()
    x, y = model.simulate(256, rng=0)
    result = pkf.paper.run(model, y, rng=0)     # result.xhat moves like x

A seed draws other paths here than in `PerceptualKalmanFilter`, from the same distribution.

The package's filters compute the same things in factored form. The literal form here loses
accuracy in four places:

- `kalman` subtracts M from V, which leaves only rounding if the prior dwarfs the sensor's noise.
- `pkf_gain` squares the condition number of B, and then that of M_B. Its rank is decided by one
  threshold, so it drops directions about 1e6 times smaller than the largest: states in small
  units, or the position of a tracker over a long horizon.
- The noise covariance is a difference, often a singular one. Its root keeps half the digits.
- B overflows on a long horizon if A is unstable.
"""

from collections.abc import Callable
from dataclasses import dataclass
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from pkf._input.checks import numbers
from pkf._input.index import time_order
from pkf._model.model import Model, equal_steps

Array = NDArray[np.float64]
Choice = Callable[[int, Array, Array, Array], tuple[Array, Array]]  # see `run`

RANK = 1e-12  # an eigenvalue below this share of the largest counts as zero


def pinv(X: Array) -> Array:
    """The pseudo-inverse of a covariance."""
    return linalg.pinvh(X, rtol=RANK)


def root(X: Array) -> Array:
    """The symmetric square root of a covariance. Unlike `sqrtm`, it stays real at low rank."""
    lam, E = linalg.eigh(X)
    return E * np.sqrt(lam * (lam > RANK * np.abs(lam).max())) @ E.T


def _without_rounding(X: Array, size: Array) -> Array:
    """The covariance in X, a difference of terms whose standard deviations have this `size`.

    Where X should be zero it is rounding of either sign, which a rule would take for information.
    The most negative eigenvalue shows how large that is. Each state counts in its own units.
    """
    units = np.outer(size, size)
    lam, E = linalg.eigh(X / np.where(units, units, 1))
    lam[lam < max(-10 * lam[0], RANK * len(X))] = 0
    return units * (E * lam @ E.T)


def kalman(P: Array, A: Array, C: Array, Q: Array, R: Array) -> tuple[Array, Array, Array]:
    """From the error covariance P_{k-1} (n, n) to K_k (n, m), M_k and P_k (n, n)."""
    V = A @ P @ A.T + Q
    S = C @ V @ C.T + R
    K = V @ C.T @ pinv(S)
    M = K @ S @ K.T
    return K, M, V - M


def cost_to_go(A: Array, alpha: Array) -> Array:
    """B (steps, n, n): the price of an error made at each step, for A (steps, n, n) and weights."""
    B = alpha[:, None, None] * np.eye(A.shape[-1])
    for k in reversed(range(len(B) - 1)):
        B[k] += A[k + 1].T @ B[k + 1] @ A[k + 1]
    return B


def pkf_gain(Q: Array, M: Array, B: Array) -> Array:
    """The Pi (n, n) that maximises tr(B Pi M) subject to Pi M Pi' <= Q."""
    M_B = B @ M @ B
    half = root(M_B)
    return Q @ half @ pinv(root(half @ Q @ half)) @ pinv(half) @ B @ M @ pinv(M)


def unutilized(
    Sig: Array, A: Array, Q: Array, M: Array, Pi: Array, Phi: Array
) -> tuple[Array, Array, Array]:
    """From Sig_k to cov(w_k), Psi_k and Sig_{k+1}. Everything is (n, n)."""
    carried = A @ Sig @ A.T
    noise_cov = Q - Phi @ carried @ Phi.T - Pi @ M @ Pi.T
    Psi = M @ Pi.T + carried @ Phi.T
    left = carried + M - Psi @ pinv(Q) @ Psi.T
    size = np.abs(A) @ np.abs(np.diag(Sig)) ** 0.5 + np.abs(np.diag(M)) ** 0.5
    return noise_cov, Psi, _without_rounding(left, size)


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """What `run` returns. Each part has a steps axis."""

    xstar: Array  # the Kalman estimate
    xhat: Array  # the perceptual estimate
    P: Array  # cov(x - x*)
    D: Array  # cov(x^ - x*), so the mean squared error is tr P + tr D
    M: Array  # cov(K I), of the Kalman filter's update
    Pi: Array
    Sig: Array  # cov(Ups)
    noise_cov: Array  # cov(w)
    Ups: Array  # the unutilized information: x*_{k-1} less its mean given J_0 to J_{k-1}
    J: Array  # the output's increment
    Psi: Array  # cov(x*, J)
    Phi: Array
    B: Array

    def __repr__(self) -> str:
        steps, n = self.xhat.shape
        return f"<paper.Run: steps={steps}, n={n}; {', '.join(vars(self))}>"


def _checked(chosen: Any, n: int, k: int) -> Array:
    """What `choose` returned at step k, as (2, n, n)."""
    wanted = f"choose must return Pi and Phi, two real and finite ({n}, {n}) matrices"
    parts = [np.atleast_2d(part) for part in (chosen if np.iterable(chosen) else [chosen])]
    if [part.shape for part in parts] != [(n, n)] * 2:
        shapes = ", ".join(str(part.shape) for part in parts)
        raise ValueError(f"{wanted}, but at step {k} its result unpacks into the shapes {shapes}")
    pair = np.array(parts)
    if pair.dtype.kind not in "biuf" or not np.isfinite(pair).all():
        raise ValueError(f"{wanted}, but at step {k} it returns {parts}")
    return pair


def _is_valid(noise_cov: Array, Q: Array, U: Array, Pi: Array, Phi: Array) -> bool:
    """Whether cov(w) is a covariance, with each state in its own units. U is A Sig A' + M.

    A small excess is allowed, and so is the rounding of the terms, which large gains magnify.
    """
    terms = ((np.abs(Pi) + np.abs(Phi)) @ np.abs(np.diag(U)) ** 0.5) ** 2 + np.trace(Q)
    room = 1e-4 * len(Q) * np.diag(Q) + 1e-14 * terms
    return linalg.eigvalsh(noise_cov + np.diag(room))[0] >= 0


def run(
    model: Model,
    y: ArrayLike,
    alpha: ArrayLike = 1.0,
    choose: Choice | None = None,
    rng: int | np.random.Generator | None = None,
) -> Run:
    """Run the PKF, or the general filter, on one series.

    Parameters
    ----------
    model : pkf.Model
    y : (steps, m) array_like, or (steps,) if m = 1
        NaN or a mask marks a lost reading.
    alpha : float or (steps,) array_like
        The PKF's weight on the error of each step, 0 or more. For the last step alone, pass
        `np.arange(steps) == steps - 1`.
    choose : callable, optional
        The general filter: `choose(k, Q_k, M_k, Sig_k)` gives Pi_k and Phi_k, each (n, n).
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    Run
    """
    n, m, noise = model.n, model.m, np.random.default_rng(rng)
    y = y.iloc[time_order(y, "y", equal_steps(model), True)] if hasattr(y, "iloc") else y
    y = np.asanyarray(y) if hasattr(y, "__array__") else y  # this keeps a netCDF variable's mask
    y = np.array(np.ma.array(y, float).filled(np.nan))
    y = y[:, None] if y.ndim == 1 else y
    if y.shape != (model.steps or len(y), m) or np.isinf(y).any():
        raise ValueError(f"y must have shape ({model.steps or 'steps'}, {m}), and no infinity")
    alpha = numbers(alpha, "alpha")
    if alpha.shape not in ((), (1,), (len(y),)) or (alpha < 0).any():
        raise ValueError(f"alpha must be one weight of 0 or more, or {len(y)} such, not {alpha}")
    try:
        if choose is not None:
            signature(choose).bind("k", "Q", "M", "Sig")
    except TypeError:
        raise ValueError("choose must take (k, Q, M, Sig): add Sig, even if it is unused") from None

    def each(X: ArrayLike, *shape: int) -> Array:
        return np.array(np.broadcast_to(X, (len(y), *shape)), float)

    As, Cs, Qs, Rs = (each(X, *X.shape[-2:]) for X in (model.A, model.C, model.Q, model.R))
    drive, bias = each(model.drive, n), each(model.bias, m)
    Qs[0], drive[0] = model.P0, model.mean0
    B = cost_to_go(As, each(alpha))

    xstar = xhat = Ups = np.zeros(n)
    P = D = Sig = zero = np.zeros((n, n))
    rows = []
    for k, seen in enumerate(~np.isnan(y)):
        A, C, Q, R = As[k], Cs[k] * seen[:, None], Qs[k], np.where(np.outer(seen, seen), Rs[k], 0)
        if np.isnan(R).any():
            raise ValueError(f"R is NaN at step {k}, for a reading that arrives")
        K, M, P = kalman(P, A, C, Q, R)
        prediction = A @ xstar + drive[k]
        I = np.where(seen, y[k] - bias[k] - C @ prediction, 0)
        xstar = prediction + K @ I

        Pi, Phi = _checked(choose(k, Q, M, Sig), n, k) if choose else (pkf_gain(Q, M, B[k]), zero)
        noise_cov, Psi, next_Sig = unutilized(Sig, A, Q, M, Pi, Phi)
        if not _is_valid(noise_cov, Q, A @ Sig @ A.T + M, Pi, Phi):
            raise ValueError(f"Pi and Phi leave the noise a negative variance at step {k}")
        w = root(noise_cov) @ noise.standard_normal(n)
        J = Phi @ A @ Ups + Pi @ K @ I + w
        xhat = A @ xhat + drive[k] + J
        D = A @ D @ A.T + Q + M - Psi - Psi.T

        rows.append((xstar, xhat, P, D, M, Pi, Sig, noise_cov, Ups, J, Psi, Phi, B[k]))
        Ups, Sig = A @ Ups + K @ I - Psi @ pinv(Q) @ J, next_Sig

    return Run(*(np.array(part) for part in zip(*rows, strict=True)))
