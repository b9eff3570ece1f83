"""The signal and its sensor, and the ways to come by them."""

from .examples import constant_velocity, harmonic_oscillator
from .model import Model, Terms, require_model, terms

__all__ = ["Model", "Terms", "constant_velocity", "harmonic_oscillator", "require_model", "terms"]
