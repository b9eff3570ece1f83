"""Checks of users' arguments. Each converts its argument, and never changes the original."""

import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._numerics.linalg import EPS, Array, correlation, diagonal, nonzero, symmetric
from .convert import floats

Source = np.random.Generator | np.random.BitGenerator | np.random.RandomState
Seed = int | np.integer | Sequence[int] | Array | np.random.SeedSequence | Source | None

# A correlation may be wrong by this much. That allows for matrices that were computed in float32.
CORRELATION_TOLERANCE = 2e-6
TYPING_TOLERANCE = 1e-2  # the error of a correlation that was typed to three digits
# A defect below this share of Q's largest entry may be the rounding of a subtraction.
SUBTRACTION_TOLERANCE = 1e-7
USE_CONTINUOUS_TIME = (
    "if Q was found as P - A P A', use Model.from_continuous, which subtracts nothing"
)
MAX_NUMBERS = 10**9  # that one call may hold
LOST_VARIANCE = "In an R that varies, NaN marks a lost reading's variance"

# Overflow is reported by `finite`, so numpy's warnings about it would only repeat the error.
quiet = np.errstate(all="ignore")


def finite(result: Any, what: str) -> Array:
    """`result`, unless it overflowed."""
    if not np.isfinite(result).all():
        raise OverflowError(
            f"{what} overflows float64: use fewer steps, a stable A or smaller units"
        )
    return result


def _first(mask: Array) -> str:
    """Words for where a mask is first True, to put in a message."""
    return f" at index {np.argwhere(mask)[0].tolist()}" if mask.ndim else ""


def numbers(value: Any, name: str, gaps: bool = False) -> Array:
    """`floats` that are finite, or else NaN if `gaps` are allowed."""
    array = floats(value, name)
    bad = np.isinf(array) if gaps else ~np.isfinite(array)
    if bad.any():
        cause = "infinite" if np.isinf(array[bad][0]) else "NaN or missing"
        hint = "; mark a lost reading with NaN" if gaps else ""
        raise ValueError(f"{name} must be finite, but is {cause}{_first(bad)}{hint}")
    if array.size == 0:
        raise ValueError(f"{name} is empty: its shape is {array.shape}")
    return array


def shaped(
    value: Any, name: str, shape: tuple[int, ...], timed: bool = True, also: str = ""
) -> Array:
    """A copy with the given shape, or, if `timed`, with a steps axis before that shape.

    A scalar fills a vector, and is that multiple of the identity as a square matrix. A refusal
    names what the caller takes `also`.
    """
    array = numbers(value, name)
    square = len(shape) == 2 and shape[0] == shape[1]
    if array.ndim == 0 and (square or len(shape) == 1):
        return array * (np.eye(shape[0]) if square else np.ones(shape))
    if array.ndim == 1 and shape == (1, len(array)):
        array = array[None]
    if array.shape != shape and not (timed and array.shape[1:] == shape):
        varying = f" or (steps, {', '.join(map(str, shape))})" if timed else ""
        raise ValueError(f"{name} must have shape {shape}{varying}{also}, not {array.shape}")
    return array.copy()


def matrix_size(value: Any, name: str, timed: bool = False) -> int:
    """The size of a square matrix, or of a stack of them. A scalar has size 1."""
    shape = numbers(value, name).shape
    if shape in ((), (1,)):
        return 1
    if len(shape) not in (2, 3) or shape[-1] != shape[-2]:
        scalars = timed and shape[1:] in ((), (1,))
        hint = f": for one state and a value at each step, pass np.reshape({name}, (-1, 1, 1))"
        raise ValueError(f"{name} must be a square matrix, but has shape {shape}{hint * scalars}")
    return shape[-1]


