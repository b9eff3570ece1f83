"""The optimal filter: its gains, its convex program, and the solver of that."""

from .filter import OptimalDesign, OptimalPerceptualFilter  # classes pickled by 0.2 look here
