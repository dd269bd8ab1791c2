"""Numbers without a pattern, for probes that need no seed. NumPy's generator is slow to import."""

from __future__ import annotations

import numpy as np


def uneven(count: int, draw: int = 0) -> np.ndarray:
    """Between 0 and 1, and the same on every call with this `draw`."""
    return 1e4 * np.sqrt(np.pi * np.arange(1, count + 1) + np.e * (draw + 1)) % 1
