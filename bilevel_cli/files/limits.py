"""How much input is accepted. Each limit is far above real use; docs/format.md lists them."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import InputError

# Any file, and all the data files of one problem together.
MAX_FILE_BYTES = 64 * 2**20
# A TOML or JSON file: its characters, the commas and brackets in it, and its keys.
MAX_DOCUMENT_CHARACTERS = 32 * 2**20
MAX_DOCUMENT_VALUES = 2_000_000
MAX_DOCUMENT_KEYS = 30_000
# Tables and lists within one another.
MAX_DOCUMENT_DEPTH = 10
# One data file.
MAX_DATA_LINES = 1_000_000
MAX_DATA_CELLS = 5_000_000
# One with labels, which has a line for each of its entries.
MAX_TABLE_LINES = 2_500_000
MAX_TABLE_CELLS = 15_000_000
MAX_EXPRESSION_CHARACTERS = 2_000_000
# Brackets within brackets in an expression.
MAX_NESTING = 200
# Scalar variables of one level.
MAX_VARIABLES = 2_000_000
# The combinations of one header's sets, most of which a condition may leave out.
MAX_GRID = 10**18
# All the expressions of one file: their names, numbers and signs, the operations that are
# evaluated one at a time, and the elements that those work through.
MAX_TOKENS = 600_000
MAX_STEPS = 300_000
MAX_TOTAL_ELEMENTS = 200_000_000


class Budget:
    """What reading one file has cost so far."""

    def __init__(self) -> None:
        self.tokens = self.steps = self.elements = 0

    def spend(self, elements: int = 0, steps: int = 1) -> None:
        self.steps += steps
        self.elements += elements
        if self.steps > MAX_STEPS:
            raise InputError(
                f"the file expands to more than the limit of {MAX_STEPS:,} operations; "
                "write it with whole vectors"
            )
        if self.elements > MAX_TOTAL_ELEMENTS:
            raise InputError(
                f"the file expands to more than the limit of {MAX_TOTAL_ELEMENTS:,} elements"
            )


@contextmanager
def without_collection() -> Iterator[None]:
    """Reading makes many small objects and no cycles, so looking for cycles only slows it."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()
