"""Running any filter: Kalman gains, the contract that a filter fulfils, batch and stream."""
