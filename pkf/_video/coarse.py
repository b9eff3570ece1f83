"""The small picture as independent scalar signals.

Each principal colour is split into a broad and a narrow band: a sky drifts in the first and is
still in the second. Each band is levelled by its local strength, and cosine-transformed whole.
Independent cells or blocks would turn blotchy in an outage.
"""

from typing import NamedTuple

import numpy as np
import scipy  # loads its parts on first use, which keeps `import pkf` quick

from .._numerics.linalg import Array, nonzero
from .scalar import Signals

BROAD = 1.5  # cells: the blur that parts the two bands
CELLS = -2, -1


def _bands(axes: Array, small: Array) -> Array:
    """(..., bands, colours, rows, columns), from (..., channels, rows, columns)."""
    turned = np.einsum("ij,...ikl->...jkl", axes, small)
    broad = scipy.ndimage.gaussian_filter(turned, BROAD, axes=CELLS)
    return np.stack([broad, turned - broad], axis=-4)


def _cosines(bands: Array) -> Array:
    return scipy.fft.dctn(bands, axes=CELLS, norm="ortho")


class Coarse(NamedTuple):
    """The transform between a small picture, less the mean frame's, and the scalar signals."""

    axes: Array  # (channels, channels): its columns are the colours' principal axes
    weight: Array  # (bands, colours, rows, columns), on the way in
    size: Array  # and on the way out

    def analyse(self, small: Array) -> Array:
        """The signals' readings, from (channels, rows, columns)."""
        return _cosines(_bands(self.axes, small) * self.weight)

    def compose(self, signals: Array) -> Array:
        """(channels, rows, columns), from the signals."""
        bands = scipy.fft.idctn(signals, axes=CELLS, norm="ortho") * self.size
        return np.einsum("ij,jkl->ikl", self.axes, bands.sum(axis=0))


def learn(small: Array, steps: Array, noise: float) -> tuple[Coarse, Signals]:
    """From the small pictures (frames, channels, rows, columns) of these steps, less their mean."""
    axes = np.linalg.eigh(np.einsum("kiab,kjab->ij", small, small))[1][:, ::-1]
    bands = _bands(axes, small)
    variance = np.mean(bands**2, axis=0)
    white = scipy.fft.idctn(np.ones(small.shape[1:]), axes=CELLS, norm="ortho")
    r = _cosines(_bands(np.eye(len(axes)), noise * white)) ** 2  # each band's share of the noise

    def typical(X: Array) -> Array:  # a mean over the cells, by how much they move
        total = variance.sum(axis=CELLS, keepdims=True)
        return (X * variance).sum(axis=CELLS, keepdims=True) / nonzero(total)

    # Wiener's weight: a cell that moves less than the noise counts for little.
    size = np.sqrt(variance)
    weight = size / nonzero(variance + r.mean(axis=CELLS, keepdims=True))
    weight /= nonzero(typical(weight * size))

    # The spectrum comes from the bands as they are, so that the lively parts decide it.
    x = _cosines(bands)
    v = np.mean(x**2, axis=0)
    moves = np.mean(np.diff(x, axis=0)[np.diff(steps) == 1] ** 2, axis=0)
    a = np.clip(1 - moves / nonzero(2 * v), -0.9999, 0.9999)
    v /= nonzero(v.mean(axis=CELLS, keepdims=True))
    return Coarse(axes, weight, size), Signals(a, v, r * typical(weight**2))
