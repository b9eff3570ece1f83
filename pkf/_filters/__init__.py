"""A file for each filter, and a folder for the optimal one. `shared` has the rest."""
