"""Headers, followers, duals and ties as they are read, and what is said of each slip in them."""

import json

import numpy as np
import pytest
import tomli

from bilevel_cli.errors import InputError
from bilevel_cli.files.document import parse_document
from bilevel_cli.files.reader import build_problem
from bilevel_cli.files.writer import json_text, toml_text
from bilevel_cli.model.structure import structure

MODEL = """
[sets]
HOUR = "range(hours)"
YEAR = [2020, 2025, 2030, 2035, 2040, 2045]
GEN = { G1 = { cost = 10, pmax = 5, kind = "wind" }, G2 = { cost = 40, pmax = 7, kind = "gas" } }
CHEAP = "[g for g in GEN if g.cost < 30]"
HOME = ["North", "South", "East"]

[parameters]
hours = 2
"limit[g in GEN]" = "0.5 * g.pmax"
"need[HOME]" = { North = 1, South = 2, East = 3 }
plain = [1, 2]

[definitions]
"price[t in HOUR]" = "dual(balance[t])"
income = "sum(price * bid['G1', :])"
served = "sum(use)"

[upper]
variables."bid[g in CHEAP, HOUR]" = { min = "g.cost", max = 100 }
variables."build[y in YEAR if y > 2040]" = { binary = true }
variables.X = { size = [2, 3], max = [[1, 2, 3], [4, 5, 6]] }
maximize = "income + X[1, 0]"
constraints."ramp[g in CHEAP, t in HOUR if t > 0]" = "bid[g, t] - bid[g, t - 1] <= 5"

[lower.grid]
variables."out[GEN, HOUR]" = { min = 0, max = "limit" }
minimize = "sum(g.cost * out[g, t] for g in GEN, t in HOUR)"
constraints."balance[t in HOUR]" = "sum(out[:, t]) == 3"
constraints."band[g in GEN]" = "1 <= sum(out[g, :]) <= if_else(g in CHEAP, inf, 6)"

[lower."home[h in HOME if h != 'South']"]
variables."use[h in HOME, HOUR]" = { min = 0 }
maximize = "need[h] * sum(use[h, :])"
constraints.band = "use[h, t] >= t for t in HOUR"
constraints."total[h]" = "sum(use[h, :]) == need[h]"

[known]
point = { "bid[G1, 1]" = 12, X = [[0, 1, 2], [3, 4, 5]], out = { G2 = [1, 2] } }
"""


def load(text=MODEL, **overrides):
    return build_problem(parse_document(text.encode(), "p.toml"), "p.toml", overrides=overrides)


def test_variables_have_their_labels_and_bounds():
    problem = load()
    upper = problem.named(problem.upper.max, problem.lower.max)
    assert upper["bid"] == [[100, 100]]
    assert upper["build"] == [None] * 5 + [1]
    assert upper["X"] == [[1, 2, 3], [4, 5, 6]]
    assert upper["out"] == [[2.5, 2.5], [3.5, 3.5]]
    assert upper["use"][1] == [None, None]
    assert problem.upper.min[:3].tolist() == [10, 10, 0]
    assert problem.upper.integer[:4].tolist() == [False, False, True, False]
    assert problem.upper.inequality_label(0) == "ramp[G1, 1]"
    assert list(problem.definitions) == ["price", "income", "served"]
    assert load(hours=3).sets["HOUR"] == [0, 1, 2]


def test_followers_own_their_variables_and_rows():
    problem = load()
    followers = problem.followers
    assert followers.names == ["grid", "home[North]", "home[East]"]
    assert followers.senses.tolist() == [1, -1, -1]
    assert followers.owner.tolist() == [0, 0, 0, 0, 1, 1, 2, 2]
    assert followers.row_owner.tolist() == [0, 0, 0, 1, 1, 2, 2, 0, 0, 1, 2]
    assert not problem.coupled
    assert problem.values(problem.upper.start, np.arange(8)).f == 10 + 200 - 9 - 39
    assert load(MODEL.replace("== 3", "== served")).coupled


