"""Algebra: factors, polar factors and recursions. Nothing here knows a filter."""
