"""The signal and its sensor, and the ways to come by them."""
