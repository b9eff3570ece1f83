"""The optimal filter: its convex program, the solver of that, and the rules that give its gains."""
