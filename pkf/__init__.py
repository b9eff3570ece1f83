"""Perceptual Kalman filters: causal estimates with exactly the signal's distribution (its law).

After Freirich, Michaeli and Meir, "Perceptual Kalman Filters: Online State Estimation under a
Perfect Perceptual-Quality Constraint", NeurIPS 2023.
"""

from . import _migrations, _shortcuts  # importing them switches them on
from . import custom as custom
from . import paper as paper
from ._compare.comparison import Comparison, compare
from ._engine.stream import Stream
from ._filters.framewise import FramewiseDesign, FramewiseFilter
from ._filters.kalman import KalmanDesign, KalmanFilter
from ._filters.linear import LinearDesign, LinearPerceptualFilter
from ._filters.optimal.filter import OptimalDesign, OptimalPerceptualFilter
from ._filters.perceptual import PerceptualDesign, PerceptualKalmanFilter, pkf_gain
from ._filters.shared.design import Design
from ._filters.tracking import TrackingDesign, TrackingFilter
from ._metrics import gelbrich_distance, path_distance
from ._model.examples import constant_velocity, harmonic_oscillator
from ._model.model import Model
from ._rate.code import RateDistortion, Transmission, mse_lower_bound, rate_distortion
from ._stored import _unpickle  # pickles look for it here
from ._video.learning import learn_scene
from ._video.scene import Scene, SceneStream
from ._video.texture import DynamicTexture, learn_texture

__version__ = "0.11.0"

__all__ = [
    "Comparison",
    "Design",
    "DynamicTexture",
    "FramewiseDesign",
    "FramewiseFilter",
    "KalmanDesign",
    "KalmanFilter",
    "LinearDesign",
    "LinearPerceptualFilter",
    "Model",
    "OptimalDesign",
    "OptimalPerceptualFilter",
    "PerceptualDesign",
    "PerceptualKalmanFilter",
    "RateDistortion",
    "Scene",
    "SceneStream",
    "Stream",
    "TrackingDesign",
    "TrackingFilter",
    "Transmission",
    "compare",
    "constant_velocity",
    "gelbrich_distance",
    "harmonic_oscillator",
    "learn_scene",
    "learn_texture",
    "mse_lower_bound",
    "path_distance",
    "pkf_gain",
    "rate_distortion",
]

_migrations.keep_old_names()
