"""The gains of many steps."""

from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._numerics.linalg import Array
from .kalman import Kalman

Own = TypeVar("Own", bound=tuple[Array | None, ...])  # a filter's own gains


def take(table: Own, index: Any) -> Own:
    """Some rows of every array in a named tuple."""
    kind: Any = type(table)
    return kind(*[None if part is None else part[index] for part in table])


def stack(rows: Any) -> Any:
    """One named tuple of arrays, from one for each row."""
    parts = zip(*rows, strict=True)
    return type(rows[0])(*[None if part[0] is None else np.array(part) for part in parts])


class Table(NamedTuple, Generic[Own]):
    """Gains with the leading axes (rows, groups of trials)."""

    rows: Array  # the row of each step. Neighbours with equal gains may share one.
    kalman: Kalman
    own: Own

    def at(self, index: Any) -> tuple[Kalman, Own]:
        """The gains of a step or of some, counted from the table's first."""
        rows = index if len(self.rows) == len(self.kalman.L) else self.rows[index]
        return take(self.kalman, rows), take(self.own, rows)
