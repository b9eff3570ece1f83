"""Perceptual Kalman filters: causal estimates that have exactly the signal's law.

After Freirich, Michaeli and Meir, "Perceptual Kalman Filters: Online State Estimation under a
Perfect Perceptual-Quality Constraint", NeurIPS 2023.
"""

from ._filters import (
    FramewiseFilter,
    KalmanFilter,
    LinearPerceptualFilter,
    OptimalPerceptualFilter,
    PerceptualKalmanFilter,
)
from ._metrics import gelbrich_distance, path_distance
from ._model import Model, harmonic_oscillator
from ._perceptual import pkf_gain
from ._rate import mse_lower_bound, rate_distortion
from ._texture import learn_texture

__all__ = [
    "FramewiseFilter",
    "KalmanFilter",
    "LinearPerceptualFilter",
    "Model",
    "OptimalPerceptualFilter",
    "PerceptualKalmanFilter",
    "gelbrich_distance",
    "harmonic_oscillator",
    "learn_texture",
    "mse_lower_bound",
    "path_distance",
    "pkf_gain",
    "rate_distortion",
]
