"""The sections of a problem file, each read into its part of a Problem."""
