"""The built-in scene: a sea of damped travelling waves, seen in perspective."""

from fractions import Fraction

import numpy as np
from scipy.linalg import block_diag

import pkf

from .._media.drawing import enlarge
from .._numerics.linalg import Array
from .._video.texture import coarsen, sensor_grid

HEIGHT, WIDTH, FPS = 256, 416, Fraction(25)
HORIZON = 40  # rows of sky
EYE, FOCAL = 2.6, 420  # the camera's height in metres, and its focal length in pixels
# Wavelengths in metres; the sensor sees no wave shorter than BLURRED_WAVE.
LONGEST_WAVE, SHORTEST_WAVE, BLURRED_WAVE = 5.0, 0.16, 1.3
STEEPNESS = 0.17  # the root mean square slope
GRAVITY = 2.4  # a quarter of the Earth's: slow motion at half speed

# The sky from the horizon up, and the light that comes out of the water.
_SKY = [[236, 238, 232], [176, 208, 230], [104, 160, 210], [58, 110, 176]]
_DEEP, _SHALLOW, _SUN = np.array([2, 34, 58]), np.array([8, 96, 112]), np.array([255, 246, 220])


def _sky(elevation: Array) -> Array:
    return np.stack([np.interp(elevation, [0, 0.12, 0.35, 0.9], c) for c in np.transpose(_SKY)], -1)


class Water:
    """Each wave is a pair of states, its cosine and sine, that turns and fades a little a frame."""

    def __init__(self, waves: int, cells: int, noise: float) -> None:
        rng = np.random.default_rng(3)  # the scene is fixed; --seed draws its weather
        length = np.geomspace(LONGEST_WAVE, SHORTEST_WAVE, waves)
        k = 2 * np.pi / length
        spread = (np.arange(waves) * 0.618034 % 1 - 0.5) * 2
        heading = -1.9 + spread * np.linspace(0.9, 1.5, waves) + rng.normal(0, 0.05, waves)
        turn, keep = np.sqrt(GRAVITY * k) / float(FPS), np.linspace(0.972, 0.98, waves)
        cos, sin = keep * np.cos(turn), keep * np.sin(turn)
        A = block_diag(*np.array([[cos, -sin], [sin, cos]]).transpose(2, 0, 1))
        variance = STEEPNESS**2 * length**0.35 / np.sum(length**0.35)  # of each wave's slope

        # Where each pixel's ray meets the water, and the slopes that each state gives it there.
        down, right = np.mgrid[0.5 : HEIGHT - HORIZON, 0.5 - WIDTH / 2 : WIDTH / 2] / FOCAL
        down = down + 0.012
        ahead = EYE / down
        kx, ky = (k * np.array([np.cos(heading), np.sin(heading)]))[..., None, None]
        phase = (ahead * (kx * right + ky)).astype(np.float32)
        per_pixel = (ahead / FOCAL) ** 2 * (kx**2 + ((kx * right + ky) / down) ** 2)
        visible = np.exp(-per_pixel / 5).astype(np.float32)  # far away, fine waves average out
        visible[visible < 1e-4] = 0
        wave = np.stack([visible * np.cos(phase), visible * np.sin(phase)], axis=1)
        self._waves = wave.reshape(2 * waves, -1)
        self._toward = np.repeat([np.cos(heading), np.sin(heading)], 2, axis=1)
        ray = np.array([right, np.ones_like(down), -down])
        self._ray = (ray / np.linalg.norm(ray, axis=0)).astype(np.float32)

        # The sensor reads the slope along the line of sight, which is what sets the brightness.
        self._grid = sensor_grid(HEIGHT - HORIZON, WIDTH, cells)
        blur = np.repeat(np.maximum(1 - (BLURRED_WAVE / length) ** 2, 0), 2)
        cell_means = coarsen(np.moveaxis(wave.reshape(-1, *down.shape), 0, -1), self._grid)
        C = cell_means.reshape(-1, 2 * waves) * blur * self._toward[1]
        P0 = np.diag(np.repeat(variance, 2))
        R = noise**2 * np.trace(C @ P0 @ C.T) / len(C)
        self.model = pkf.Model(A, C, P0 * np.repeat(1 - keep**2, 2), R, P0)

        # Colour depends on two angles only, so it is worked out once, for 256 values of each.
        facing, elevation = np.mgrid[0:1:256j, 0:1:256j]
        fresnel = (0.04 + 0.96 * (1 - facing) ** 4)[..., None]
        body = _DEEP + (_SHALLOW - _DEEP) * np.exp(-(((facing - 0.3) / 0.3) ** 2))[..., None]
        self._colors = (fresnel * _sky(elevation) + (1 - fresnel) * body).astype(np.float32)
        self._above = _sky(np.arange(HORIZON, 0, -1)[:, None].repeat(WIDTH, 1) / FOCAL * 2)

    def _shade(self, sideways: Array, along: Array, ray: Array) -> Array:
        """The sky's reflection, by Fresnel's law, over the water's colour, and the sun's glint."""
        up = 1 / np.sqrt(1 + sideways**2 + along**2)
        facing = (ray[0] * sideways + ray[1] * along - ray[2]) * up
        facing = (facing + np.sqrt(facing**2 + 0.03)) / 2.02  # what faces away is mostly hidden
        mirror = 2 * facing * up
        x, y, z = ray[0] - mirror * sideways, ray[1] - mirror * along, ray[2] + mirror
        index = (255 * facing).astype(int) * 256 + (255 * np.minimum(np.abs(z), 1)).astype(int)
        color = self._colors.reshape(-1, 3).take(index, axis=0)
        off_sun = (x - 0.16) ** 2 + (y - 0.62) ** 2 + (z - 0.77) ** 2
        color += (0.65 / (1 + off_sun / 0.008) ** 2)[..., None] * _SUN.astype(np.float32)
        return np.minimum(color, 255).astype(np.uint8)

    def render(self, states: Array) -> Array:
        """(count, HEIGHT, WIDTH, 3) bytes for states (count, n)."""
        slopes = (states[:, None] * self._toward).astype(np.float32).reshape(-1, self.model.n)
        slopes = (slopes @ self._waves).reshape(len(states), 2, *self._ray.shape[1:])
        pictures = np.empty((len(states), HEIGHT, WIDTH, 3), np.uint8)
        pictures[:, :HORIZON] = self._above
        for picture, (sideways, along) in zip(pictures, slopes, strict=True):
            picture[HORIZON:] = self._shade(sideways, along, self._ray)
        return pictures

    def received(self, y: Array) -> Array:
        """A reading as a coarse picture of the water, shaded in the same way."""
        ray = np.moveaxis(coarsen(np.moveaxis(self._ray, 0, -1), self._grid), -1, 0)
        along = y.reshape(self._grid)
        cells = enlarge(self._shade(0 * along, along, ray), HEIGHT - HORIZON, WIDTH)
        return np.concatenate([self._above.astype(np.uint8), cells])
