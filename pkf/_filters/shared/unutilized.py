"""The recursion of the unutilized information, Ups_k = Z u, for any choice of coefficients.

At hand is A Ups + K I = Y (u, e), with Y = [A Z, L]. For a contraction O, the matrix

    [ O                  (I - O O')^(1/2) ]
    [ (I - O' O)^(1/2)   -O'              ]

is orthogonal. Applied to ((u, e), z), its top half gives the whitened J, and its bottom half
the white noise that J does not reveal. Y (I - O' O)^(1/2) times the latter is the paper's
Ups_{k+1} = A Ups + K I - Psi Q^+ J, so Sig_{k+1} is PSD by construction.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from ..._engine.kalman import Kalman
from ..._engine.plan import Carry, Vectors
from ..._input.checks import finite
from ..._numerics.linalg import Array, compress, gram, join, row_size, symmetric
from ..._numerics.recursion import pick
from .realism import RealisticDesign, RealisticPlan


class Gains(NamedTuple):
    """The filter works on white noise alone: its memory u, the innovation e and fresh noise z."""

    Y: Array  # Y (u, e) is the information at hand, so U = Y Y'
    mix: Array  # J = F mix (u, e, z), and the rows of mix are orthonormal
    keep: Array  # the next u is keep (u, e, z)
    Z: Array  # Ups_{k+1} is Z times that


class GeneralPlan(RealisticPlan[None, Gains]):
    """The state is x*, x^ and u. The carry is P_root and Z."""

    vectors, factors = 3, 2
    # A share this close to 1 is 1, from each step on: the root of the rest would magnify rounding.
    snap = np.array([1e-8])

    @abstractmethod
    def choose(self, k: int, Y: Array, F: Array) -> Array:
        """The contraction O, such that J = F O (u, e) + noise."""

    def gains(self, k: int, known: None, g: Kalman, carry: Carry) -> Gains:
        Y = finite(join(g.A @ carry[1], g.L), "the unutilized information")
        U, s, Vt = np.linalg.svd(self.choose(k, Y, g.F), full_matrices=False)
        s = np.where(s > 1 - pick(self.snap, k), 1, s)[..., None, :]
        used = 1 - np.sqrt(1 - s**2)
        O = (U * s) @ Vt
        rest = np.eye(Y.shape[-1]) - (Vt.mT * used) @ Vt
        Z, Theta = compress(Y @ rest, row_size(Y), 1e-9)
        mix = join(O, np.eye(self.model.n) - (U * used) @ U.mT)
        return Gains(Y, mix, Theta @ join(rest, -O.mT), Z)

    def carry(self, g: Kalman, own: Gains) -> Carry:
        return g.P_root, own.Z

    def move(
        self, g: Kalman, own: Gains, state: Vectors, e: Array, z: Array, drive: Array
    ) -> Vectors:
        _, xhat, u = state
        white = np.concatenate([u, e, z], axis=-2 if u.ndim > 1 else 0)
        return g.A @ xhat + drive + g.F @ (own.mix @ white), own.keep @ white


class GeneralDesign(RealisticDesign):
    """The design of a filter that remembers what it has not used."""

    def _increment(self) -> tuple[Array, Array, Array]:
        Y, mix = self._own.Y, self._own.mix
        return Y, mix[..., : Y.shape[-1]], mix[..., Y.shape[-1] :]

    def _left_over(self) -> Array:
        return self._each(symmetric(gram(self._own.Z)))
