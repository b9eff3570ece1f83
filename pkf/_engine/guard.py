"""What stands between the engine and a user's own plan. Ours do without, as it takes time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._numerics.linalg import Array
from .kalman import Kalman
from .table import mapped


def _on_copies(method: Callable[..., Any]) -> Callable[..., Any]:
    def copy(value: Any) -> Any:
        return value.copy() if isinstance(value, np.ndarray) else value

    return lambda *arguments: method(*mapped(copy, arguments))


def _for_each_group(gain: Any, g: Kalman) -> Array:
    lead, shape = g.L.shape[:-2], np.shape(gain)
    if len(shape) < 2 or shape[:-2] not in ((), (1,) * len(lead), lead):
        raise ValueError(
            f"gains must return matrices, with the leading axes {lead} or none, not shape {shape}"
        )
    return np.broadcast_to(gain, lead + shape[-2:]).copy()


def guard(plan: Any) -> None:
    """Hand the plan only copies, and check the shapes of what it returns."""
    for name in "prepare", "gains", "choose", "carry", "move", "output":
        if hasattr(plan, name):
            setattr(plan, name, _on_copies(getattr(plan, name)))
    gains, move = plan.gains, plan.move

    def checked_gains(k: Any, known: Any, g: Kalman, carry: Any) -> Any:
        return mapped(lambda gain: _for_each_group(gain, g), gains(k, known, g, carry))

    def checked_move(g: Kalman, own: Any, state: Any, *noises_and_drive: Array) -> Any:
        moved = move(g, own, state, *noises_and_drive)
        if not isinstance(moved, (tuple, list)) or len(moved) != len(state) - 1:
            raise ValueError(f"move must return a list of {len(state) - 1} vector(s): all but x*")
        return moved

    plan.gains, plan.move = checked_gains, checked_move
