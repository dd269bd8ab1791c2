"""Small array functions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def distinct(values: ArrayLike) -> np.ndarray:
    """As `np.unique`, which when asked for nothing more imports `numpy.ma` and slows start-up."""
    return np.unique(values, return_counts=True)[0]
