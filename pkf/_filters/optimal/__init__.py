"""The optimal filter: its convex program, the solver of that, and the rules that give its gains."""

from .filter import OptimalDesign, OptimalPerceptualFilter  # classes pickled by 0.2 look here