def covariance_faults(cov: Array) -> tuple[Array, Array]:
    """For each matrix, whether more than rounding keeps it from being symmetric; and from PSD."""
    n = cov.shape[-1]
    corr, std = correlation(cov)
    # A state with no variance has no scale of its own; the largest entry lends it one.
    void = (std == 0) | (std.mT == 0)
    dust = n * EPS * np.abs(cov).max(axis=(-2, -1), keepdims=True)
    skew = np.where(
        void, np.abs(cov - cov.mT) > 2 * dust, np.abs(corr - corr.mT) > n * CORRELATION_TOLERANCE
    )
    negative = np.linalg.eigvalsh(symmetric(corr))[..., 0] < -n * CORRELATION_TOLERANCE
    negative |= (void & (np.abs(cov) > dust)).any(axis=(-2, -1))
    return skew.any(axis=(-2, -1)), negative


@quiet
def _described(cov: Array, name: str, skew: bool) -> str:
    """Words for how a matrix fails to be a covariance, and for a slight defect, its remedy."""
    unit = nonzero(np.sqrt(np.abs(diagonal(cov))))[:, None]
    corr = cov / unit / unit.T
    if skew:
        fault = f"symmetric: it differs from its transpose by {np.abs(cov - cov.T).max():.3g}"
        defect, remedy = np.abs(corr - corr.T).max(), f"pass ({name} + {name}.T) / 2"
        size = np.abs(cov - cov.T).max()
    else:
        lam, E = np.linalg.eigh(symmetric(corr))
        variance = (lam / np.sum((E / unit) ** 2, axis=0)).min()
        fault = (
            f"positive semidefinite: it gives some direction a negative variance, {variance:.3g}"
        )
        defect, size = -lam[0], -variance
        enough = 1 + 10 ** np.ceil(np.log10(defect))
        remedy = f"compute it in full, as G @ G.T, or multiply its diagonal by {enough:.9g}"
    subtracted = name == "Q" and size < max(SUBTRACTION_TOLERANCE * np.abs(cov).max(), 100 * EPS)
    if defect < TYPING_TOLERANCE and diagonal(cov).all():
        remedy = f"{USE_CONTINUOUS_TIME}. Or else {remedy}" if subtracted else remedy
        return f"{fault}. That is slight, as from rounded digits: {remedy}"
    if subtracted:
        return f"{fault}. That looks like rounding: {USE_CONTINUOUS_TIME}"
    return f"{fault}. {LOST_VARIANCE}" if name == "R" and diagonal(cov).min() < 0 else fault


def covariance(cov: Array, name: str) -> Array:
    """The symmetric part of `cov`, which must be symmetric and PSD up to rounding."""
    for bad, skew in zip(covariance_faults(cov), (True, False), strict=True):
        if bad.any():
            step = f" at step {np.argmax(bad)}" if cov.ndim == 3 else ""
            raise ValueError(f"{name}{step} is not {_described(cov[bad][0], name, skew)}")
    cov = symmetric(cov)
    np.maximum(diagonal(cov), 0, out=diagonal(cov))
    return cov


def matrix(value: Any, name: str, size: int, timed: bool = False) -> Array:
    """`shaped` for a covariance, which may also come as its variances.

    They stand for a diagonal matrix, or if `timed` and of size 1, for one variance a step.
    """
    array = numbers(value, name)
    if array.shape == (size,):
        return np.diag(array)
    if timed and size == 1 and array.shape[1:] in ((), (1,)) and array.size > 1:
        array = array.reshape(-1, 1, 1)
    return shaped(
        array, name, (size, size), timed, f", or ({size},) for its diagonal" * (array.ndim < 2)
    )


def one_covariance(value: Any, name: str, size: int) -> Array:
    """A checked covariance that does not vary in time: from a number, variances or a matrix."""
    return covariance(matrix(value, name, size), name)


def sensor_rows(value: Any, m: int, n: int, timed: bool) -> Array:
    """The argument `C`."""
    C = floats(value, "C")
    if C.ndim > 1 and C.shape[-2] == n != C.shape[-1]:
        raise ValueError(
            f"C must have shape ({m}, {n}), not {C.shape}. It has a row for each sensor and a "
            "column for each state, so it may need transposing"
        )
    return shaped(C, "C", (m, n), timed)