def test_rows_know_their_entries_and_how_their_bounds_rise():
    balance, low, high, floor, _ = load().lower.constraints
    assert [each.rises for each in (balance, low, high, floor)] == [-1, 1, -1, 1]
    assert low.block is high.block
    assert (low.block.name, floor.block.name) == ("grid.band", "home.band")
    assert (low.entries, high.entries.tolist(), high.label(0)) == (None, [1], "grid.band[G2]")
    assert floor.label(3) == "home.band[East, 1]"


def test_duals_are_variables_at_the_end_of_x():
    problem = load()
    (dual,) = problem.duals
    assert (dual.dual_of.name, dual.offset, dual.size) == ("balance", 9, 2)
    assert -problem.values(np.arange(11), problem.lower.start).F == 9 * 0 + 10 * 1 + 6
    both = load(MODEL.replace("income + ", "dual(home.band['East', 1]) + sum(dual(total)) + "))
    assert [each.dual_of.name for each in both.duals] == ["balance", "home.band", "total"]


def test_the_known_point_is_given_by_label():
    point = load().known.point
    assert point == {
        "bid": [[None, 12]],
        "X": [[0, 1, 2], [3, 4, 5]],
        "out": [[None, None], [1, 2]],
    }


@pytest.mark.parametrize("sort", [False, True])
def test_json_and_written_toml_mean_the_same(sort):
    def values(problem):
        point = {each.name: 1 + len(each.name) for each in problem.variables}
        found = problem.values(*problem.flattened(point, partial=True))
        return found.F, found.f, sorted(found.g), sorted(found.h), sorted(problem.sets)

    document = tomli.loads(MODEL)
    text = json.dumps(json.loads(json_text(document)), sort_keys=sort)
    assert values(build_problem(parse_document(text.encode(), "p.json"))) == values(load())
    assert tomli.loads(toml_text(document)) == document
    assert "[lower.grid]" in toml_text(document)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("bid['G1', :]", "bid['G11', :]",
         "'G11' is not in CHEAP, which indexes bid; did you mean 'G1'"),
        ("bid['G1', :]", "bid[G1, :]", "write 'G1' in quotes for the label of GEN"),
        ("bid['G1', :]", "bid[0, :]", "'0' is not in CHEAP"),
        ("bid['G1', :]", "need", "the shapes do not match"),
        ("bid['G1', :]", "limit", "one side is indexed by GEN and the other by HOUR"),
        ("out[g, t] for", "out[t, g] for", "t is from the set HOUR, but this takes one from GEN"),
        ("out[g, t] for", "out[g, g] for", "g is from the set GEN, but this takes one from HOUR"),
        ("out[g, t] for", "bid[g, t] for",
         "'G2' is in GEN but not in CHEAP, which indexes bid; add 'if g in CHEAP'"),
        ("out[g, t] for", "out[g] for", "out takes 2 indices, from GEN × HOUR"),
        ("out[g, t] for", "out(g, t) for", "write its indices in [...]"),
        ("out[g, t] for", "plain[g] for", 'declare it as "plain[GEN]"'),
        ("out[g, t] for", "g for", "g is the label 'G1', not a number"),
        ("g.cost * out", "g.cots * out", "GEN has no attribute 'cots'; did you mean 'cost'"),
        ("g.cost * out", "cost[g] * out", "did you mean the attribute GEN.cost"),
        ("g.cost * out", "g.limit * out", "did you mean limit[g]"),
        ("g in GEN, t in HOUR)", "g in GEN, t in HOUR if g == t)", "no label in common"),
        ("g in GEN, t in HOUR)", "g in GEN, t in HOUR if g.kind == 'wnid')", "did you mean 'wind'"),
        ("g in GEN, t in HOUR)", "g in GEN, t in HOUR if g.kind)", "'wind' is not a number"),
        ("g in GEN, t in HOUR)", "g in GEN, t in HOURS)",
         "there is no set 'HOURS'; did you mean 'HOUR'"),
        ("h != 'South'", "h != 'Suoth'", "'Suoth' is not in HOME; did you mean 'South'"),
        ("h != 'South'", "h > 0", "its place in HOME is ord(h)"),
        ("h != 'South'", "h != 0", "'0' is not in HOME"),
        ("h != 'South'", "need[h] > 5", "leaves no follower"),
        ("X[1, 0]", "build[2020]", "there is no build[2020]: its header's condition leaves it out"),
        ("X[1, 0]", "sum(build[y - 5] for y in YEAR if y > 2040)", "whose labels are 5 apart"),
        ("X[1, 0]", "sum(GEN)", "GEN is a set of labels"),
        ("< 30]", "< 3]", "the set CHEAP is empty"),
        ("< 30]", "< limit[g] + len(CHEAP)]", "'CHEAP' is used before it is defined"),
        ('"range(hours)"', "[]", "the set HOUR is empty"),
        ('"range(hours)"', '"range(len(price))"', "'price' is a definition"),
        ("[g in CHEAP, HOUR]", "[CHEAP, HOUR]", "[g in SET] to the header"),
        ('"North", "South", "East"]', '"North", "South", "north "]', "'north' is a duplicate"),
        ('"range(hours)"', "24", 'write "range(24)" to count'),
        ('"range(hours)"', '"hours"', "write range(hours)"),
        ("East = 3", "Esat = 3", "'Esat' is not in HOME; did you mean 'East'"),
        (", East = 3", "", "need[East] is missing"),
        ("out[GEN, HOUR]", "out[GEN, HOURS]", "there is no set 'HOURS'; did you mean 'HOUR'"),
        ("out[GEN, HOUR]", "out[GEN, hours]", "a header takes sets"),
        ("out[GEN, HOUR]", "out[GEN][HOUR]", "one pair of brackets"),
        ("HOUR if t > 0]", "HOUR; t > 0]", "write 'if' before a condition"),
        ("HOUR if t > 0]", "HOUR: t > 0]", "write 'if' before a condition"),
        ('"use[h in HOME, HOUR]"', '"use[HOUR]"', 'give it the index: "use[h]"'),
        ('min = "g.cost"', 'min = "20 * g.cost"', "min (200) is above max (100) at bid[G1, 0]"),
        ("binary = true", "binary = true, integer = false", "a binary variable is an integer"),
        ("binary = true", 'type = "binary"', "write integer = true, or binary = true"),
        ("dual(balance[t])", "dual(balanse[t])", "did you mean 'balance'"),
        ("dual(balance[t])", "dual(ramp['G1', t])", "'ramp' is the leader's constraint"),
        ("dual(balance[t])", "dual(band)", "write dual(grid.band)"),
        ("== 3", "== price[t]", "'price' reads a dual, which may stand only in the leader's"),
        ("== 3", "== dual(band)", "a dual may stand only in the leader's"),
        ('max = "limit"', "integer = true", "is an integer"),
        ("g.cost * out[g, t]", "-out[g, t]^2", "convex"),
        ("[upper]", "[upper]\nties = 'pesimistic'", "did you mean 'pessimistic'"),
        ("[lower.grid]", "[lower.grid]\nties = 'pessimistic'", "directly under [upper]"),
        ("[lower.grid]", "[lower]", "give each a table of its own"),
        ("out[GEN, HOUR]", "out[range(5000), range(5000)]", "past the limit"),
        ("HOUR)\"\nconstraints.\"bal", "range(99999), u in range(99999))\"\nconstraints.\"bal",
         "past the limit"),
    ],
)  # fmt: skip
def test_a_slip_is_explained(old, new, words):
    assert old in MODEL
    with pytest.raises(InputError) as caught:
        load(MODEL.replace(old, new, 1))
    assert words in caught.value.cause
    assert caught.value.key


