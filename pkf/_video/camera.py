"""Noticing that the camera moves.

Flowing water shifts too, but changes as it goes. Ground keeps its pattern. So the camera moves if,
in frames far apart, a good part of the picture is the same but shifted. A picture of nothing but
drifting clouds looks just like that. It misses short clips, open water, flight and fast pans.
"""

import numpy as np
import scipy  # loads its parts on first use, which keeps `import pkf` quick

from .._numerics.linalg import Array, nonzero

PATCH = 20  # pixels across the patches that are compared
# The most that two patches of the same ground differ, as a share of their energy.
MAX_DIFFERENCE = 0.2
MIN_CONTRAST = 0.003  # of the range of values: a fainter pattern, such as that of a cloud, is blank
MIN_GROUND_SHARE = 0.02  # the least share of the picture that must be ground
LAG = 30  # frames, after which water has changed its pattern
PAIRS = 4  # of frames, for each distance in time


def _patch_mean(X: Array) -> Array:
    return scipy.ndimage.uniform_filter(X, PATCH)


def _pattern(frame: Array) -> Array:
    """The fine pattern, in units of the faintest that counts."""
    grey = np.atleast_3d(frame).mean(axis=2) / nonzero(MIN_CONTRAST * float(np.ptp(frame)))
    return scipy.ndimage.gaussian_filter(grey, 1) - scipy.ndimage.gaussian_filter(grey, 3)


def _shift(a: Array, b: Array) -> Array:
    """The rows and columns by which to roll b onto a. Every patch has about the same say."""
    a, b = (scipy.fft.fft2(X / np.sqrt(1 + _patch_mean(X**2))) for X in (a, b))
    cross = a * b.conj()
    match = scipy.fft.ifft2(cross / nonzero(np.sqrt(np.abs(cross)))).real
    size, peak = np.array(a.shape), np.unravel_index(match.argmax(), a.shape)
    return (peak + size // 2) % size - size // 2


def _difference(a: Array, b: Array) -> Array:
    """For each patch: 0 if the two are equal, and 1 if they are unrelated or blank."""
    return (1 + _patch_mean((a - b) ** 2)) / (1 + _patch_mean(a**2 + b**2))


def _moved(first: Array, second: Array) -> bool:
    a, b = _pattern(first), _pattern(second)
    still, shifted = _difference(a, b), _difference(a, np.roll(b, _shift(a, b), (0, 1)))
    moving = np.mean((shifted < MAX_DIFFERENCE) & (still > shifted + MAX_DIFFERENCE))
    fixed = np.mean((still < MAX_DIFFERENCE) & (shifted > still + MAX_DIFFERENCE))
    return bool(moving > MIN_GROUND_SHARE and moving > fixed)


def camera_moves(clip: Array) -> bool:
    """For a clip (steps, height, width, ...). A long lag shows a slow pan, a short one a fast."""
    longest = 3 * len(clip) // 4
    if min(clip.shape[1:3]) < PATCH or longest < LAG:
        return False
    for lag in longest, LAG:
        starts = np.linspace(0, len(clip) - 1 - lag, PAIRS).astype(int)
        if sum(_moved(clip[k], clip[k + lag]) for k in starts) >= PAIRS / 2:
            return True
    return False