def sensor_noise(value: Any, m: int, timed: bool) -> tuple[Array, Array]:
    """The argument `R`, with zeros for the sensors whose variance is NaN; and which those are."""
    array = floats(value, "R")
    if np.isfinite(array).all():
        R = matrix(array, "R", m, timed)
        return R, np.zeros(R.shape[:-1], bool)
    if (infinite := np.isinf(array)).any():
        raise ValueError(f"R must be finite, but is infinite{_first(infinite)}. {LOST_VARIANCE}")
    gaps = np.isnan(array)
    R, gaps = (matrix(X, "R", m, timed) for X in (np.where(gaps, 0, array), gaps))
    missing_variance = diagonal(gaps) > 0
    ignored = missing_variance[..., None] | missing_variance[..., None, :]
    if gaps[~ignored].any() or (timed and R.ndim == 2):
        numbers(array, "R")
    return R * ~ignored, missing_variance


def require_variances(missing_variance: Array, arrived: Any) -> None:
    """Refuse a reading that arrives although its variance is NaN."""
    if (both := missing_variance & arrived).any():
        raise ValueError(
            f"R must be finite for a reading that arrives, but is NaN for the one{_first(both)}: "
            "give its variance, or mark the reading as lost"
        )


def paths(value: Any, name: str, width: int, gaps: bool = False) -> tuple[Array, bool]:
    """Paths as (trials, steps, width), and whether `value` had a trials axis."""
    array = numbers(value, name, gaps)
    if array.ndim == 1 and width == 1:
        array = array[:, None]
    elif array.ndim == 1 and np.isnan(array).all():  # nothing but lost readings
        array = np.full((len(array), width), np.nan)
    if array.ndim not in (2, 3) or array.shape[-1] != width:
        plain = "(steps,), " if width == 1 else ""
        raise ValueError(
            f"{name} must have shape {plain}(steps, {width}) or (trials, steps, {width}), "
            f"not {array.shape}"
        )
    if isinstance(value, (list, tuple)) and array.ndim == 3 and len(array) > array.shape[1] == 1:
        raise ValueError(
            f"{name} is a list of 1 x {width} matrices. If they are consecutive steps, pass "
            f"np.reshape({name}, (-1, {width})); if they are trials of one step, np.array({name})"
        )
    return (array, True) if array.ndim == 3 else (array[None], False)


def reading(value: Any, name: str, m: int) -> Array:
    """One step's readings as (m,), with NaN for the lost ones."""
    if m == 1 and isinstance(value, float):
        return np.array((value,))
    array = floats(value, name)
    if array.shape == (m,):
        return array
    if array.ndim or (m > 1 and not np.isnan(array)):
        raise ValueError(f"{name} must have shape ({m},), not {array.shape}")
    return array.repeat(m)


def pattern(value: Any, name: str, m: int) -> Array:
    """Which readings arrive, as (steps, m) booleans."""
    array = numbers(value, name)
    if not np.isin(array, (0, 1)).all():
        raise ValueError(f"{name} must hold booleans, True where a reading arrives")
    if array.ndim == 0 or array.shape[1:] not in ((), (m,)):
        raise ValueError(f"{name} must have shape (steps,) or (steps, {m}), not {array.shape}")
    return np.broadcast_to(array.reshape(len(array), -1) == 1, (len(array), m))


def weights(value: Any) -> str | Array:
    """The argument `weights`: one of its names, or a copy of its numbers."""
    if isinstance(value, str):
        if value not in ("total", "terminal", "steady"):
            raise ValueError(
                f"weights must be 'total', 'terminal', 'steady' or numbers, not {value!r}"
            )
        return value
    array = numbers(value, "weights")
    if array.ndim != 1:
        hint = ". They weigh the steps: to weigh the states, use state_weights" * (array.ndim == 2)
        raise ValueError(f"weights must have shape (steps,), not {array.shape}{hint}")
    if (array < 0).any():
        raise ValueError(f"weights must not be negative, but one is{_first(array < 0)}")
    if not array.any():
        raise ValueError("weights are all zero: at least one step must count")
    return frozen(array.copy())


