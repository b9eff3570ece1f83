"""A model's arguments from statsmodels' results, checked against those results' own states."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from .._input import checks as check
from .._numerics.linalg import Array, correlation, diagonal, nonzero, spectral_radius, symmetric
from .._report import warn
from .anchor import anchored
from .interop import require, shift_transitions
from .rounding import clean_prior

PROBES = 200  # steps at which the results are checked
UNIT_ROOT = 1 - 1e-12  # a root of 1 may be rounded to this
AGREEMENT_TOLERANCE = 1e-3  # of the spread of a step's prediction
CANCELLED = 1e-9  # a variance below this share of its terms has too few digits for that
LEAST_VARIANCE = 1e-9  # and so has one below this, beside statsmodels' prior and its tolerances
# statsmodels' prior of 1e6 may leave this share of rounding in the prior of extended results.
PRIOR_ROUNDING = 1e-3


def _prior_blocks(start: Any, states: Array) -> Iterator[tuple[str, Array]]:
    """The kind of prior of each block of states."""
    if start.initialization_type is not None:
        yield start.initialization_type, states
    for index, block in start.blocks.items():
        yield from _prior_blocks(block, states[list(index)])


def _summed(A: Array, Q: Array, doublings: int) -> Array:
    """The sum of A^k Q A'^k for k below 2^doublings."""
    for _ in range(doublings):
        A, Q = A @ A, Q + A @ Q @ A.T
    return symmetric(Q)


@check.quiet
def _stationary(solved: Array, A: Array, Q: Array) -> Array:
    """statsmodels' solution of P = A P A' + Q, less the rounding that it leaves for zeros.

    If that is no covariance, the sum of squares takes its place. It is right whatever the states'
    units, but loses its digits where roots of A crowd near 1.
    """
    dead = np.diag(_summed(A, Q, len(A).bit_length())) <= 0  # noise takes n steps, if it ever comes
    if spectral_radius(A[~dead][:, ~dead]) < UNIT_ROOT:
        for P in solved * np.outer(~dead, ~dead), _summed(A, Q, 60):
            with suppress(ValueError):
                return check.covariance(check.numbers(P, "P0"), "P0")
    raise ValueError(
        "results has a stationary prior that float64 cannot find, as its transition has roots "
        "near or beyond 1. Pass P0 and mean0, as you believe them for the first state"
    )


def _require_own_data(model: Any) -> None:
    if getattr(model, "simple_differencing", False) and model.k_diff + model.k_seasonal_diff:
        raise ValueError(
            "results was fitted with simple_differencing=True, so its states describe the "
            "differences and not your series: fit with simple_differencing=False, or difference "
            "the series yourself and fit that"
        )
    if hasattr(model, "prepare_data"):
        given, used = np.ravel(model.data.orig_endog), np.ravel(model.prepare_data()[0])
        if not np.array_equal(given.astype(float), used.astype(float), equal_nan=True):
            raise ValueError(
                "results comes from a model that transforms its data before it filters: "
                "transform the data yourself, and fit that"
            )


def _varies_later(model: Any) -> bool:
    """Whether a model has regressors or a trend in time, which its matrices may not show."""
    # A trend is a name, or says which powers of time it has. If it is True, a state holds it.
    trend = getattr(model, "trend", "n")
    in_time = trend in ("t", "ct", "ctt") if isinstance(trend, str) else np.ravel(trend)[1:].any()
    has_exog = getattr(model, "exog", None) is not None
    return bool(in_time or getattr(model, "k_exog", has_exog))  # ARIMA's constant is in exog too


def _disagreement(source: Any, model: dict[str, Array], own_prior: bool) -> Array:
    """The steps at which the model does not take one of the filtered states to the next."""
    steps, n, first = source.nobs, source.k_states, source.nobs_diffuse + (not own_prior)
    if source.memory_no_filtered or first >= steps:
        return np.zeros(0, int)
    k = np.unique(np.geomspace(first + 1, steps, PROBES).round().astype(int)) - 1

    def at(name: str, axes: int, start: Array | None = None) -> Array:
        X = model[name] if model[name].ndim > axes else model[name][None]
        X = X.take(k, axis=0, mode="clip")
        return X if start is None else np.where(k.reshape(-1, *[1] * axes), X, start)

    x, P = source.filtered_state.T[..., None], source.filtered_state_cov.T
    A, seen = at("A", 2, np.zeros((n, n))), source.missing.T[k, :, None] == 0
    C, R = at("C", 2) * seen, at("R", 2) * seen * seen.mT
    V = symmetric(A @ P[k - 1] @ A.mT) + at("Q", 2, model["P0"])
    prediction = A @ x[k - 1] + at("drive", 1, model["mean0"])[..., None]
    I = np.where(seen, (source.endog.T[k] - at("bias", 1))[..., None] - C @ prediction, 0)
    S = C @ V @ C.mT + R
    # statsmodels subtracts covariances. Under its vague prior, that can leave S only rounding.
    terms = np.abs(C) @ np.abs(A) @ np.abs(P[k - 1]) @ np.abs(A).mT @ np.abs(C).mT
    least = CANCELLED * diagonal(terms) + (0 if own_prior else LEAST_VARIANCE * seen[..., 0])
    blurred = (diagonal(S) < least).any(axis=1)
    S, std = correlation(S)
    std = nonzero(std)
    update = V @ C.mT @ (np.linalg.pinv(S, 1e-12, hermitian=True) @ (I / std) / std)
    spread = np.sqrt(np.abs(diagonal(V)))[..., None] + np.abs(update)
    room = AGREEMENT_TOLERANCE * spread + 1e-7 * (np.abs(x[k]) + spread.max(axis=1, keepdims=True))
    agrees = (np.abs(prediction + update - x[k]) <= room).all(axis=(1, 2))
    return k[~agrees & ~blurred]


