"""Convert BOLIB's zip and compare the result with a folder of reference problem files.

    python tests/benchmarks/bolib_conversion.py BOLIBver2.zip REFERENCE_FOLDER

For each reference file, the converted problem must have the same name, source, variables and
start, and the same F, G, f and g, row by row, at random points: to 1e-9, or, at an ill-conditioned
point (which is printed), to the two files' own rounding error. Exits 1 on any difference.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from bilevel_cli.files.convert import Request, convert
from bilevel_cli.files.sources import Source

TOLERANCE = 1e-9


def points(problem, rng, count):
    """Positive points, where roots are real; points of either sign; and points near the start."""
    start = np.concatenate([problem.upper.start, problem.lower.start])
    for index in range(count):
        noise = rng.standard_normal(len(start))
        point = (rng.uniform(0, 1, len(start)), 3 * noise, start + noise)[index % 3]
        yield np.split(point, [problem.upper.size])


def facts(problem):
    variables = (*problem.upper.variables, *problem.lower.variables)
    starts = [(each.name, each.start.tolist()) for each in variables]
    return {"name": problem.name, "source": problem.source, "variables and starts": starts}


def rounding_noise(problem, key, x, y):
    """How far a function's value moves when the point moves in its last digits."""
    scales = 1 + np.finfo(float).eps * np.arange(8)
    return np.ptp([getattr(problem.values(x * s, y * s), key) for s in scales], axis=0)


def compare(converted, reference, rng, count):
    """The first difference or None, and the largest relative error in a function's value."""
    for key, expected in facts(reference).items():
        if facts(converted)[key] != expected:
            return f"{key}: {facts(converted)[key]} against {expected}", 0.0
    worst, defined = 0.0, set()
    for x, y in points(reference, rng, count):
        values = converted.values(x, y), reference.values(x, y)
        for key in "FGfg":
            ours, theirs = (np.atleast_1d(getattr(each, key)) for each in values)
            if ours.shape != theirs.shape:
                return f"{key} has {len(ours)} rows against {len(theirs)}", worst
            close = np.isclose(ours, theirs, rtol=TOLERANCE, atol=TOLERANCE, equal_nan=True)
            if not close.all():
                detail = f"{key} is {ours} against {theirs} at x = {x}, y = {y}"
                noise = sum(rounding_noise(each, key, x, y) for each in (converted, reference))
                if not (close | (abs(ours - theirs) <= noise)).all():
                    return detail, worst
                print(f"{reference.name}: agrees only to rounding error: {detail}")
            if np.isfinite(theirs).all():
                defined.add(key)
                worst = max(worst, np.max(abs(ours - theirs) / (1 + abs(theirs)), initial=0))
    return (None if len(defined) == 4 else "a function is undefined at every point"), worst


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("source", help="BOLIBver2.zip, or the folder that it unpacks to")
    parser.add_argument("reference", type=Path, help="a folder of NAME.toml files")
    parser.add_argument("--points", type=int, default=60, help="random points a problem")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    references = sorted(arguments.reference.glob("*.toml"))
    agreeing, worst = 0, 0.0
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        written, skipped = convert(Request(arguments.source, folder), print)
        seconds = time.process_time() - began
        for path in references:
            difference, error = "not converted", 0.0
            if (converted := Path(folder, path.name)).exists():
                pair = Source(str(converted)).load(), Source(str(path)).load()
                difference, error = compare(*pair, rng, arguments.points)
            if difference:
                print(f"{path.stem}: {difference}")
            agreeing, worst = agreeing + (difference is None), max(worst, error)
    print(f"converted {len(written)} and skipped {skipped} in {seconds:.1f} s of CPU time")
    print(f"{agreeing} of {len(references)} agree at {arguments.points} points each")
    print(f"largest relative difference {worst:.1e}")
    sys.exit(not references or agreeing < len(references))


if __name__ == "__main__":
    main()