def scalar(value: Any, name: str) -> float:
    """One finite number."""
    array = numbers(value, name)
    if array.ndim:
        raise ValueError(f"{name} must be one number, but has shape {array.shape}")
    return float(array)


def non_negative(value: Any, name: str) -> float:
    """A finite number of 0 or more."""
    if (number := scalar(value, name)) < 0:
        raise ValueError(f"{name} must not be negative, but is {number:g}")
    return number


def exactly_one(**two: Any) -> None:
    """Refuse two arguments unless just one of them is None."""
    missing = sum(value is None for value in two.values())
    if missing != 1:
        given = "neither" if missing else "both"
        raise ValueError(f"give exactly one of {' and '.join(two)}, not {given}")


def fraction(value: Any, name: str) -> float:
    """A number from 0 to 1."""
    if not 0 <= (number := scalar(value, name)) <= 1:
        raise ValueError(f"{name} must be between 0 and 1, not {number:g}")
    return number


def unused(value: Any, name: str) -> Array:
    """`floats` for a term that leads into step 0. It is never read, so NaN makes it zeros."""
    array = floats(value, name)
    return np.zeros_like(array) if np.isnan(array).any() else array


def unused_first(value: Any, name: str, axes: int) -> Array:
    """`floats`, where entry 0 of a stack is `unused`."""
    array = floats(value, name)
    if array.ndim != axes + 1 or not array.size:
        return array
    return np.concatenate([unused(array[:1], name), array[1:]])


def count(value: Any, name: str, least: int = 1) -> int:
    """An integer of `least` or more."""
    if isinstance(value, bool) or not isinstance(value, (int, np.integer)) or value < least:
        kind = "positive" if least else "non-negative"
        raise ValueError(f"{name} must be a {kind} integer, not {value!r}")
    return operator.index(value)


def size(numbers: int, **arguments: int | None) -> None:
    """Refuse `arguments` that would have us hold too many `numbers`."""
    if numbers > MAX_NUMBERS:
        given = " and ".join(f"{name} is {value:,}" for name, value in arguments.items())
        raise ValueError(
            f"{given}, which would hold {numbers:,} numbers, but the limit is {MAX_NUMBERS:,}: "
            f"lower {' or '.join(arguments)}"
        )


def horizon(lengths: Mapping[str, int | None]) -> int | None:
    """The number of steps that all the named things agree on; None if none of them has one."""
    known = [(name, steps) for name, steps in lengths.items() if steps is not None]
    for name, steps in known[1:]:
        if steps != known[0][1]:
            raise ValueError(
                f"{name} disagrees on the horizon: it has {steps} steps, "
                f"but {known[0][0]} has {known[0][1]}"
            )
    return known[0][1] if known else None


def generator(rng: Seed, purpose: str) -> np.random.Generator:
    """A source of noise as it is. One seed gives each purpose its own independent noise."""
    if isinstance(rng, np.random.RandomState):
        rng = rng._bit_generator
    if isinstance(rng, (np.random.Generator, np.random.BitGenerator)):
        return np.random.default_rng(rng)
    given: Any = rng
    try:
        seed = given if isinstance(given, np.random.SeedSequence) else np.random.SeedSequence(given)
    except (TypeError, ValueError):
        raise ValueError(
            "rng must be a non-negative integer, a sequence of them, or a numpy Generator, "
            f"BitGenerator, SeedSequence or RandomState, not {rng!r}"
        ) from None
    key = (*seed.spawn_key, *purpose.encode())
    return np.random.default_rng(np.random.SeedSequence(seed.entropy, spawn_key=key))


def frozen(array: Array) -> Array:
    """`array`, made read-only."""
    array.flags.writeable = False
    return array
