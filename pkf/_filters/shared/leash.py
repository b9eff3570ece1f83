"""The leash: the weight W of a miss x* - x^, and the pull that it calls for.

x* is Kalman's estimate and x^ the output. As in linear quadratic control, a step adds the pull
F G (x* - x^) to the output, where Q = F F'. G comes from B, which prices a miss d at d' B d over
all later steps.
"""

import math
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._engine.plan import Vectors
from ..._input import checks as check
from ..._model import Model
from ..._numerics.linalg import Array, correlation, diagonal, factor, gram, triangular
from ..._numerics.polar import svd
from ..._replaceable import replaceable
from ..._report import warn

MAX_EXPONENT = 900  # a pull takes the scale of B to be within 2^-MAX_EXPONENT and 2^MAX_EXPONENT
DEFAULT_LEASH_SIGMAS = 3  # the default leash, in standard deviations of the sensor's noise
MAX_PULL_WEIGHT = 1e6  # up to an F' B F this large, the I in I + F' B F keeps ten digits
SMALL_MISS_COST = 30  # a miss d is small if d' B d is at most this for each state; about 1 is usual


class Scaled(NamedTuple):
    """2^exponent * matrix. The scale is kept apart, as it may not fit a float."""

    matrix: Array
    exponent: int


def checked_leash(value: ArrayLike | None, n: int) -> float | Array | None:
    """The argument `leash`."""
    if value is None:
        return None
    leash = check.floats(value, "leash")
    if leash.shape not in ((), (n,)):
        raise ValueError(
            f"leash must be one length, or one for each of the {n} states, but has shape "
            f"{leash.shape}; inf leaves a state unpulled"
        )
    if not (leash > 0).all():
        raise ValueError(f"leash must be a positive length or inf, not {leash[~(leash > 0)][0]:g}")
    return check.frozen(leash.copy()) if leash.ndim else float(leash)


def weight_of_lengths(leash: float | Array, n: int) -> Scaled:
    """W = diag(leash^-2). If no state is pulled, it is the limit of ever longer leashes."""
    lengths = np.broadcast_to(leash, n)
    if np.isinf(lengths).all():
        return Scaled(np.eye(n), -2 * MAX_EXPONENT)
    exponent = math.frexp(lengths.min())[1]
    return Scaled(np.diag(np.ldexp(lengths, -exponent) ** -2), -2 * exponent)


def _median_variances(variances: Array) -> Array:
    """The median of each sensor's variances (steps, m), or inf if they are all NaN."""
    known = [v[~np.isnan(v)] for v in variances.T]
    return np.array([np.median(v) if len(v) else np.inf for v in known])


def weight_of_sensor(model: Model) -> Scaled:
    """W = C' R^-1 C / 9, as a mean over the steps, with the median of each variance for R."""
    C, R = model.C.reshape(-1, model.m, model.n), model.R.reshape(-1, model.m, model.m)
    variance = _median_variances(diagonal(R))
    corr = correlation(np.nan_to_num(R))[0].mean(axis=0)
    np.fill_diagonal(corr, 1)
    if not (variance.all() and np.diagonal(factor(corr)).all()):
        raise ValueError(
            "leash must be given for this model: the default is three times the sensor's noise, "
            "and R is singular. Pass the miss that you would accept, in the state's units"
            + f". {check.LOST_VARIANCE}"
            * (len(R) > 1)
        )
    white = np.linalg.solve(factor(corr), C / np.sqrt(variance)[:, None]) / DEFAULT_LEASH_SIGMAS
    return Scaled(gram(white.reshape(-1, model.n).T) / len(C), 0)


