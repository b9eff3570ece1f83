"""Checks around a user's own plan: it gets copies, and must return the right shapes.

The built-in plans run without them, as they take time.
"""

from collections.abc import Callable
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from .._numerics.linalg import Array
from .kalman import KalmanGains
from .table import tree_map


def _copy(value: Any) -> Any:
    return value.copy() if isinstance(value, np.ndarray) else value


def _as_arrays(gains: Any) -> Any:
    """The gains, where a matrix may have been written as nested lists."""
    first = gains
    while isinstance(first, list) and first:
        first = first[0]
    if isinstance(first, Real):
        return np.array(gains)
    if isinstance(gains, (tuple, list)):
        return getattr(gains, "_make", tuple)(map(_as_arrays, gains))
    return gains


def _for_each_group(gain: Any, lead: tuple[int, ...]) -> Array:
    """A gain, repeated along the leading axes `lead` that a batch's gains have."""
    shape = np.shape(gain)
    if len(shape) >= 2:
        with suppress(ValueError):
            return np.broadcast_to(gain, lead + shape[-2:]).copy()
    raise ValueError(
        f"gains must return matrices, with leading axes that broadcast to {lead}, not shape {shape}"
    )


def _checked_gains(gains: Any, k: Any, known: Any, g: KalmanGains, *_: Any) -> Any:
    return tree_map(lambda gain: _for_each_group(gain, g.L.shape[:-2]), _as_arrays(gains))


def _checked_move(moved: Any, g: KalmanGains, own: Any, state: Any, *_: Any) -> Any:
    count, shape = len(state) - 1, state[0].shape
    is_list = isinstance(moved, (tuple, list))
    found = [np.shape(vector) for vector in moved] if is_list else np.shape(moved)
    if found != ([shape] * count if is_list else (count, *shape)):
        raise ValueError(
            f"move must return a list of {count} vector(s), each of shape {shape} here: all of the "
            f"state but Kalman's estimate. What it returned has shape {found}"
        )
    return moved


CHECKS: dict[str, Callable[..., Any]] = {"gains": _checked_gains, "move": _checked_move}


def _guarded(method: Callable[..., Any], check: Callable[..., Any] | None) -> Callable[..., Any]:
    def call(*arguments: Any, **keywords: Any) -> Any:
        result = method(*tree_map(_copy, arguments), **keywords)
        # The engine uses no keywords, so with any, the plan is calling itself.
        return check(result, *arguments) if check and not keywords else result

    return call


def guard(plan: Any) -> None:
    """Hand the plan only copies, and check the shapes of what it returns."""
    for name in "prepare", "gains", "choose", "carry", "move", "output":
        if hasattr(plan, name):
            setattr(plan, name, _guarded(getattr(plan, name), CHECKS.get(name)))
