"""Causal filtering under a rate limit."""
