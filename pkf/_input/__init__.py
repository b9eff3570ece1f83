"""Converting and checking what users pass, dates included. Nothing here knows a filter."""
