import pytest

from bilevel_cli import InputError, load


@pytest.mark.parametrize(
    ("header", "objective", "hint"),
    [
        ("z[T]", "sum(z[t] for t in T diff S)", r"write diff\(A, B\)"),
        ("z[t = T]", "sum(z)", "write an index as 'i in SET'"),
    ],
)
def test_another_languages_sets_get_our_spelling(header, objective, hint):
    lower = {"variables": {header: {"min": 0}}, "minimize": objective}
    with pytest.raises(InputError, match=hint):
        load({"sets": {"T": ["a", "b"], "S": ["a"]}, "upper": {"minimize": "0"}, "lower": lower})
