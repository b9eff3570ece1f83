"""The gains of many steps."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._numerics.linalg import Array
from .kalman import KalmanGains

OwnGains = TypeVar("OwnGains")  # a filter's own gains: a matrix, None, or a tuple of those


def tree_map(change: Callable[..., Any], first: Any, *others: Any) -> Any:
    """Apply `change` to each array of nested tuples, and to its match in each of the `others`."""
    if not isinstance(first, (tuple, list)):
        return None if first is None else change(first, *others)
    parts = [tree_map(change, *part) for part in zip(first, *others, strict=True)]
    return getattr(first, "_make", tuple)(parts)  # a named tuple keeps its names


def take(table: OwnGains, index: Any) -> OwnGains:
    """Some rows of every array in a table."""
    return tree_map(lambda part: part[index], table)


def stack(rows: Any) -> Any:
    """One table, from the gains of each row."""
    return tree_map(lambda *parts: np.array(parts), *rows)


class GainTable(NamedTuple, Generic[OwnGains]):
    """Gains with the leading axes (rows, groups of trials)."""

    rows: Array  # the row of each step. Neighbours with equal gains may share one.
    kalman: KalmanGains
    own: OwnGains

    def at(self, index: Any) -> tuple[KalmanGains, OwnGains]:
        """The gains of a step or of some, counted from the table's first."""
        rows = index if len(self.rows) == len(self.kalman.L) else self.rows[index]
        return take(self.kalman, rows), take(self.own, rows)
