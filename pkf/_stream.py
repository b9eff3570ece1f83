"""Running a filter one reading at a time."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._gains import Gains, advance, step_matrix
from ._linalg import Array
from ._recursion import rows_at

if TYPE_CHECKING:
    from ._filters import Filter

_ONE = np.ones(1)


class _Outlook(NamedTuple):
    """Gains for the steps from `start` to before `stop`, while the same readings are lost."""

    start: int
    stop: int
    lost: bytes
    gains: Gains
    matrices: Array | None  # for a run of steps: each takes (state, y, z, 1) to (state, estimate)


class Stream:
    """A filter that takes its readings one at a time. From a filter's `stream`.

    It can be pickled between any two steps.
    """

    def __init__(self, f: Filter, plan: Any, steps: int | None, rng: np.random.Generator) -> None:
        self._filter, self._plan, self._steps, self._rng = f, plan, steps, rng
        self._k, self._m, self._state = 0, f.model.m, np.zeros(f._size)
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
        k, outlook, m = self._k, self._outlook, self._m
        if k == self._steps:
            raise ValueError(f"the stream has ended: it was made for steps={k}")
        y = check.floats(y_k, "y_k")
        if y.shape != (m,):
            if y.ndim or (m > 1 and not math.isnan(y)):
                raise ValueError(f"y_k must have shape ({m},), not {y.shape}")
            y = y.repeat(m)
        lost = np.isnan(y)
        pattern = lost.tobytes()
        if not outlook or pattern != outlook.lost or k == outlook.stop:
            outlook = self._look_ahead(lost)
        if 1 in pattern:
            y = np.where(lost, 0, y)
        if outlook.matrices is None:
            result = self._advance(outlook.gains[0], y)
        else:
            inputs = np.concatenate((self._state, y, self._z, _ONE))
            result = outlook.matrices[k - outlook.start].dot(inputs)
        if not math.isfinite(result.dot(result)):  # a quick test first, then the precise ones
            check.numbers(y, "y_k", gaps=True)
            check.finite(result, "the estimate")
        size = len(self._state)
        self._k, self._state, self._outlook = k + 1, result[:size], outlook
        self._rng.standard_normal(out=self._z)
        return result[size:]

    def _advance(self, g: Gains, y: Array) -> Array:
        """The next state followed by the estimate, for gains that serve only once."""
        f, k = self._filter, self._k
        vectors = self._state, y - f.model._at("bias", k), self._z, f.model._at("drive", k)
        state = advance(g, *(vector[None, :, None] for vector in vectors))[0]
        return np.concatenate([state, f._output(state)])[:, 0]

    def _look_ahead(self, lost: Array) -> _Outlook:
        """Gains for this step and, as small matrices are cheaper in bulk, for some more."""
        f, old, length = self._filter, self._outlook, 1
        if old and old.lost == lost.tobytes():
            length = max(1, min(16 * (old.stop - old.start), 2**14 // (f.model.n + self._m) ** 3))
        k = np.arange(self._k, min(self._k + length, self._steps or self._k + length))
        last = old.gains.at(self._k - 1) if old else None
        observed = np.broadcast_to(~lost, (len(k), 1, len(lost)))
        try:
            g = f._gains(self._plan, k, observed, last)
        except (ValueError, OverflowError):  # perhaps for a future that will not come
            k = k[:1]
            g = f._gains(self._plan, k, observed[:1], last)
        matrices = self._fuse(g, k) if len(k) > 1 else None
        return _Outlook(self._k, self._k + len(k), lost.tobytes(), g, matrices)

    def _fuse(self, g: Gains, k: Array) -> Array:
        """`_advance` as one matrix for each of the steps k."""
        f, n = self._filter, self._filter.model.n
        M = step_matrix(g, f._size, f._noise)[:, 0]
        M = np.concatenate([M, f._output(M)], axis=1)[rows_at(g.k, k)]
        drive, bias = (f.model._at(name, k)[..., None] for name in ("drive", "bias"))
        offset = M[..., -n:] @ drive - M[..., f._size : f._size + self._m] @ bias
        return np.concatenate([M[..., :-n], offset], axis=2)

    def __repr__(self) -> str:
        horizon = "no horizon" if self._steps is None else f"steps={self._steps}"
        return f"<stream of {type(self._filter).__name__}: {self._k} taken, {horizon}>"
