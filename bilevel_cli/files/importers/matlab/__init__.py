"""Reads BOLIB's MATLAB problem files, without running them."""
