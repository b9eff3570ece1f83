"""Learning a scene's local statistics, which unlike principal components suit new frames too."""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy  # loads its parts on first use, which keeps `import pkf` quick
from numpy.typing import ArrayLike

from .._input import checks as check
from .._numerics.linalg import Array, nonzero
from .._report import warn
from . import coarse, detail
from .camera import camera_moves
from .pictures import LARGEST, Scaler, as_clip, planes
from .scene import Learned, Scene

LEAST_FRAMES = 8
DEFAULT_NOISE = 2.0  # grey levels, of 255
# A frame that is this many times as far from the usual picture as most are is an event.
OUTLIER_RATIO = 4.0
BLUR = 2.0  # pixels over which the detail's strength is averaged
RANGE_PATCH = 7  # pixels across the patch whose range of values the detail keeps to


def _without_outliers(small: Array) -> Array:
    """The numbers of the frames that show no rare event, such as spray or a passer-by.

    A cell's distance from its median counts in units of its own usual distance, so an event stands
    out wherever the scene is calm. Averaging roots keeps a few cells from deciding.
    """
    distance = np.square(small - np.median(small, axis=0)).sum(axis=1)
    usual = np.median(distance, axis=0)
    score = np.sqrt(distance / nonzero(usual + 0.01 * usual.mean())).mean(axis=(1, 2)) ** 2
    keep = score <= OUTLIER_RATIO * np.median(score)
    enough = np.median(score) > 0 and (keep[1:] & keep[:-1]).sum() >= len(keep) / 3
    return np.flatnonzero(keep) if enough else np.arange(len(keep))


def _follow(own: Array, offered: Array) -> Array:
    """The share of the smooth picture and the detail that each pixel takes, from 0 to 1.

    Their variance, `offered`, spills over the edge of what moves. So it is cut to twice the pixel's
    `own`. All colours get the same share: one that stood still would tint whatever passes there
    later.
    """
    share = np.minimum(1, 2 * own.sum(axis=0) / nonzero(offered.sum(axis=0)))
    return np.repeat(np.sqrt(share)[None], len(own), axis=0)


def _pixels(
    frames: Iterable[tuple[int, Array, Array]], mean: Array, colour: Array
) -> tuple[Array, Array, Array, detail.Waves]:
    """What is learned for each pixel: `follow`, `grain`, `limits` and `waves` of `Learned`.

    Each item of `frames` is a frame's number, the frame less the mean, and its enlarged small
    picture.
    """
    tally, count = detail.SpectrumSums(), 0
    whole, smooth, rough, along, low, high = np.zeros((6, *mean.shape), mean.dtype)
    for k, frame, enlarged in frames:
        fine, count = frame - enlarged, count + 1
        main = np.einsum("c,cij->ij", colour, fine)
        tally.add(k, main)
        low, high = np.minimum(low, frame), np.maximum(high, frame)
        whole += frame**2
        smooth += enlarged**2
        rough += fine**2
        along += fine * main
    # One field serves all colours: each pixel takes it with its own strength and sign in each.
    rough, along = (scipy.ndimage.gaussian_filter(X, BLUR, axes=(1, 2)) for X in (rough, along))
    follow = _follow(whole, smooth + rough)
    grain = follow * np.sqrt(rough / count) * np.sign(along)
    low = scipy.ndimage.minimum_filter(mean + low, RANGE_PATCH, axes=(1, 2))
    high = scipy.ndimage.maximum_filter(mean + high, RANGE_PATCH, axes=(1, 2))
    return follow, grain, np.array([low, high]), tally.waves()


def _white(clip: Array, peak: float) -> float:
    """The value of white: 1 for floats from 0 to 1, that of 10 to 16 bits, or else 255."""
    if clip.dtype != np.uint8 and peak < 2:
        return 1
    deep = 255 < peak < 2**16 and not (clip[0] % 1).any()
    return next(2**bits - 1 for bits in (10, 12, 16) if peak < 2**bits) if deep else 255


def learn_scene(frames: ArrayLike, cell: int = 8, noise: float | None = None) -> Scene:
    """Learn a fixed camera's scene from clean frames, to restore others from small pictures.

    Parameters
    ----------
    frames : (steps, height, width) or (steps, height, width, channels) array_like
        Bytes or floats; a few seconds of them, and at least 8. Frames that show a rare event are
        left out. The camera must be fixed: a moving one often gives a warning, but not always.
    cell : int
        The side, in pixels, of what the sensor averages over. The small picture has
        ceil(height / cell) x ceil(width / cell) equal cells.
    noise : float, optional
        The standard deviation of the sensor's noise, in the frames' units. By default it is 2 for
        bytes, and the same share of white for floats from 0 to 1 or for 10, 12 or 16 bits.

    Returns
    -------
    Scene
    """
    clip, cell = as_clip(frames), check.count(cell, "cell")
    if len(clip) < LEAST_FRAMES:
        raise ValueError(f"frames are too few: a scene needs {LEAST_FRAMES}, not {len(clip)}")
    low, high = float(clip.min()), float(clip.max())
    if (peak := max(-low, high)) > LARGEST:
        raise ValueError(f"frames must be within {LARGEST:g} of zero: use smaller units")
    noise = DEFAULT_NOISE * _white(clip, peak) / 255 if noise is None else noise
    noise = check.non_negative(noise, "noise")
    if clip.dtype != np.uint8 and 0 < high - low < noise * (5 if noise == DEFAULT_NOISE else 1):
        raise ValueError(
            f"noise is {noise:g}, but the frames span only {high - low:.3g}, so it would drown "
            "them: give it in the frames' units"
        )
    if camera_moves(clip):
        warn(
            "frames seem to come from a moving camera, so what stands still will be restored as "
            "noise: film from a tripod, or stabilise the clip first"
        )
    real = np.result_type(clip.dtype, np.float32)
    grid = -(-clip.shape[1] // cell), -(-clip.shape[2] // cell)
    scaler, mean = Scaler(clip.shape[1:3], grid, real), planes(clip[0], real)

    def centred(steps: Array) -> Iterator[Array]:
        return (planes(clip[k], real) - mean for k in steps)

    # Measured from the first frame, a pixel that never moves is exactly zero.
    small = np.array([scaler.shrink(frame) for frame in centred(np.arange(len(clip)))], float)
    steps = _without_outliers(small)
    mean = mean + sum(centred(steps)) / len(steps)
    small = small[steps] - small[steps].mean(axis=0)
    basis, signals = coarse.learn(small, steps, noise)

    pairs = zip(steps, centred(steps), map(scaler.enlarge, small.astype(real)), strict=True)
    follow, grain, limits, waves = _pixels(pairs, mean, basis.axes[:, 0].astype(real))
    learned = Learned(mean, follow, grain, limits, basis, signals, waves)
    return Scene(clip.shape[1:], clip.dtype, grid, noise, learned)
