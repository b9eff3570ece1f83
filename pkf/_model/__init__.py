"""The signal and its sensor, and the ways to come by them."""

from .examples import constant_velocity, harmonic_oscillator
from .model import (
    Model,
    Terms,
    equal_steps,
    horizon,
    missing_variance,
    needs_factors,
    require_model,
    terms,
)
