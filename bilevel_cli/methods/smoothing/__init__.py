"""The parts of the two smoothing methods."""
