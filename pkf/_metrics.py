"""How far a filter's output is from the signal's law."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._filters.shared.base import Filter
from ._filters.shared.design import Design, impulse_response, model_of
from ._input import checks as check
from ._model import Model, horizon, require_model, terms
from ._numerics.linalg import EPS, Array, factor, gram, nonzero
from ._report import Tick, progress

MAX_ORDER = 16_000  # n (k + 1); an exact distance takes 1.2 GB at 4,000, and grows with the square


def _wasserstein(
    shift: Array, F: Array, G: Array, sizes: Array, precise: bool, tick: Tick
) -> Array:
    """W2 between N(shift, F F') and N(0, G G'), over the first d variables for each d in `sizes`.

    The sizes ascend, and the first d rows of each factor must be zero beyond column d. The square
    is |shift|^2 + |F|^2 + |G|^2 - 2 (sum of the singular values of F' G). Taking those from an
    eigenproblem is twice as fast, but not `precise` enough for distances near zero.
    """
    scale = nonzero(np.max([np.abs(part).max() for part in (shift, F, G)]))
    shift, F, G = shift / scale, F / scale, G / scale
    total = np.cumsum(np.vecdot(F, F) + np.vecdot(G, G))[sizes - 1]
    # |F - G| is an upper bound. Where it is below the formula's rounding, it is the better answer.
    spread = total.copy()
    if F.shape == G.shape:
        spread = np.cumsum(np.sum((F - G) ** 2, axis=1))[sizes - 1]
    cross, done = np.zeros((F.shape[1], G.shape[1])), 0
    for i in np.flatnonzero(spread > EPS * total):
        d = sizes[i]
        cross[:d, :d] += F[done:d, :d].T @ G[done:d, :d]
        if precise:
            s = np.linalg.svdvals(cross[:d, :d])
        else:
            lam = np.linalg.eigvalsh(gram(cross[:d, :d].T))
            s = np.sqrt(lam[lam > EPS * lam[-1]])
        spread[i], done = max(total[i] - 2 * s.sum(), 0), d
        tick(d**3.0)
    return scale * np.sqrt(np.cumsum(shift**2)[sizes - 1] + spread)


def gelbrich_distance(
    cov1: ArrayLike, cov2: ArrayLike, mean1: ArrayLike | None = None, mean2: ArrayLike | None = None
) -> float:
    """The Wasserstein-2 distance between two Gaussians (not its square).

    ::

        d^2 = |mean1 - mean2|^2 + tr(cov1 + cov2 - 2 (cov1^(1/2) cov2 cov1^(1/2))^(1/2))

    Parameters
    ----------
    cov1, cov2 : (n, n) array_like
        They may be singular. A scalar means that multiple of the identity.
    mean1, mean2 : (n,) array_like, optional
        Zero by default.

    Returns
    -------
    float
    """
    covs, means = {"cov1": cov1, "cov2": cov2}, {"mean1": mean1, "mean2": mean2}
    sizes = [check.order(cov, name) for name, cov in covs.items() if check.floats(cov, name).ndim]
    n = sizes[0] if sizes else max(check.floats(mean, name).size for name, mean in means.items())
    F, G = (
        factor(check.covariance(check.shaped(cov, name, (n, n), timed=False), name))
        for name, cov in covs.items()
    )
    a, b = (
        check.shaped(0 if mean is None else mean, name, (n,), timed=False)
        for name, mean in means.items()
    )
    return float(_wasserstein(a - b, F, G, np.array([n]), True, lambda work: None)[0])


def _signal_law(model: Model, steps: int) -> tuple[Array, Array]:
    """The mean of the path, and a factor of its covariance."""
    size = steps * model.n
    q = np.eye(size, size + 1).reshape(steps, model.n, -1)  # the last column has the means
    x, _ = terms(model).respond(q, np.zeros((steps, model.m, 1)), np.eye(1, size + 1, size))
    return x[..., -1].ravel(), x.reshape(size, -1)[:, :-1]


def _causal(F: Array) -> Array:
    """A lower-triangular factor of F F'. Its leading blocks serve every prefix of the path."""
    T = np.transpose(np.linalg.qr(F.T, mode="r"))
    return T * np.where(np.diagonal(T) < 0, -1, 1)


@check.quiet
def path_distance(model: Model, design_or_samples: Any, at: ArrayLike | None = None) -> Any:
    """How far a path is from moving like the signal: zero is perfect perceptual quality.

    At step k this is W2(law of x_0..x_k, law of x^_0..x^_k) / sqrt(k + 1). Each step asked for
    costs a decomposition of order n (k + 1), so choose a few with `at` on long paths. An order
    above 16,000 is refused.

    Parameters
    ----------
    model : Model
        The signal.
    design_or_samples : design, or (trials, steps, n) array_like
        From a design the distance is exact. From samples it is that of their mean and
        covariance, and has a floor: it is above zero even for samples of the signal itself.
    at : int or (count,) array_like of int, optional
        The steps k, all by default. Negative ones count from the end.

    Returns
    -------
    (steps,) or (count,) ndarray, or float for an integer `at`
    """
    n, name = require_model(model).n, "design_or_samples"
    if isinstance(design_or_samples, Filter):
        raise ValueError(f"{name} is a filter: call its design(steps), and pass that")
    exact = isinstance(design_or_samples, Design)
    if exact:
        steps, other = design_or_samples.steps, model_of(design_or_samples)
        if (other.n, other.m) != (n, model.m):
            raise ValueError(f"{name} is a design for {other}, whose sizes differ from {model}")
    else:
        samples, _ = check.paths(design_or_samples, name, n)
        trials, steps, _ = samples.shape
        if trials < 2:
            raise ValueError(f"{name} must have shape (trials, steps, {n}), with 2 or more trials")
    horizon(model, {name: steps})
    k = np.arange(steps) if at is None else check.numbers(at, "at")
    if k.ndim > 1 or (k % 1 != 0).any() or (k < -steps).any() or (k >= steps).any():
        raise ValueError(f"at must be a step or a list of steps, from 0 to {steps - 1}, not {k}")
    k = k.astype(int) % steps
    steps = int(k.max()) + 1
    if n * steps > MAX_ORDER:
        raise ValueError(
            f"at reaches step {steps - 1}, but with {n} states path_distance goes up to step "
            f"{MAX_ORDER // n - 1}, as its memory grows with the square and its time with the "
            "cube: pass a few earlier steps in at, or for a leash use design.divergence"
        )

    asked, where = np.unique(k, return_inverse=True)
    sizes = n * (asked + 1)
    with progress("path distance", np.sum(sizes**3.0)) as tick:
        mean, F = _signal_law(model, steps)
        if exact:
            other_mean, G = impulse_response(design_or_samples, model, steps)
            F = _causal(F)
        else:
            flat = samples[:, :steps].reshape(trials, -1)
            other_mean = flat.mean(axis=0)
            G = (flat - other_mean).T / np.sqrt(trials - 1)
        distance = _wasserstein(mean - other_mean, F, _causal(G), sizes, exact, tick)
    return check.finite(distance[where.reshape(k.shape)] / np.sqrt(k + 1), "the path distance")
