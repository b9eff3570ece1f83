"""The fine detail that no reading shows: a random field of travelling waves.

The picture is covered by overlapping tiles. In each, every Fourier coefficient is a complex signal
c_k = a c_{k-1} + q_k. The size of `a` says how long that wave lasts, and its angle how it travels.
"""

from typing import NamedTuple

import numpy as np
import scipy  # loads its parts on first use, which keeps `import pkf` quick
from numpy.lib.stride_tricks import sliding_window_view

from .._numerics.linalg import Array, nonzero

HOP, FADE = 24, 8  # pixels from one tile to the next, and those that the two share
SIDE = HOP + FADE
_RAMP = np.sin(np.pi / 2 * (np.arange(FADE) + 0.5) / FADE)  # the squares of two ramps add up to 1
_EDGE = np.r_[_RAMP, np.ones(HOP - FADE), _RAMP[::-1]].astype(np.float32)
_BELL = np.sin(np.pi * (np.arange(SIDE) + 0.5) / SIDE).astype(np.float32)  # leaks less, to learn by


class Waves(NamedTuple):
    """Each wave's transition and size: (rows of tiles, columns of tiles, SIDE, SIDE / 2 + 1)."""

    a: Array
    size: Array  # the standard deviation of a coefficient's real part


def _spectra(field: Array) -> Array:
    margins = [(0, FADE + -length % HOP) for length in field.shape]
    tiles = sliding_window_view(np.pad(field, margins, "symmetric"), (SIDE, SIDE))[::HOP, ::HOP]
    return scipy.fft.rfft2(tiles * np.outer(_BELL, _BELL))


class SpectrumSums:
    """Sums over the frames of a field, from which its waves are learned."""

    def __init__(self) -> None:
        self.last = -2
        zero: Array = np.zeros((), np.float32)
        self.power = self.paired = self.lagged = self.before = zero

    def add(self, k: int, field: Array) -> None:
        """Take frame k, (height, width)."""
        now = _spectra(field)
        power = np.abs(now) ** 2
        self.power = self.power + power
        if k == self.last + 1:
            self.lagged = self.lagged + now * self.before.conj()
            self.paired = self.paired + (power + np.abs(self.before) ** 2) / 2
        self.last, self.before = k, now

    def waves(self) -> Waves:
        """The waves of the field that was added, scaled to a variance of 1 at every pixel."""
        # `irfft2` counts each inner column twice, and only the real part of the outer two.
        counted = np.r_[1, np.full(SIDE // 2 - 1, 2), 1]
        total = np.sum(self.power * counted, axis=(-2, -1), keepdims=True)
        size = SIDE * np.sqrt(self.power / nonzero(total) / counted)
        return Waves((self.lagged / nonzero(self.paired)).astype("c8"), size.astype("f4"))


def noise(waves: Waves, rng: np.random.Generator) -> Array:
    """Complex white noise, one number for each wave, with variance 1 in each part.

    It is uniform, which is three times as fast to draw. A pixel sums hundreds of these numbers.
    """
    parts = rng.random((*waves.a.shape, 2), np.float32)
    parts -= 0.5
    parts *= 12**0.5
    return parts.view(np.complex64)[..., 0]


def draw(coefficients: Array, height: int, width: int) -> Array:
    """The field (height, width): the tiles, faded into each other."""
    field = scipy.fft.irfft2(coefficients, norm="ortho") * np.outer(_EDGE, _EDGE)
    field[0, :, :FADE] /= _EDGE[:FADE, None]  # the first tiles have no neighbour to fade from
    field[:, 0, :, :FADE] /= _EDGE[:FADE]
    field[1:, :, :FADE] += field[:-1, :, HOP:]
    field[:, 1:, :HOP, :FADE] += field[:, :-1, :HOP, HOP:]
    return field[..., :HOP, :HOP].swapaxes(1, 2).reshape(len(field) * HOP, -1)[:height, :width]
