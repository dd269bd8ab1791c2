"""Small m-files, written and converted on demand."""

import pytest

from bilevel_cli.files.importers.matlab.collection import from_file
from bilevel_cli.files.importers.matlab.importer import Importer
from bilevel_cli.files.reader import build_problem

TEMPLATE = """function w = Sample(x, y, keyf, keyxy)
switch keyf
case 'G'
{code}
case 'g'; w = {bounds};
case 'F'; w = 0;
otherwise; w = {objective};
end
end
{helpers}
"""


class Sample:
    """Converts an m-file in which x has two elements and y three. Its code starts in line 4."""

    x, y = (2.0, -3.0), (0.5, 4.0, -1.0)

    def __init__(self, folder):
        self.path = folder / "Sample.m"

    def text(self, code="w = [];", helpers="", objective="0", bounds="[]"):
        return TEMPLATE.format(code=code, helpers=helpers, objective=objective, bounds=bounds)

    def convert(self, text):
        self.path.write_text(text, encoding="utf-8")
        collection = from_file(self.path)
        return Importer(collection, print).document(collection.files[0], (2, 3))

    def document(self, *arguments, **parts):
        return self.convert(self.text(*arguments, **parts))

    def values(self, code, helpers="", x=x, y=y):
        """The elements of `w` after `code`, as the converted problem gives them."""
        return build_problem(self.document(code, helpers)).values(x, y).G.tolist()


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    return Sample(tmp_path_factory.mktemp("matlab"))