@pytest.mark.parametrize(
    ("constraint", "labels"),
    [
        ('"c[GEN, HOUR]" = "out <= 1"', ["c[G1, 0]", "c[G1, 1]", "c[G2, 0]", "c[G2, 1]"]),
        ('"c[t in HOUR]" = "out[:, t] <= limit"', ["c[0, G1]", "c[0, G2]", "c[1, G1]", "c[1, G2]"]),
        ('c = "X[:, 1:] >= 0"', ["c[0, 0]", "c[1, 0]", "c[0, 1]", "c[1, 1]"]),
        ('c = "sum2(out) <= limit"', ["c[G1]", "c[G2]"]),
        ('c = "out[g, 0] <= 1 for g in GEN if g.cost > 20"', ["c[G2]"]),
        ('"c[g in GEN if g.cost > 99]" = "out[g, 0] <= 1"', []),
    ],
)
def test_rows_are_labelled(constraint, labels):
    found = load(MODEL.replace("[lower.grid]", f"constraints.{constraint}\n[lower.grid]"))
    rows = found.upper.constraints[-1]
    assert [rows.label(at) for at in range(rows.expression.size)] == labels


def test_ties():
    assert not load().pessimistic
    assert load(MODEL.replace("[upper]", "[upper]\nties = 'Pessimistic'")).pessimistic


