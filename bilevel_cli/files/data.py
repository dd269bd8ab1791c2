"""CSV data as a vector or a matrix."""

from __future__ import annotations

import csv
import io

import numpy as np

from ..errors import InputError
from ..model.graph import Array
from .text import decode


def parse_data(data: bytes, file: str) -> Array:
    rows = [row for row in csv.reader(io.StringIO(decode(data, file))) if any(row)]
    try:
        float(rows[0][0])
    except ValueError:
        rows = rows[1:]
    try:
        matrix = np.array(rows, dtype=float)
    except ValueError as error:
        raise InputError(str(error), file) from None
    return matrix.ravel() if 1 in matrix.shape else matrix
