"""One thread for each numerical library: runs are parallel as processes, and repeatable."""

import os

_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def use_one_thread() -> None:
    """Takes effect in libraries that are not yet imported, and in new processes."""
    os.environ.update(dict.fromkeys(_VARIABLES, "1"))
