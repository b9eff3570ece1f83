"""A file for each filter, and a folder for the optimal one. `shared` has the rest."""

# Pickles of format 1 look for these here.
from .framewise import FramewiseFilter
from .kalman import KalmanFilter
from .linear import LinearPerceptualFilter
from .optimal import OptimalPerceptualFilter
from .perceptual import PerceptualKalmanFilter
