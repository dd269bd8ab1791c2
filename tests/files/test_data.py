"""Data files give the same numbers however they were saved, or a message that names the cause."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bilevel_cli.errors import InputError
from bilevel_cli.files.tables.data import Dialect, parse_data

MATRIX = [[1.5, -2], [1200.25, 4]]


def read(text, **layout):
    return parse_data(text.encode(), "d.csv", Dialect(**layout)).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n1200.25,4",
        "\ufeff1.5, -2\r\n1200.25, 4\r\n",
        "a,b\n1.5,-2\n1200.25,4\n",
        "Sales in 2024\n\na,b\n1.5,-2\n1200.25,4\n",
        "Sales; north, south\na,b\n1.5,-2\n1200.25,4\n",
        "2024 sales,\n1.5,-2\n1200.25,4\n",
        "Sales\n1.5,-2\n1200.25,4\n",
        "Year,2024\na,b\nkg,m\n1.5,-2\n1200.25,4\n",
        "a,b\n\n1.5,-2\n,\n  \n1200.25,4\n\n",
        "a;b\n1,5;-2\n1200,25;4\n",
        "a;b\n1,5;-2\n1.200,25;4\n",
        "a;b\n1,5;−2\n1\xa0200,25;4\n",
        "cost, net;b\n1.5;-2\n1200.25;4\n",
        "sep=;\n1,5;-2\n1200,25;4\n",
        '"a","b"\n"1,5","-2"\n"1200,25","4"\n',
        '"first\ncolumn",b\n1.5,-2\n"1,200.25",4\n',
        "a\tb\n1,5\t-2\n1200,25\t4\n",
        "# a b\n1.5e0  -2\n 1.20025E+03 4\n",
        "My two columns\n1.5 -2\n1200.25 4\n",
        "a|b\n1.5|-2\n1200.25|4\n",
        "a,b,\n1.5,-2,\n1200.25,4,\n",
        ",a,b\n,1.5,-2\n,1200.25,4\n",
        "a,b\n$1.5,-$2\n1200.25 €,4\n",
        "site,a,b\nnorth,1.5,-2\nsouth,1200.25,4\n",
        "north,1.5,-2\nsouth,1200.25,4\n",
        "day,a,b\n2024-01-01,1.5,-2\n2024-01-02,1200.25,4\n",
        ",a,b\n0,1.5,-2\n1,1200.25,4\n",
        "a,b,remark\n1.5,-2,checked\n1200.25,4,checked\n",
        "a,b\n１.５,-２\n1200.25,4\n",
        ",0,1\n0,1.5,-2\n1,1200.25,4\n",
    ],
)
def test_ordinary_files(text):
    assert read(text) == MATRIX


@pytest.mark.parametrize(
    ("text", "layout", "expected"),
    [
        ("1,2,3", {}, [1, 2, 3]),
        ("a,b,c\n1,2,3\n", {}, [1, 2, 3]),
        ("cost,1,2,3\n", {}, [1, 2, 3]),
        ("1\n2\n\n3\n", {}, [1, 2, 3]),
        ("Prices for 2024, by item\n\nunit cost\n1\n2.5\n", {}, [1, 2.5]),
        ("1,5;2,25\n", {}, [1.5, 2.25]),
        ("1,5;\n2;\n", {}, [1.5, 2]),
        ('cost\n"1,5"\n2\n', {}, [1.5, 2]),
        ('Report\n""\ncost 2024\n1\n2\n', {}, [1, 2]),
        ("top 10\n1\n2\n", {"header": True}, [1, 2]),
        ("7", {}, [7]),
        ("inf,-Inf,0.125", {}, [np.inf, -np.inf, 0.125]),
        ("1,2\n3,4\n", {}, [[1, 2], [3, 4]]),
        ("0,1,2\n1,0,1\n2,1,0\n", {}, [[0, 1, 2], [1, 0, 1], [2, 1, 0]]),
        ("a,b\n1,234\n2,345\n", {}, [[1, 234], [2, 345]]),
        ("cost\n1,5\n2\n", {"decimal": ","}, [1.5, 2]),
        ("1,234\n2,345\n", {"decimal": "."}, [[1, 234], [2, 345]]),
        ("1,234;2\n", {"decimal": ","}, [1.234, 2]),
        ("1,234;2\n", {"decimal": "."}, [1234, 2]),
        ("2023,2024\n1,2\n", {"header": True}, [1, 2]),
        ("2023,2024\n1,2\n", {"header": False}, [[2023, 2024], [1, 2]]),
        ("9,9,9\n1,2.5\n", {"skip": 1}, [1, 2.5]),
        ("a,note,B \n1,x,2\n3,,4\n", {"columns": ["b", "a"]}, [[2, 1], [4, 3]]),
        ("site,2023,2024\nx,1,2\ny,3,4\n", {"columns": ["2024"]}, [2, 4]),
        ("a,b\n1,2\n3,4\n", {"columns": [1]}, [2, 4]),
    ],
)
def test_shapes_and_layouts(text, layout, expected):
    assert read(text, **layout) == expected


@pytest.mark.parametrize(
    ("text", "place", "cause"),
    [
        ("", None, "no numbers"),
        ("a,b\n", "line 1", "no numbers"),
        ("1,,3\n4,5,6\n", "line 1, column 2", "empty"),
        (",2\n3,4\n", "line 1, column 1", "empty"),
        ("a,b\n1,2\n3,\n", "line 3, column 2", "empty"),
        ("a,b\n1,\n3,\n", "line 2, column 2", "empty"),
        ('a\n1\n""\n3\n', "line 3, column 1", "empty"),
        ("1,2\n3,4\n5,6,7\n", "line 3, column 3", "3 cells"),
        ("1,2\n3,abc\n", "line 2, column 2", "not a number"),
        ("1.O,2\n3,4\n", "line 1, column 1", "not a number"),
        ("1.O\n3\n", "line 1, column 1", "not a number"),
        ("cost\nabout 1.5\n3\n", "line 2, column 1", "not a number"),
        ("a,class\n1,cat\n2,dog\n3,cat\n", "line 2, column 2", "not a number"),
        ("NA,NA\n3,4\n", "line 1, column 1", "missing value"),
        ("a\n#N/A\n3\n", "line 2, column 1", "missing value"),
        ("a,b\n5%,2\n6%,3\n", "line 2, column 1", "percentage"),
        ("a,b\nyes,2\nno,3\nyes,4\n", "line 2, column 1", "not a number"),
        ("north,1\nsouth,oops\neast,3\n", "line 2, column 2", "not a number"),
        ("1,2\n3,4\nSource: us\n", "line 3, column 1", "not a number"),
        ("x,1,5\ny,3,4\nTotal,4,9\n", "line 3", "total"),
        ("1e999\n", "line 1, column 1", "too large"),
        ("1,234\n", "line 1", "ambiguous"),
        ("1 234\n2 345\n", "line 1", "ambiguous"),
        ("cost\n1,5\n2,25\n", "line 2", "ambiguous"),
        ("1,5\n2\n", "line 1", "ambiguous"),
        ("950\n875\n1,200\n", "line 3", "ambiguous"),
        ("0,05\n1,5\n", "line 1", "ambiguous"),
        ('a,b\n1.5,"1,234"\n', "line 2, column 2", "ambiguous"),
        ("a;b\n1,234;5\n", "line 2, column 1", "ambiguous"),
        ("a;b\n1.234;5\n", "line 2, column 1", "ambiguous"),
        ("a;b\n1.234;5,5\n", "line 2, column 1", "ambiguous"),
        ("a;b\n1,5;2.5\n", "line 2, column 2", "one mark"),
        ("a,b\n1,5,2,5\n", "line 1", "semicolons"),
        ("2023,2024\n1.5,2\n", "line 1", "header = true"),
        ("0,1\n1.5,2.0\n3.0,4.5\n", "line 1", "header = true"),
        ("site,2023,2024\nx,1,2\n", "line 1", "header = true"),
        ("t,1,2\n0,3,4\n", "line 1, column 1", "header = true"),
        (",a\n5,1\n9,2\n", "line 1, column 1", "no name"),
    ],
)
def test_refusals(text, place, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(text)
    assert (caught.value.file, caught.value.key) == ("d.csv", place)


def test_an_unknown_column_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'cost'"):
        read("cost,size\n1,2\n", columns=["cots"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32-le", "cp1252"])
def test_encodings(encoding):
    data = "coût;größe\r\n1,5;-2\r\n1200,25;4\r\n".encode(encoding)
    assert parse_data(data, "d.csv").tolist() == MATRIX


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(
    shape=st.tuples(st.integers(1, 4), st.integers(1, 4)),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]),
    above=st.sampled_from(["", "Report 7\n", "Report, final\n\n"]),
    labelled=st.booleans(),
    data=st.data(),
)
def test_a_saved_matrix_is_read_back_or_called_ambiguous(shape, marks, above, labelled, data):
    size = shape[0] * shape[1]
    eighths = data.draw(st.lists(st.integers(-20_000, 20_000), min_size=size, max_size=size))
    matrix = np.reshape(eighths, shape) / 8
    rows = [[f"c{j}" for j in range(shape[1])]]
    rows += [[f"{each:.10g}".replace(".", marks[1]) for each in row] for row in matrix]
    rows = [[f"item {i}"] * labelled + row for i, row in enumerate(rows)]
    text = above + "\n".join(map(marks[0].join, rows))
    try:
        found = read(text)
    except InputError as error:
        assert "ambiguous" in error.cause
        found = read(text, decimal=marks[1])
    assert found == (matrix.ravel() if 1 in shape else matrix).tolist()
