"""The recursion of the unutilized information, Ups_k = Z u, for any choice of coefficients.

At hand is A Ups + K I = Y (u, e), with Y = [A Z, L]. For a contraction O, the matrix

    [ O                  (I - O O')^(1/2) ]
    [ (I - O' O)^(1/2)   -O'              ]

is orthogonal. Applied to ((u, e), z), its top half gives the whitened J, and its bottom half
the white noise that J does not reveal. Y (I - O' O)^(1/2) times the latter is the paper's
Ups_{k+1} = A Ups + K I - Psi Q^+ J, so Sig_{k+1} is PSD by construction.
"""

from abc import abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._engine.kalman import KalmanGains
from ..._engine.plan import Carry, Vectors
from ..._input.checks import finite
from ..._model.model import needs_factors
from ..._numerics.linalg import RANK_TOLERANCE, Array, compress, gram, join, row_size, symmetric
from ..._numerics.polar import pinv
from ..._numerics.recursion import pick, propagate
from .design import Design, lazy_array
from .realism import RealisticDesign, RealisticPlan

MAX_SINGULAR_VALUE = 1 + 1e-4  # of what `choose` returns; the excess over 1 is rounding


class Gains(NamedTuple):
    """The filter works on white noise alone: its memory u, the innovation e and fresh noise z."""

    Y: Array  # Y (u, e) is the information at hand, so U = Y Y'
    mix: Array  # J = F mix (u, e, z), and the rows of mix are orthonormal
    keep: Array  # the next u is keep (u, e, z)
    Z: Array  # Ups_{k+1} is Z times that


def _checked_svd(chosen: Any, k: int, Y: Array, F: Array) -> tuple[Array, Array, Array]:
    """The SVD of what `choose` returned."""
    O = np.asarray(chosen)
    if O.shape not in (Y.shape, Y.shape[-2:]):
        raise ValueError(f"choose must return Y's shape {Y.shape}, not {O.shape}, at step {k}")
    if O.dtype.kind not in "biuf" or not np.isfinite(O).all():
        raise ValueError(f"choose must return real and finite numbers, not {O}, at step {k}")
    # Behind a column of zeros, as for a lost reading, there is no noise to use or to reveal.
    O = O * (row_size(F.mT) > 0) * (row_size(Y.mT) > 0).mT
    E, s, Vt = np.linalg.svd(O.astype(float), full_matrices=False)
    if s.max() > MAX_SINGULAR_VALUE:
        raise ValueError(
            f"choose must return no singular value above 1, but at step {k} one is {s.max():.6g}: "
            "the output would move more than Q allows"
        )
    return E, s, Vt


class GeneralPlan(RealisticPlan[None, Gains]):
    """The state is x*, x^ and u. The carry is P_root and Z."""

    vectors, factors = 3, 2
    # For each step, with the last entry holding from then on: a singular value s of O that is this
    # close to 1 counts as 1. Otherwise sqrt(1 - s^2) would magnify its rounding.
    unit_tolerance = np.array([1e-8])

    @abstractmethod
    def choose(self, k: int, Y: Array, F: Array) -> Array:
        """The O of step k, such that Phi A Ups + Pi K I = F O (u, e).

        Y is (..., n, n + m), and F is (..., n, n). O has the shape of Y, and no singular value
        above 1. The noise w fills up the rest of Q = F F'.
        """

    def gains(self, k: int, known: None, g: KalmanGains, carry: Carry) -> Gains:
        _, Z = carry
        Y = finite(join(g.A @ Z, g.L), "the unutilized information")
        E, s, Vt = _checked_svd(self.choose(k, Y, g.F), k, Y, g.F)
        s = np.where(s > 1 - pick(self.unit_tolerance, k), 1, s)[..., None, :]
        used = 1 - np.sqrt(1 - s**2)

        O = (E * s) @ Vt  # for Phi A Ups + Pi K I
        fill = np.eye(self.model.n) - (E * used) @ E.mT  # (I - O O')^(1/2), for w
        rest = np.eye(Y.shape[-1]) - (Vt.mT * used) @ Vt  # (I - O' O)^(1/2), for Sig_{k+1}
        revealed = join(O, fill)  # the top half
        hidden = join(rest, -O.mT)  # the bottom half

        # Ups_{k+1} is Y rest times the n + m hidden noises. Theta makes n of them suffice.
        # Directions below the cutoff are dropped. Where A would magnify them, fewer may go.
        rank_cutoff = RANK_TOLERANCE if needs_factors(self.model) else 1e-9
        next_Z, Theta = compress(Y @ rest, row_size(Y), rank_cutoff)
        return Gains(Y=Y, mix=revealed, keep=Theta @ hidden, Z=next_Z)

    def carry(self, g: KalmanGains, own: Gains) -> Carry:
        return g.P_root, own.Z

    def move(
        self, g: KalmanGains, own: Gains, state: Vectors, e: Array, z: Array, drive: Array
    ) -> Vectors:
        _, xhat, u = state
        white = np.concatenate([u, e, z], axis=-2 if u.ndim > 1 else 0)
        return g.A @ xhat + drive + g.F @ (own.mix @ white), own.keep @ white


class GeneralDesign(RealisticDesign):
    """The design of a filter that remembers what it has not used."""

    def _increment(self) -> tuple[Array, Array, Array]:
        Y, mix = self._own.Y, self._own.mix
        return Y, mix[..., : Y.shape[-1]], mix[..., Y.shape[-1] :]

    @cached_property
    def _D(self) -> Array:
        """D_k = A D_{k-1} A' + Q + M - Psi - Psi'.

        The squares are completed: that way a small D is not the difference of large terms.
        """
        (Y, O, N), g = self._increment(), self._kalman
        carried = Y[..., : -self._plan.model.m]  # A Sig A' is in D_{k-1} already
        added = gram(g.F @ O - Y) + gram(g.F @ N) - gram(carried)
        return propagate(self._per_step(g.A), self._per_step(added))

    def _excess_cov(self) -> Array:
        if needs_factors(self._plan.model):  # `_D` subtracts a square, so it has no factors
            return Design._excess_cov(self)
        return super()._excess_cov()

    def _next_unutilized_cov(self) -> Array:
        return self._per_step(symmetric(gram(self._own.Z)))

    def _coefficient(self, columns: slice) -> Array:
        """Pi or Phi: the X with X Y = F O in these columns of Y.

        If one matrix can serve as both, it is that one.
        """
        Y, O, _ = self._increment()
        wanted = self._kalman.F @ O
        common = wanted @ pinv(Y)
        missed = wanted - common @ Y
        return self._per_step(common + missed[..., columns] @ pinv(Y[..., columns]))

    @lazy_array
    def Pi(self) -> Array:
        """(steps, n, n) ndarray: the coefficient of the Kalman filter's update."""
        return self._coefficient(np.s_[self._plan.model.n :])

    @lazy_array
    def Phi(self) -> Array:
        """(steps, n, n) ndarray: the coefficient of the unutilized information."""
        return self._coefficient(np.s_[: self._plan.model.n])
