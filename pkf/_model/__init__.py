"""The signal and its sensor, and the ways to come by them."""

from .model import Model, Terms, harmonic_oscillator, require_model, terms

__all__ = ["Model", "Terms", "harmonic_oscillator", "require_model", "terms"]
