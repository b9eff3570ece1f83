"""Causal filtering under a rate limit."""

from .code import RateDistortion, Transmission, mse_lower_bound, rate_distortion
