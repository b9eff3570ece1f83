"""The perceptual filters' coefficients, added to a table of Kalman gains."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._gains import Gains
from ._linalg import Array, compress, factor, gram, join, nonzero, pinv, polar, row_size, triangular
from ._model import Model
from ._recursion import State, close, rows_at, sweep
from ._weights import CostToGo

SNAP = 1e-8  # a share this close to 1 is 1: the root of the remainder would only magnify rounding


@check.quiet
def pkf_gain(Q: ArrayLike, M: ArrayLike, B: ArrayLike) -> Array:
    """The gain Pi of the Perceptual Kalman Filter for one step.

    Pi maximises tr(B Pi M) subject to Pi M Pi' <= Q. With M_B = B M B, the paper gives it as::

        Pi = Q M_B^(1/2) ((M_B^(1/2) Q M_B^(1/2))^(1/2))^+ (M_B^+)^(1/2) B M M^+

    It is computed as F O L^+, where Q = F F', M = L L' and O is the polar factor of F' B L.
    That is the same matrix, without the squared condition numbers.

    Parameters
    ----------
    Q : (n, n) array_like
        The covariance of the process noise.
    M : (n, n) array_like
        The covariance of the Kalman filter's update, K S K'.
    B : (n, n) array_like
        The weight of the error; its scale does not matter. All three are symmetric and PSD,
        and a scalar means that multiple of the identity.

    Returns
    -------
    (n, n) ndarray
    """
    given = {"Q": Q, "M": M, "B": B}
    n = max(check.order(value, name) for name, value in given.items())
    Q, M, B = (
        check.covariance(check.shaped(value, name, (n, n), timed=False), name)
        for name, value in given.items()
    )
    F, L = factor(Q), factor(M)
    return check.finite(F @ polar(F.T, B / nonzero(B.max()), L) @ pinv(L), "the gain")


def _completed(O: Array) -> Array:
    """[O, (I - O O')^(1/2)] for a polar factor O. I - O O' is a projection: its own root."""
    return join(O, np.eye(O.shape[-2]) - gram(O))


def pkf_gains(model: Model, g: Gains, k: Array, costs: CostToGo) -> Gains:
    """J = F (O e + (I - O O')^(1/2) z), with O the polar factor of F' B L."""
    g = g.at(np.union1d(g.k, costs.starts[(costs.starts > k[0]) & (costs.starts <= k[-1])]))
    F = model._at("F", g.k[:, None])
    return replace(g, F=F, mix=_completed(polar(F.mT, costs.at(g.k[:, None]), g.L)))


def _memory(g: Gains, last: Gains | None) -> Array:
    return np.zeros_like(g.P_root[0]) if last is None else last.Z


def framewise_gains(model: Model, g: Gains, k: Array, last: Gains | None) -> Gains:
    """The PKF's map with B = I, from the whole Kalman estimate x*_k = Z u to the law of x_k."""

    def step(i: int, state: State) -> State:
        Z, F = state[:2]
        A = model._at("A", k[i])
        Y = join(A @ Z, g.L[rows_at(g.k, k[i])])
        Z, Theta = compress(Y, row_size(Y))
        return Z, triangular(join(A @ F, model._at("F", k[i]))), Y, Theta

    def settled(new: State, old: State) -> bool:
        return close(new[0], old[0]) and close(new[1], old[1])

    start = _memory(g, last), np.zeros((1, model.n, model.n)) if last is None else last.F
    starts, (Z, F, Y, Theta) = sweep(step, start, np.isin(k, g.k), settled)
    scale = nonzero(np.abs(check.finite(F, "the signal's covariance")).max((-2, -1), keepdims=True))
    O = polar(F.mT / scale, Z / scale)
    mix = join(O @ Theta, _completed(O)[..., model.n :])
    return replace(g.at(k[starts]), F=F, mix=mix, Y=Y, keep=join(Theta, np.zeros_like(Z)), Z=Z)


# (step, Y, F) -> O, such that J = F O (u, e) + noise
Chooser = Callable[[int, Array, Array], Array]


def general_gains(model: Model, g: Gains, k: Array, last: Gains | None, choose: Chooser) -> Gains:
    """The filter with unutilized information, Ups_k = Z u, for any choice of coefficients.

    At hand is A Ups + K I = Y (u, e), with Y = [A Z, L]. For a contraction O, the matrix

        [ O                  (I - O O')^(1/2) ]
        [ (I - O' O)^(1/2)   -O'              ]

    is orthogonal. Applied to ((u, e), z), its top half gives the whitened J, and its bottom half
    the white noise that J does not reveal. Y (I - O' O)^(1/2) times the latter is the paper's
    Ups_{k+1} = A Ups + K I - Psi Q^+ J, so Sig_{k+1} is PSD by construction.
    """
    g, n = g.at(k), model.n
    F = model._at("F", k[:, None])

    def step(i: int, state: State) -> State:
        Y = check.finite(join(g.A[i] @ state[0], g.L[i]), "the unutilized information")
        U, s, Vt = np.linalg.svd(choose(k[i], Y, F[i]), full_matrices=False)
        s = np.where(s > 1 - SNAP, 1, s)[..., None, :]
        used = 1 - np.sqrt(1 - s**2)
        O = (U * s) @ Vt
        rest = np.eye(Y.shape[-1]) - (Vt.mT * used) @ Vt
        Z, Theta = compress(Y @ rest, row_size(Y), floor=1e-9)
        return Z, Y, join(O, np.eye(n) - (U * used) @ U.mT), Theta @ join(rest, -O.mT)

    _, (Z, Y, mix, keep) = sweep(step, (_memory(g, last),), np.ones(len(k), bool))
    return replace(g, F=F, mix=mix, Y=Y, keep=keep, Z=Z)


def whiten_coefficients(k: int, Y: Array, F: Array, Pi: Array, Phi: Array) -> Array:
    """O with F O (u, e) = Phi A Ups + Pi K I, if that leaves cov(w) positive semidefinite."""
    n = len(Pi)
    wanted = join(Phi @ Y[..., :n], Pi @ Y[..., n:])
    size = row_size(F)
    O = pinv(F / nonzero(size)) @ (wanted / nonzero(size))
    rounding = check.ROUNDING * size + 1e-12 * (np.abs(Phi) + np.abs(Pi)) @ row_size(Y)
    if not (row_size(F @ O - wanted) <= rounding).all():
        cause = "they move the output in a direction where Q has no variance"
    elif (excess := np.linalg.matrix_norm(O, ord=2).max()) > 1 + check.ROUNDING:
        cause = f"they use {excess**2:.6g} times the variance that Q allows"
    else:
        return O
    raise ValueError(
        f"Pi and Phi break the constraint at step {k}: {cause}, "
        "so the noise covariance is not positive semidefinite"
    )
