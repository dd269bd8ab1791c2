"""The text of options."""

from hypothesis import given, settings
from hypothesis import strategies as st

from bilevel_cli.commands import values
from bilevel_cli.errors import InputError


def test_a_range_gives_the_numbers_as_they_would_be_typed():
    assert values.read_parameter_axes(["c=0:1:11"]) == {"c": [i / 10 for i in range(11)]}
    assert values.read_parameter_axes(["c=-0.1:0.3:5"]) == {"c": [-0.1, 0, 0.1, 0.2, 0.3]}
    assert values.read_penalties(["1:3:3,Growing", "2"]) == [1, 2, 3, "growing"]


def test_commas_make_a_vector_except_in_a_sweep():
    assert values.read_parameters(["c=1,2", "d=fmax(1, 2)"]) == {"c": "[1,2]", "d": "fmax(1, 2)"}
    assert values.read_parameter_axes(["c=[1,2],[3,4]"]) == {"c": ["[1,2]", "[3,4]"]}
    assert values.read_point(["x = [1, −2]"], "--at") == {"x": [1, -2]}


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.text("0123-.,:[]()=e x", max_size=7))
def test_any_text_is_read_or_refused(text):
    for read in (values.read_parameter_axes, values.read_parameters):
        try:
            assert list(read([f"c={text}"])) == ["c"]
        except InputError as error:
            assert "--param" in str(error)
