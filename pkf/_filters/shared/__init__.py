"""What several filters share. None of these files is a filter."""
