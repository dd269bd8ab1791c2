"""Picking problems by number from BOLIB, as `bilevel convert` writes it."""

import re
import tomllib

CLASSIC = 124  # The nonlinear problems of version 1, which the Newton-type methods' papers use.


def numbered(folder, last):
    """The files of problems 1 to `last`. Each file's `source` ends in its number."""
    paths = sorted(folder.glob("*.toml"))
    sources = (tomllib.loads(path.read_text("utf-8")).get("source", "") for path in paths)
    numbers = (re.search(r"problem (\d+)$", source) for source in sources)
    return [path for path, n in zip(paths, numbers, strict=True) if n and int(n[1]) <= last]
