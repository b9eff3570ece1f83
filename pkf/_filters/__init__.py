"""A file for each filter, and a folder for the optimal one. `shared` has the rest."""

from .framewise import FramewiseDesign, FramewiseFilter
from .kalman import KalmanDesign, KalmanFilter
from .linear import LinearDesign, LinearPerceptualFilter
from .optimal import OptimalDesign, OptimalPerceptualFilter
from .perceptual import PerceptualDesign, PerceptualKalmanFilter, pkf_gain
from .shared.design import Design
from .tracking import TrackingDesign, TrackingFilter

__all__ = [
    "Design",
    "FramewiseDesign",
    "FramewiseFilter",
    "KalmanDesign",
    "KalmanFilter",
    "LinearDesign",
    "LinearPerceptualFilter",
    "OptimalDesign",
    "OptimalPerceptualFilter",
    "PerceptualDesign",
    "PerceptualKalmanFilter",
    "TrackingDesign",
    "TrackingFilter",
    "pkf_gain",
]
