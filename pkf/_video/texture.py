"""Dynamic textures: a fixed camera's video as a Gauss-Markov signal with a coarse sensor."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._input import checks as check
from .._model.model import Model
from .._numerics.linalg import Array, gram
from .._stored import Stored
from .pictures import as_clip

PIXELS_AT_ONCE = 2**22  # numbers of a clip that are turned into floats at a time


def sensor_grid(height: int, width: int, cells: int) -> tuple[int, int]:
    """Rows and columns of nearly square cells, with `cells` along the longer side."""
    scale = min(1, cells / max(height, width))
    return max(1, round(height * scale)), max(1, round(width * scale))


def coarsen(picture: Array, grid: tuple[int, int]) -> Array:
    """The mean over each cell of the first two axes."""
    for cells in grid:
        edges = -(-np.arange(cells + 1) * len(picture) // cells)
        means = [part.mean(axis=0, dtype=float) for part in np.split(picture, edges[1:-1])]
        picture = np.stack(means, axis=1)
    return picture


def _readings(clip: Array, grid: tuple[int, int]) -> Array:
    return np.array([coarsen(frame, grid).ravel() for frame in clip])


@dataclass(frozen=True, eq=False, repr=False)
class DynamicTexture(Stored):
    """A video as a mean frame plus principal components. From `learn_texture`.

    Attributes
    ----------
    model : Model
        The components' dynamics, read by the coarse sensor.
    mean : (height, width) or (height, width, channels) ndarray
    basis : (n, *mean.shape) ndarray
        Orthonormal, so the state's squared error is that of the picture.
    states : (steps, n) ndarray
        The components of the frames that it was learned from.
    explained : float
        The share of those frames' variance that the components hold.
    grid : (int, int)
        The sensor's rows and columns; a reading is that picture, flattened.
    noise_std : float
        The sensor's own noise, in the frames' units.
    """

    model: Model
    mean: Array
    basis: Array
    states: Array
    explained: float
    grid: tuple[int, int]
    noise_std: float

    def observe(self, frames: ArrayLike, rng: check.Seed = None) -> Array:
        """What the sensor makes of real frames.

        Parameters
        ----------
        frames : (steps, *mean.shape) array_like
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        (steps, m) ndarray
        """
        y = _readings(as_clip(frames, self.mean.shape), self.grid)
        return y + self.noise_std * check.generator(rng, "observe").standard_normal(y.shape)

    def render(self, x: ArrayLike) -> Array:
        """The pictures of states, in the frames' units and not clipped to their range.

        Parameters
        ----------
        x : (..., n) array_like

        Returns
        -------
        (..., *mean.shape) ndarray of float32
        """
        x = check.numbers(x, "x")
        if x.shape[-1:] != (self.model.n,):
            raise ValueError(f"x must have shape (..., {self.model.n}), not {x.shape}")
        return self.mean + np.tensordot(x.astype(np.float32), self.basis, 1)

    def __repr__(self) -> str:
        return (
            f"<DynamicTexture: frames {self.mean.shape}, {self.model.n} components hold "
            f"{self.explained:.1%} of the variance, sensor {self.grid}>"
        )


def learn_texture(
    frames: ArrayLike, components: int | None = None, sensor: int = 12, noise: float = 0.5
) -> DynamicTexture:
    """Learn a video's mean frame, principal components and their dynamics (`Model.fit`).

    The model's sensor averages the picture over a grid of cells. Its R is the sensor's own noise
    plus the covariance of what the components leave out of the cells.

    Parameters
    ----------
    frames : (steps, height, width) or (steps, height, width, channels) array_like
        From a fixed camera.
    components : int, optional
        The number of states, at most steps / 2. By default 48, or steps / 4 if that is less.
        A video that varies in fewer ways gets fewer.
    sensor : int
        The number of cells along the longer side.
    noise : float
        The sensor's noise, relative to the root mean square variation of its clean readings.

    Returns
    -------
    DynamicTexture
    """
    clip = as_clip(frames)
    steps, height, width = clip.shape[:3]
    grid = sensor_grid(height, width, check.count(sensor, "sensor"))
    n = max(1, min(48, steps // 4)) if components is None else check.count(components, "components")
    if steps < 2 * n:
        raise ValueError(f"frames are too few: {n} components need {2 * n}, but there are {steps}")
    noise = check.non_negative(noise, "noise")

    def pieces() -> Iterator[Array]:
        flat = clip.reshape(steps, -1)
        for piece in np.array_split(flat, 1 + flat.size // PIXELS_AT_ONCE, axis=1):
            moved = np.subtract(piece, piece[0], dtype=float)  # exactly zero for a still pixel
            yield moved - moved.mean(axis=0)

    # There are far fewer frames than pixels, so decompose the frames' inner products.
    energy, U = np.linalg.eigh(sum(map(gram, pieces())))
    if energy[-1] <= 0:
        raise ValueError("frames are all the same: there is no motion to learn")
    top = np.flatnonzero(energy > 1e-10 * energy[-1])[::-1][:n]
    U, size = U[:, top], np.sqrt(energy[top])
    basis = np.hstack([(U / size).T @ piece for piece in pieces()]).reshape(-1, *clip.shape[1:])

    states, C, y = U * size, _readings(basis, grid).T, _readings(clip, grid)
    bias = y.mean(axis=0)
    noise_std = noise * float(np.sqrt(np.mean((y - bias) ** 2)))
    R = gram((y - bias - states @ C.T).T) / steps + noise_std**2 * np.eye(len(C))
    mean, basis = clip.mean(axis=0, dtype=float).astype(np.float32), basis.astype(np.float32)
    explained = float(energy[top].sum() / energy.sum())
    model = Model.fit(states, C, R, bias)
    return DynamicTexture(model, mean, basis, states, explained, grid, noise_std)
