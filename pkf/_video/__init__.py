"""Models of a fixed camera's video."""
