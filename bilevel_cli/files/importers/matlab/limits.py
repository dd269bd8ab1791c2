"""How much MATLAB code the converter takes on. Each limit is far above BOLIB's own use."""

from __future__ import annotations

from ....errors import InputError

MAX_FILE_BYTES = 500_000  # one m-file
MAX_SOURCE_BYTES = 5_000_000  # all the m-files of a folder or zip, unpacked
MAX_ZIP_BYTES = 20_000_000
MAX_FILES = 10_000  # entries of a zip; m-files of a folder
MAX_NESTING = 100  # brackets, blocks and calls inside one another
MAX_FORMULA_DEPTH = 40  # operations inside one another, once local names are written out
MAX_FORMULA_SIZE = 150_000  # symbols in all the formulas of one problem
MAX_ELEMENTS = 100_000  # a matrix, a range or a level's variables
MAX_STEPS = 400_000  # scalar operations and statements for one problem
MAX_SOURCE_STEPS = 2_000_000  # the same for a whole folder or zip


class Budget:
    """A count of work that ends endless loops and runaway recursion."""

    def __init__(self) -> None:
        self.spent = 0

    def spend(self, steps: int = 1) -> None:
        self.spent += steps
        if self.spent > MAX_STEPS:
            raise InputError(f"the code needs more than {MAX_STEPS:,} operations, the limit")


def check_shape(rows: float, columns: float) -> None:
    """Refuse a matrix that is too large, before it is built."""
    if max(rows, columns, rows * columns) > MAX_ELEMENTS:
        raise InputError(
            f"a {rows:.6g}×{columns:.6g} matrix is over the limit of {MAX_ELEMENTS:,} elements"
        )
