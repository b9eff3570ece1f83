"""A learned scene, and restoring its frames from small pictures.

A frame is the mean frame, plus its small picture enlarged, plus detail. The small picture is
filtered, one cosine coefficient at a time. The detail is never observed, so it is invented.
Inside, a picture is a stack of planes: (channels, height, width).
"""

from __future__ import annotations

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._input import checks as check
from .._numerics.linalg import Array
from .._stored import Stored
from . import detail, scalar
from .coarse import Coarse
from .pictures import LARGEST, Scaler, as_clip, planes


class Learned(NamedTuple):
    """What frames are put together from. The layers are (channels, height, width)."""

    mean: Array
    follow: Array  # from 0 to 1: how far a pixel moves with its surroundings
    grain: Array  # what the detail's field is multiplied by
    limits: Array  # (2, channels, height, width): the darkest and brightest that were seen nearby
    coarse: Coarse
    signals: scalar.Signals
    waves: detail.Waves


@dataclass(frozen=True, eq=False, repr=False)
class Scene(Stored):
    """A fixed camera's view, learned well enough to restore new frames. From `learn_scene`.

    Attributes
    ----------
    shape : tuple of int
        That of a frame: (height, width) or (height, width, channels).
    dtype : numpy.dtype
        That of a restored frame: uint8 or float32 if the scene was learned from such frames, and
        otherwise float64.
    grid : (int, int)
        The rows and columns of a small picture.
    noise : float
        The standard deviation of the sensor's noise, in the frames' units.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    grid: tuple[int, int]
    noise: float
    _learned: Learned

    @cached_property
    def _scaler(self) -> Scaler:
        return Scaler(self.shape[:2], self.grid, self._learned.mean.dtype)

    def observe(self, frames: ArrayLike, rng: check.Seed = None) -> Array:
        """What the sensor makes of frames: the mean over each cell, plus noise.

        Parameters
        ----------
        frames : (steps, *shape) array_like
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        (steps, rows, columns) or (steps, rows, columns, channels) ndarray of float64
        """
        clip, noise = as_clip(frames, self.shape), check.generator(rng, "observe")
        small = np.array([self._scaler.shrink(planes(f, self._learned.mean.dtype)) for f in clip])
        small = np.moveaxis(small, 1, -1).reshape(len(clip), *self.grid, *self.shape[2:])
        return small + self.noise * noise.standard_normal(small.shape)

    def restore(self, small: ArrayLike, method: str = "pkf", rng: check.Seed = None) -> Array:
        """Restore each frame from the small pictures up to it.

        Parameters
        ----------
        small : (steps, rows, columns) or (steps, rows, columns, channels) array_like
            From `observe`, or any area-averaged downscale to `grid`. A picture that is all NaN,
            or None, is lost.
        method : "pkf", "kalman" or "framewise"
            Natural motion; the least error, with no detail; or natural single frames that flicker.
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        (steps, *shape) ndarray of `dtype`
        """
        live, pictures = self.stream(method, rng), check.floats(small, "small")
        lost = pictures.ndim == 1 and np.isnan(pictures).all()
        if not pictures.size or not (lost or pictures.shape[1:] == self.grid + self.shape[2:]):
            wanted = ", ".join(map(str, self.grid + self.shape[2:]))
            raise ValueError(f"small must have shape (steps, {wanted}), not {pictures.shape}")
        for k, picture in enumerate(pictures):
            _picture(self, picture, f"small[{k}]")
        frames = np.empty((len(pictures), *self.shape), self.dtype)
        for k, picture in enumerate(pictures):
            frames[k] = live.step(picture)
        return frames

    def stream(self, method: str = "pkf", rng: check.Seed = None) -> SceneStream:
        """Start restoring live: `step(small_k)` returns each frame in turn, in constant memory.

        Parameters
        ----------
        method : "pkf", "kalman" or "framewise"
        rng : int or numpy.random.Generator, optional
            The same seed gives the same frames as `restore`.

        Returns
        -------
        SceneStream
        """
        if not isinstance(method, str) or method not in scalar.METHODS:
            raise ValueError(f"method must be 'pkf', 'kalman' or 'framewise', not {method!r}")
        noise = check.generator(rng, "restore")
        return SceneStream(self, self._learned, self._scaler, method, noise)

    def _contents(self) -> dict[str, Any]:
        learned = [x._asdict() if hasattr(x, "_asdict") else x for x in self._learned]
        return {"facts": (self.shape, self.dtype.str, self.grid, self.noise), "learned": learned}

    @classmethod
    def _rebuild(cls, contents: dict[str, Any]) -> Scene:
        shape, dtype, grid, noise = contents["facts"]
        *layers, coarse, signals, waves = contents["learned"]
        parts = Coarse(**coarse), scalar.Signals(**signals), detail.Waves(**waves)
        return cls(shape, np.dtype(dtype), grid, noise, Learned._make([*layers, *parts]))

    def __repr__(self) -> str:
        return f"<Scene: frames {self.shape} of {self.dtype}, from small pictures {self.grid}>"


def _picture(scene: Scene, value: ArrayLike | None, name: str) -> Array | None:
    """One small picture as planes, or None if it is lost."""
    picture, shape = check.floats(value, name), scene.grid + scene.shape[2:]
    lost = np.isnan(picture)
    if picture.shape != shape and (picture.ndim or not lost):
        raise ValueError(f"{name} must have shape {shape}, not {picture.shape}")
    if lost.all():
        return None
    if lost.any():
        raise ValueError(
            f"{name} is partly missing: {lost.sum()} of its {lost.size} numbers are NaN. Fill them "
            "in, or make them all NaN to mark the picture as lost"
        )
    if np.abs(check.numbers(picture, name)).max() > LARGEST:
        raise ValueError(f"{name} must be within {LARGEST:g} of zero: use smaller units")
    return planes(picture, float)


class SceneStream(Stored):
    """Restores a scene's frames one at a time. From `Scene.stream`.

    It can be pickled or copied between any two steps. A copy is independent of the original.
    """

    def __init__(
        self, scene: Scene, learned: Learned, scaler: Scaler, method: str, rng: np.random.Generator
    ) -> None:
        self._scene, self._learned, self._scaler = scene, learned, scaler
        self._method, self._rng = method, rng
        self._centre = scaler.shrink(learned.mean)
        self._fresh = learned.waves.size * np.sqrt(np.maximum(1 - np.abs(learned.waves.a) ** 2, 0))
        self._state: scalar.State | None = None
        self._waves: Array | None = None

    def _detail(self) -> Array | None:
        """With no reading, Kalman gives nothing, framewise a new draw, and the PKF a path."""
        if self._method == "kalman":
            return None
        model = self._learned.waves
        waves = detail.noise(model, self._rng)
        if self._method == "framewise" or self._waves is None:
            waves *= model.size
        else:
            waves *= self._fresh
            waves += model.a * self._waves
        self._waves = waves
        return detail.draw(waves, *self._scene.shape[:2])

    def step(self, small_k: ArrayLike | None) -> Array:
        """Take the next small picture. One that is refused leaves the stream as it was.

        Parameters
        ----------
        small_k : (rows, columns) or (rows, columns, channels) array_like
            None, or all NaN, for a lost picture.

        Returns
        -------
        ndarray
            The frame, with the scene's `shape` and `dtype`.
        """
        scene, picture = self._scene, _picture(self._scene, small_k, "small_k")
        mean, follow, grain, (low, high), coarse, signals, _ = self._learned
        y = None if picture is None else coarse.analyse(picture - self._centre)
        z = self._rng.standard_normal(signals.v.shape)
        self._state = scalar.step(signals, self._method, self._state, y, z)
        small, field = coarse.compose(self._state.xhat).astype(mean.dtype), self._detail()

        frame = np.empty((*scene.shape[:2], len(mean)), scene.dtype)
        for c in range(len(mean)):  # a plane at a time stays in the cache
            plane = self._scaler.enlarge(small[c])
            plane *= follow[c]
            plane += mean[c]
            if field is not None:  # unlimited, the detail would make foam darker than the water
                rough = np.maximum(plane + grain[c] * field, np.minimum(low[c], plane))
                plane = np.minimum(rough, np.maximum(high[c], plane), out=rough)
            if scene.dtype == np.uint8:
                np.rint(plane.clip(0, 255, out=plane), out=plane)
            frame[..., c] = plane
        return frame.reshape(scene.shape)

    def __copy__(self) -> SceneStream:
        return self._rebuild(self._contents() | {"rng": copy.deepcopy(self._rng)})

    def _contents(self) -> dict[str, Any]:
        progress = {"state": self._state and self._state._asdict(), "waves": self._waves}
        return {"scene": self._scene, "method": self._method, "rng": self._rng, **progress}

    @classmethod
    def _rebuild(cls, contents: dict[str, Any]) -> SceneStream:
        self: SceneStream = contents["scene"].stream(contents["method"], contents["rng"])
        self._state = contents["state"] and scalar.State(**contents["state"])
        self._waves = contents["waves"]
        return self

    def __repr__(self) -> str:
        return f"<{self._method} stream of {self._scene!r}>"