def _check_states(source: Any, model: dict[str, Array], own_prior: bool) -> None:
    """Refuse results whose states the model does not give, unless statsmodels froze its gain."""
    wrong = _disagreement(source, model, own_prior)
    if not wrong.size:
        return
    P = source.filtered_state_cov.T[: wrong[0] + 1]
    if not (P[1:] == P[:-1]).all(axis=(1, 2)).any():
        raise ValueError(
            f"results has filtered states that its own matrices do not give, from step {wrong[0]}: "
            "it uses an option that pkf cannot represent, or its filter lost accuracy"
        )
    if own_prior:  # with another, nobody expects the same states
        warn(
            "statsmodels froze its gain before it had converged, so its states differ from the "
            "exact ones that pkf gives: set model.ssm.tolerance = 0 and fit again"
        )


def _require_one_prior(P0: Any, mean0: Any, anchor: Any) -> None:
    if not (anchor is None or (isinstance(anchor, str) and anchor in ("start", "end"))):
        raise ValueError(f"anchor must be 'start' or 'end', not {anchor!r}")
    if anchor and not (P0 is None and mean0 is None):
        raise ValueError("anchor sets P0 and mean0: give either anchor or those, not both")


def statsmodels_arguments(results: Any, P0: Any, mean0: Any, anchor: Any) -> dict[str, Any]:
    """The arguments of `Model` for statsmodels' results, with the prior that the user asks for.

    statsmodels keeps time on the last axis, indexes transitions out of a step, and multiplies its
    noise by a selection matrix.
    """
    _require_one_prior(P0, mean0, anchor)
    # A results object keeps its own matrices; those of its model change with every later fit.
    source = getattr(results, "filter_results", results)
    if source is None and results is not None:
        raise ValueError(
            "results lost its matrices in remove_data(), or in save(remove_data=True): "
            "get them back with model.filter(results.params)"
        )
    kinds = "such as SARIMAX or sm.tsa.statespace.ExponentialSmoothing"
    require(source, "initial_state_cov", "results", f"the fit() of a state-space model, {kinds}")
    _require_own_data(results.model)

    def read(name: str) -> Array:
        return np.moveaxis(check.floats(getattr(source, name), name), -1, 0)

    def timed(stack: Array, transition: bool = False) -> Array:
        if (stack == stack[0]).all():
            return stack[0]
        # With the other timing, the initial state is one step before the first reading.
        return (
            shift_transitions(stack, len(stack))
            if transition and not source.filter_timing
            else stack
        )

    A, drive, selection = read("transition"), read("state_intercept"), read("selection")
    Q = selection @ read("state_cov") @ selection.mT
    mean, cov = source.initial_state, source.initial_state_cov.copy()
    diffuse = np.zeros(source.k_states, bool)
    for kind, states in _prior_blocks(source.initialization, np.arange(source.k_states)):
        diffuse[states] = "diffuse" in kind
        if kind == "stationary" and P0 is None:
            block = np.ix_(states, states)
            cov[block] = _stationary(cov[block], A[0][block], Q[0][block])
    own_prior = P0 is None and not anchor
    if diffuse.any() and own_prior:
        raise ValueError(
            "results has a diffuse prior, which a perceptual filter would take literally: it would "
            "draw a wild first state and keep it. Pass anchor='end' to go on after the fit's "
            "readings, or anchor='start' to filter them again. Or pass your own P0 and mean0"
        )
    known, unknown = cov * np.outer(~diffuse, ~diffuse), np.diag(diffuse * 1.0)
    if source.filter_timing:
        known, unknown = A[0] @ known @ A[0].T + Q[0], A[0] @ unknown
        mean, cov = A[0] @ mean + drive[0], A[0] @ cov @ A[0].T + Q[0]
    model = {"A": timed(A, True), "Q": timed(Q, True), "drive": timed(drive, True)}
    model |= {"C": timed(read("design")), "R": timed(read("obs_cov"))}
    model |= {"bias": timed(read("obs_intercept")), "mean0": mean}
    model["P0"] = clean_prior(cov, Q, PRIOR_ROUNDING)
    if _varies_later(results.model):  # so that the model ends, even if its regressors are flat
        model["bias"] = np.broadcast_to(model["bias"], (source.nobs, source.k_endog))
    varies = any(model[x].ndim == 3 for x in "ACQR") or model["bias"].ndim + model["drive"].ndim > 2
    if varies and anchor == "end":
        raise ValueError(
            "anchor='end' needs a constant model, but results varies in time, as with a trend or "
            "regressors, so it ends with its readings. Extend it by the steps to come, with NaN "
            "for their readings: Model.from_statsmodels(fit.extend(np.full((steps, "
            f"{source.k_endog}), np.nan))). Give extend their regressors as exog, if there are any"
        )

    _check_states(source, model, own_prior)
    if anchor:
        model |= anchored(model | {"P0": known}, unknown, source.endog.T, anchor)
    if getattr(results.model, "standardize", False):  # DynamicFactorMQ filters (y - mean) / std
        centre, std = (np.ravel(getattr(results.model, f"_endog_{x}")) for x in ("mean", "std"))
        model["C"], model["R"] = model["C"] * std[:, None], model["R"] * np.outer(std, std)
        model["bias"] = model["bias"] * std + centre
    return model | {name: x for name, x in (("P0", P0), ("mean0", mean0)) if x is not None}
