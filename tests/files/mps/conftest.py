"""Moore and Bard's example as a pair. Its optimum is x = y = 2, with F = -22."""

from pathlib import Path

import pytest

import bilevel_cli

MPS = """\
NAME          example
ROWS
 L  first
 L  second
 N  cost
 L  third
 G  fourth
COLUMNS
    M1        'MARKER'                 'INTORG'
    y         first     20             second    2
    y         third     -1             fourth    10
    y         cost      -10
    x         first     -25            second    1
    x         third     2              fourth    2
    x         cost      -1
    M2        'MARKER'                 'INTEND'
RHS
    B         first     30             second    10
    B         third     15             fourth    15
BOUNDS
 UP BND       x         10
 UP BND       y         5
ENDATA
"""
AUX = "N 1\nM 4\nLC 0\nLR 0\nLR 1\nLR 2\nLR 3\nLO 1\nOS 1\n"


class Folder:
    mps, aux = MPS, AUX

    def write(self, mps=MPS, aux=AUX, stem="m"):
        for suffix, text in (("mps", mps), ("aux", aux)):
            Path(f"{stem}.{suffix}").write_bytes(text.encode() if isinstance(text, str) else text)
        return f"{stem}.aux"

    def load(self, mps=MPS, aux=AUX):
        return bilevel_cli.load(self.write(mps, aux))

    def refusal(self, mps=MPS, aux=AUX):
        with pytest.raises(bilevel_cli.InputError) as caught:
            self.load(mps, aux)
        return str(caught.value)


@pytest.fixture
def pair(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Folder()
