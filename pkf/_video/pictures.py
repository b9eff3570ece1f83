"""Checking clips, shrinking a frame to its small picture, and enlarging that again."""

import numpy as np
import scipy  # loads its parts on first use, which keeps `import pkf` quick
from numpy.typing import ArrayLike, DTypeLike

from .._input import checks as check
from .._numerics.linalg import Array

LARGEST = 1e12  # of a scene's values, whose sums of squares must fit a float32


def as_clip(frames: ArrayLike, shape: tuple[int, ...] | None = None) -> Array:
    """The argument `frames`, checked. Bytes and float32 stay so, as a clip takes much memory."""
    clip = check.floats(frames, "frames", keep=("u1", "f4"))
    if not clip.size or (clip.dtype != np.uint8 and not np.isfinite(clip).all()):
        check.numbers(clip, "frames")
    if clip.ndim not in (3, 4):
        raise ValueError(
            "frames must have shape (steps, height, width) or (steps, height, width, channels), "
            f"not {clip.shape}"
        )
    if shape and clip.shape[1:] != shape:
        raise ValueError(f"frames must each have shape {shape}, not {clip.shape[1:]}")
    if not shape and clip.ndim == 4 and clip.shape[1] <= 4 < clip.shape[3]:
        raise ValueError(
            f"frames has shape {clip.shape}, but the channels must come last: pass "
            "np.moveaxis(frames, 1, -1)"
        )
    return clip


def _cell_means(pixels: int, cells: int) -> Array:
    """(cells, pixels): the mean over equal cells. A pixel on an edge counts in part for each."""
    edges = np.linspace(0, pixels, cells + 1)[:, None]
    return np.diff(np.clip(edges - np.arange(pixels), 0, 1), axis=0) * cells / pixels


def _enlargement(pixels: int, cells: int) -> Array:
    """(pixels, cells): the cubic spline whose cell means are the given ones."""
    splines = scipy.ndimage.zoom(np.eye(cells), (pixels / cells, 1), mode="reflect", grid_mode=True)
    return splines @ np.linalg.inv(_cell_means(pixels, cells) @ splines)


class Scaler:
    """Shrinks planes (..., height, width) to a grid of cells, and enlarges them smoothly."""

    def __init__(self, size: tuple[int, ...], grid: tuple[int, ...], dtype: DTypeLike) -> None:
        axes = list(zip(size, grid, strict=True))
        self.down = [_cell_means(*axis).astype(dtype) for axis in axes]
        # The far tails would be subnormal numbers, which are very slow.
        self.up = [_enlargement(*axis).round(14).astype(dtype) for axis in axes]

    def shrink(self, planes: Array) -> Array:
        """(..., rows, columns): the mean over each cell."""
        return self.down[0] @ planes @ self.down[1].T

    def enlarge(self, small: Array) -> Array:
        """(..., height, width), which shrinks to `small` again."""
        return self.up[0] @ (small @ self.up[1].T)


def planes(picture: Array, dtype: DTypeLike) -> Array:
    """A new array (channels, height, width), from a grey or a colour picture."""
    return np.moveaxis(np.atleast_3d(picture), -1, 0).astype(dtype, order="C")
