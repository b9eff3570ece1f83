"""How far a filter's output is from the signal's law."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._engine.batch import kalman_alone
from ._filters.shared.base import Filter
from ._filters.shared.design import Design, impulse_response, model_of
from ._filters.shared.precision import DISTANCE_RATIO, MEASURED_RATIO, require_within, signal_size
from ._input import checks as check
from ._model.model import Model, horizon, missing_variance, require_model, terms
from ._numerics.linalg import Array, factor, qr_factor
from ._numerics.wasserstein import wasserstein
from ._report import progress

NEGLIGIBLE_DISTANCE = 1e-5  # a path distance this small beside the RMS error of Kalman's prediction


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
    sizes = [
        check.matrix_size(cov, name) for name, cov in covs.items() if check.floats(cov, name).ndim
    ]
    n = sizes[0] if sizes else max(check.floats(mean, name).size for name, mean in means.items())
    F, G = (factor(check.one_covariance(cov, name, n)) for name, cov in covs.items())
    a, b = (
        check.shaped(0 if mean is None else mean, name, (n,), timed=False)
        for name, mean in means.items()
    )
    distance = wasserstein(a - b, F, G, np.array([n]), np.zeros(1), True, lambda work: None)
    return float(distance[0])


def _signal_law(model: Model, steps: int) -> tuple[Array, Array]:
    """The mean of the path, and a factor of its covariance."""
    size = steps * model.n
    q = np.eye(size, size + 1).reshape(steps, model.n, -1)  # the last column has the means
    x, _ = terms(model).respond(q, np.zeros((steps, model.m, 1)), np.eye(1, size + 1, size))
    return x[..., -1].ravel(), x.reshape(size, -1)[:, :-1]


def _sample_law(samples: Array) -> tuple[Array, Array]:
    """The mean of some paths (trials, steps, n), and a factor of their covariance."""
    flat = samples.reshape(len(samples), -1)
    mean = flat.mean(axis=0)
    return mean, (flat - mean).T / np.sqrt(len(samples) - 1)


def distance_at(model: Model, source: Design | Array, k: Array, error: Array) -> Array:
    """`path_distance` for checked input. `error` is that of Kalman's prediction, at each step."""
    asked, where = np.unique(k, return_inverse=True)
    steps, sizes = asked[-1] + 1, model.n * (asked + 1)
    negligible = NEGLIGIBLE_DISTANCE * np.sqrt(np.minimum.accumulate(error)[asked] * (asked + 1))
    exact = isinstance(source, Design)
    with progress("path distance", np.sum(sizes**3.0)) as tick:
        mean, F = _signal_law(model, steps)
        if isinstance(source, Design):
            bias, G = impulse_response(source, model, steps)
            F = qr_factor(F)
        else:
            sample_mean, G = _sample_law(source[:, :steps])
            bias = sample_mean - mean
        distance = wasserstein(bias, F, qr_factor(G), sizes, negligible, exact, tick)
    return check.finite(distance[where.reshape(k.shape)] / np.sqrt(k + 1), "the path distance")


@check.quiet
def path_distance(model: Model, design_or_samples: Any, at: ArrayLike | None = None) -> Any:
    """How far a path is from moving like the signal: zero is perfect perceptual quality.

    At step k this is W2(law of x_0..x_k, law of x^_0..x^_k) / sqrt(k + 1). Each step asked for
    costs a decomposition of order n (k + 1), so choose a few with `at` on long paths. An order
    above about 10,000 is refused, and so is a signal that outgrows float64.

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
    source = design_or_samples
    exact = isinstance(source, Design)
    if exact:
        steps, other = source.steps, model_of(source)
        if (other.n, other.m) != (n, model.m):
            raise ValueError(f"{name} is a design for {other}, whose sizes differ from {model}")
    else:
        source, _ = check.paths(source, name, n)
        trials, steps, _ = source.shape
        if trials < 2:
            raise ValueError(f"{name} must have shape (trials, steps, {n}), with 2 or more trials")
    horizon(model, {name: steps})
    k = np.arange(steps) if at is None else check.numbers(at, "at")
    if k.ndim > 1 or (k % 1 != 0).any() or (k < -steps).any() or (k >= steps).any():
        raise ValueError(f"at must be a step or a list of steps, from 0 to {steps - 1}, not {k}")
    k = k.astype(int) % steps
    steps = int(k.max()) + 1
    check.size(steps**2 * n * (8 * n + 2 * model.m), at=steps - 1)

    observed = source.observed[:steps] if exact else np.ones((steps, model.m), bool)
    error = kalman_alone(model, observed & ~missing_variance(model, steps)).variance()
    variance, square_mean = signal_size(model, steps)
    limit, square_mean = (DISTANCE_RATIO, 0 * variance) if exact else (MEASURED_RATIO, square_mean)
    require_within(limit, f"at reaches step {steps - 1}", model, error, variance, square_mean)
    return distance_at(model, source, k, error)
