"""B, the matrix that prices a miss d = x* - x^ at d' B d, over its own step and all later ones.

Where the powers of A grow and then cancel, the matrix B loses digits that count, so a factor of it
is kept too. Only `StepCost` knows whether it has one. Compute with B through its methods.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..._engine.table import take
from ..._input.checks import finite
from ..._numerics.linalg import Array, diagonal, factor, gram, join, triangular, whitener
from ..._numerics.polar import svd
from ..._numerics.recursion import rows_at
from ..._replaceable import replaceable

MAX_EXPONENT = 900  # a pull takes the scale of B to be within 2^-MAX_EXPONENT and 2^MAX_EXPONENT
MAX_PULL_WEIGHT = 1e6  # up to an F' B F this large, the I in I + F' B F keeps ten digits


class Scaled(NamedTuple):
    """2^exponent * matrix. The scale is kept apart, as it may not fit a float."""

    matrix: Array
    exponent: int


class Objective(NamedTuple):
    """What B adds up: d' W d for each later step, and the effort of a leash's pull if `pulled`."""

    W: Scaled
    discount: float = 1.0
    pulled: bool = False


def scale_of(exponent: int) -> float:
    """2^-exponent, within the range of floats. A stored B divided by this is the true B."""
    return math.ldexp(1.0, -min(max(exponent, -MAX_EXPONENT), MAX_EXPONENT))


def _loses_identity(H: Array, scale: Array | float) -> bool:
    """Whether rounding may have lost the I in H = scale (I + F' B F), as under a vague prior."""
    return bool((diagonal(H).max(axis=-1) > MAX_PULL_WEIGHT * scale).any())


@replaceable
def pull_from_matrix(F: Array, B: Array, scale: Any) -> Array | None:
    """The pull for B / scale and the noise F F', or None if it would lose digits."""
    FB = F.mT @ B
    H = FB @ F + np.multiply.outer(scale, np.eye(F.shape[-1]))
    return None if _loses_identity(H, scale) else np.linalg.solve(H, FB)


class StepCost(NamedTuple):
    """The B of one step, or a stack of them. With a leash it also has its pull."""

    B: Array  # B / scale is the B of the equations
    scale: Any
    root: Array | None = None  # B = root root'
    pull: Any = None  # (I + F' B F)^-1 F' B; None without a leash
    G: Any = None  # pull A

    def plus(self, N: Array) -> StepCost:
        """The cost with N N' added to the stored B."""
        root = None if self.root is None else join(self.root, N)
        return StepCost(self.B + gram(N), self.scale, root)

    def between(self, X: Array, Y: Array) -> tuple[Array, ...]:
        """Matrices whose product is X' B Y, with the stored B."""
        if self.root is None:
            return X.mT, self.B, Y
        return X.mT @ self.root, self.root.mT @ Y

    def product(self, X: Array, Y: Array) -> Array:
        """X' B Y, with the B of the equations."""
        return reduce(np.matmul, self.between(X, Y)) / np.asarray(self.scale)[..., None, None]

    def price(self, D: Array) -> Array:
        """The sum of d' B d over the columns d of D, with the B of the equations."""
        left, *right = self.between(D, D)
        return np.einsum("...ji,...ij->...", left, reduce(np.matmul, right)) / self.scale

    def factor(self) -> Array:
        """A factor of the B of the equations. A direction in which B is only rounding gets zero."""
        S = triangular(factor(self.B), None, 1e-6) if self.root is None else self.root
        return S / np.sqrt(self.scale)[..., None, None]

    def with_pull(self, A: Array, F: Array) -> StepCost:
        """The cost with the pull that it calls for, in a step with the noise F F'."""
        pull = pull_from_matrix(F, self.B, self.scale) if self.root is None else None
        if pull is None:
            T, TFB = self._whitened_by_factor(F)
            pull = T.mT @ TFB
        return StepCost(self.B, self.scale, self.root, pull, pull @ A)

    def whitened(self, F: Array) -> tuple[Array, tuple[Array, ...], Array]:
        """T with T' T = (I + F' B F)^-1, matrices whose product is T F' B, and a rotation.

        T is that rotation times a lower-triangular matrix, which is unique.
        """
        B, identity = self.B / self.scale[..., None, None], np.eye(F.shape[-1])
        H = identity + F.mT @ B @ F
        if self.root is None and not _loses_identity(H, 1):
            T = whitener(np.linalg.cholesky(H))
            return T, (T, F.mT, B), identity
        T, TFB = self._whitened_by_factor(F)
        turn, R = np.linalg.qr(T[..., ::-1, ::-1])
        return T, (TFB,), (turn * np.copysign(1, diagonal(R))[..., None, :])[..., ::-1, ::-1]

    def _whitened_by_factor(self, F: Array) -> tuple[Array, Array]:
        """T and T F' B, without forming the sum I + F' B F."""
        S = self.factor()
        U, s, Vt = svd(F.mT, S)
        size = np.hypot(1, s)[..., None]
        return U.mT / size, s[..., None] / size * (Vt @ S.mT)


class CostToGo(NamedTuple):
    """A table of B_k. A row holds from the step in `starts` until the next row's."""

    starts: Array
    rows: StepCost

    def at(self, k: Array | int) -> StepCost:
        """The rows for the steps k."""
        return take(self.rows, rows_at(self.starts, k))


def table_of(starts: Array, rows: Sequence[Scaled], factors: bool) -> CostToGo:
    """The table of these rows. If they are `factors` S, then B is 2^exponent S S'."""
    X, scales = np.array([row.matrix for row in rows]), [scale_of(row.exponent) for row in rows]
    B, root = (gram(X), X) if factors else (X, None)
    return CostToGo(starts, StepCost(finite(B, "A' B A"), np.array(scales), root))