def check_default_leash(model: Model, arrived: Array) -> None:
    """Warn if, in an R that varies, the variances of lost readings have set the default leash."""
    variances = diagonal(model.R).copy()
    used = _median_variances(variances)
    variances[: len(arrived)][~arrived] = np.nan
    outside = ~((variances <= used).any(axis=0) & (variances >= used).any(axis=0))
    default, right = DEFAULT_LEASH_SIGMAS * np.sqrt([used, _median_variances(variances)])
    misled = arrived.any(axis=0) & outside & ((default > 2 * right) | (right > 2 * default))
    if misled.any():
        i = np.argmax(misled)
        warn(
            f"the default leash of sensor {i} is {default[i]:.3g}, because R has variances for "
            f"lost readings. Those that arrive give {right[i]:.3g}. Pass NaN in R as the variance "
            "of a lost reading, or pass your own leash"
        )


def scale_of(exponent: int) -> float:
    """2^-exponent, within the range of floats. A stored B divided by this is the true B."""
    return math.ldexp(1.0, -min(max(exponent, -MAX_EXPONENT), MAX_EXPONENT))


class StepCost(NamedTuple):
    """One step's B, and with a leash, its pull. Neither depends on which readings arrive."""

    B: Array  # B / scale is the B of the equations
    scale: Any
    root: Array | None = None  # B = root root', where B itself has lost digits that count
    pull: Any = None  # (I + F' B F)^-1 F' B; None without a leash
    G: Any = None  # pull A

    def between(self, X: Array, Y: Array) -> tuple[Array, ...]:
        """Matrices whose product is X' B Y."""
        if self.root is None:
            return X.mT, self.B, Y
        return X.mT @ self.root, self.root.mT @ Y

    def product(self, X: Array, Y: Array) -> Array:
        """X' B Y with the B of the equations, where `scale` is one number."""
        return reduce(np.matmul, self.between(X, Y)) / self.scale


def cost_root(B: Array, scale: Array | float) -> Array:
    """S, with S S' = B / scale. A direction in which B is only rounding gets zero."""
    return triangular(factor(B), None, 1e-6) / np.sqrt(scale)[..., None, None]


def loses_identity(H: Array, scale: Array | float) -> bool:
    """Whether rounding may have lost the I in H = scale (I + F' B F), as under a vague prior."""
    return bool((diagonal(H).max(axis=-1) > MAX_PULL_WEIGHT * scale).any())


def pull_from_roots(F: Array, cost: StepCost) -> tuple[Array, Array]:
    """T and T F' B, where T' T = (I + F' B F)^-1, without forming that sum."""
    if cost.root is None:
        S = cost_root(cost.B, cost.scale)
    else:
        S = cost.root / np.sqrt(cost.scale)[..., None, None]
    U, s, Vt = svd(F.mT, S)
    size = np.hypot(1, s)[..., None]
    return U.mT / size, s[..., None] / size * (Vt @ S.mT)


@replaceable
def with_pull(A: Array, F: Array, cost: StepCost) -> StepCost:
    """A step's `cost`, with the pull that it calls for."""
    FB = F.mT @ cost.B
    H = FB @ F + np.multiply.outer(cost.scale, np.eye(F.shape[-1]))
    if cost.root is not None or loses_identity(H, cost.scale):
        T, TFB = pull_from_roots(F, cost)
        pull = T.mT @ TFB
    else:
        pull = np.linalg.solve(H, FB)
    return cost._replace(pull=pull, G=pull @ A)


def pull_effort(G: Array, D: Array) -> Array:
    """E|G_k (x* - x^)|^2 for each step, where the miss of the step before has covariance D."""
    return np.r_[0.0, np.maximum(np.sum(G[1:] @ D[:-1] * G[1:], axis=(1, 2)), 0)]


def next_output(
    A: Array, F: Array, G: Array | None, state: Vectors, fresh: Array, drive: Array
) -> Array:
    """x^ after a step whose whitened move is the pull G (x* - x^), and a `fresh` part."""
    xstar, xhat = state
    u = fresh if G is None else G @ (xstar - xhat) + fresh
    return A @ xhat + drive + F @ u
