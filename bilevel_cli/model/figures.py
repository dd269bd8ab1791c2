"""Numbers as sentences and tables write them, so that one number never reads as two."""

from __future__ import annotations

# Whole numbers are written out up to this size; and below SMALL, only the magnitude matters.
LARGE, SMALL = 1e13, 1e-3


def rounded(value: float, digits: int) -> str:
    """So many digits, but 2800 is never 2.8e+03."""
    text = f"{value + 0.0:.{digits}g}"
    return f"{value:.0f}" if "e+" in text and abs(value) < LARGE else text


def figure(value: float) -> str:
    """A violation or a gain."""
    return rounded(value, 2 if abs(value) < SMALL else 6)
