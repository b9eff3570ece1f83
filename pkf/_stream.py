"""Running a filter one reading at a time."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._gains import Gains, step_matrix
from ._linalg import Array
from ._recursion import rows_at

if TYPE_CHECKING:
    from ._filters import Filter


class _Outlook(NamedTuple):
    """Gains for the steps from `start` on, which hold while the same readings are lost."""

    start: int
    lost: bytes
    gains: Gains
    matrices: list[Array]
    drive: Array
    bias: Array


class Stream:
    """A filter that takes its readings one at a time. From a filter's `stream`.

    It can be pickled between any two steps.
    """

    def __init__(self, f: Filter, plan: Any, steps: int | None, rng: np.random.Generator) -> None:
        self._filter, self._plan, self._steps, self._rng = f, plan, steps, rng
        self._k, self._state = 0, np.zeros(f._size)
        self._outlook: _Outlook | None = None
        self._z = rng.standard_normal(f._noise)  # drawn ahead: a refused reading uses none up

    @check.quiet
    def step(self, y_k: ArrayLike | None) -> Array:
        """Take the next reading. One that is refused leaves the stream as it was.

        Parameters
        ----------
        y_k : (m,) array_like, or a number if m = 1
            NaN, None, pandas NA or a mask marks a lost component; None alone, a lost reading.

        Returns
        -------
        (n,) ndarray
            The estimate of this step's state.
        """
        f, k, outlook = self._filter, self._k, self._outlook
        if k == self._steps:
            raise ValueError(f"the stream has ended: it was made for steps={k}")
        y = check.floats(y_k, "y_k")
        if y.shape != (m := f.model.m,):
            if y.ndim or (m > 1 and not math.isnan(y)):
                raise ValueError(f"y_k must have shape ({m},), not {y.shape}")
            y = y.repeat(m)
        lost = np.isnan(y)
        pattern = lost.tobytes()
        if not outlook or pattern != outlook.lost or k == outlook.start + len(outlook.matrices):
            outlook = self._look_ahead(lost)
        i = k - outlook.start
        reading = y - outlook.bias[i]
        reading[lost] = 0
        inputs = np.concatenate((self._state, reading, self._z, outlook.drive[i]))
        state = outlook.matrices[i].dot(inputs)
        if not math.isfinite(state.dot(state) + reading.dot(reading)):  # quick; then look closely
            check.numbers(y, "y_k", gaps=True)
            check.finite(state, "the estimate")
        self._k, self._state, self._outlook = k + 1, state, outlook
        self._z = self._rng.standard_normal(len(self._z))
        return f._output(state[:, None])[:, 0].copy()

    def _look_ahead(self, lost: Array) -> _Outlook:
        """Gains for this step and, as small matrices are cheaper in bulk, for some more."""
        f, old, length = self._filter, self._outlook, 1
        if old and old.lost == lost.tobytes():
            length = max(1, min(4 * len(old.matrices), 2048 // f.model.n**3))
        k = np.arange(self._k, min(self._k + length, self._steps or self._k + length))
        last = old.gains.at(self._k - 1) if old else None
        observed = np.broadcast_to(~lost, (len(k), 1, len(lost)))
        try:
            g = f._gains(self._plan, k, observed, last)
        except (ValueError, OverflowError):  # perhaps for a future that will not come
            k = k[:1]
            g = f._gains(self._plan, k, observed[:1], last)
        table = list(step_matrix(g, f._size, f._noise)[:, 0])
        matrices = [table[row] for row in rows_at(g.k, k).tolist()]
        drive, bias = f.model._at("drive", k), f.model._at("bias", k)
        return _Outlook(self._k, lost.tobytes(), g, matrices, drive, bias)

    def __repr__(self) -> str:
        horizon = "no horizon" if self._steps is None else f"steps={self._steps}"
        return f"<stream of {type(self._filter).__name__}: {self._k} taken, {horizon}>"