def plain(lower, **overrides):
    """A file without sets."""
    document = {
        "parameters": {"n": 3, "trips": [1, 2, 3], "Q": [[4, 1, 0], [1, 3, 0], [0, 0, 0]]},
        "upper": {"minimize": "0"},
        "lower": {"variables": {"y": {"size": "n"}}, "minimize": "0"} | lower,
    }
    return build_problem(document, "p.toml", overrides=overrides)


def test_without_sets_a_constraints_name_is_free_text():
    (constraint,) = plain({"constraints": {"cap [in MW]": "y <= 1"}}).lower.constraints
    assert (constraint.block.name, constraint.block.layout) == ("cap [in MW]", None)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("y[i] <= 1", "add 'for i in"),
        ("sum(y[i]) <= 1", "add 'for i in"),
        ("y[i] <= 1 i in range(n)", "'for' is missing before 'i'"),
        ("y[i] <= 1, i in range(n)", "write 'for' in place of this comma"),
        ("sum(y[i], i in range(n)) <= 1", "write 'for' in place of this comma"),
        ("sum(y[i] in range(n)) <= 1", "add 'for i in"),
        ("y[i] <= 1 forall i in range(n)", "write 'for' before an index"),
        ("y[i] <= 1 for i = 1:n", "write a loop as"),
        ("y[i] <= 1 for i in 0..n", "range(first, last + 1)"),
        ("y[i] <= 1 for i in 1..T", "range(first, last + 1)"),
        ("sum{i in range(n)} y[i] <= 1", "sum(x[i] for i in SET)"),
        ("y <= 1;", "remove it"),
        ("y <= 1; y >= 0", "its own quotes"),
        ("y <= [1; 2; 3]", "write a vector as [1, 2]"),
        ("y <= max(1; 2)", "write a comma"),
        ("y in [0, 1]", "write bounds as"),
        ("y' * y <= 1", "write a transpose as .T"),
    ],
)
def test_a_hint_leads_to_what_was_meant(text, words):
    with pytest.raises(InputError) as caught:
        plain({"constraints": text})
    assert words in caught.value.cause
    assert "'pi'" not in caught.value.cause


def test_a_shape_error_names_the_override():
    with pytest.raises(
        InputError, match="--param trips is a vector of 4, where the file has a vec"
    ):
        plain({"minimize": "dot(trips, y)"}, trips="[4, 6, 6, 5]")


Y = np.array([1.5, -2.25, 3.0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("prod(y)", [-10.125]),
        ("prod(y[i] + j for i in range(n), j in range(2) if i > j)", [-27]),
        ("cumsum(y)", [1.5, -0.75, 2.25]),
        ("cumsum(horzcat(y, trips))", [1.5, -0.75, 2.25, 1, 3, 6]),
        ("cumsum(repmat(y, 150, 1))[[2, 3, -1]]", [2.25, 3.75, 337.5]),
        ("floor(y) + 10 * ceil(y)", [21, -23, 33]),
        ("sqrt(bilin(Q, y, y))", [17.4375**0.5]),
    ],
)
def test_new_functions(text, expected):
    np.testing.assert_allclose(plain({"constraints": f"{text} <= 0"}).values([], Y).g, expected)


@pytest.mark.parametrize(
    ("text", "convex"),
    [
        ("sqrt(bilin(Q, y, y))", True),
        ("sqrt(bilin(ones(3, 3), y - trips, y - trips))", True),
        ("sqrt(y.T @ Q @ y)", True),
        ("sqrt(bilin(Q - 0.001 * eye(3), y, y))", False),
        ("sqrt(bilin(Q, y, y + 1))", False),
    ],
)
def test_the_root_of_a_semidefinite_form_is_convex(text, convex):
    assert structure(plain({"minimize": text})).follower_convex == convex
