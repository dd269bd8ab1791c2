"""Write the synthetic samples in problems/data: `python tests/problems/make_data.py`."""

from pathlib import Path

import numpy as np

FOLDER = Path(__file__).resolve().parents[2] / "problems" / "data"


def samples(rows, features, seed, classes=False):
    """Standard normal features, and a noisy linear response or its sign, as CSV text."""
    random = np.random.RandomState(seed)  # Its stream is the same in every version of NumPy.
    inputs = random.standard_normal((rows, features))
    response = inputs @ (1 / (1 + np.arange(features))) + random.standard_normal(rows)
    last = [f"{np.sign(each):.0f}" if classes else f"{each:.3f}" for each in response]
    header = [f"feature{index}" for index in range(features)] + ["class" if classes else "response"]
    body = [[*(f"{each:.3f}" for each in row), end] for row, end in zip(inputs, last, strict=True)]
    return "".join(",".join(row) + "\n" for row in [header, *body])


FILES = {
    "regression.csv": samples(60, 8, seed=1),
    "classes.csv": samples(80, 5, seed=2, classes=True),
}

if __name__ == "__main__":
    for name, text in FILES.items():
        (FOLDER / name).write_text(text)
