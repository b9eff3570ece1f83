"""Linear algebra, recursions over time, and the door for input. Nothing here knows a filter."""
