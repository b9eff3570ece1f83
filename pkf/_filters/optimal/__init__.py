"""The optimal filter: its gains, its convex program, and the solver of that."""

from .filter import OptimalDesign, OptimalPerceptualFilter

__all__ = ["OptimalDesign", "OptimalPerceptualFilter"]
