"""What `--param` and `parameters` replace, by label."""

import pytest

from bilevel_cli.errors import InputError
from tests.files.labelled import BUSES, DEMAND, GENS, HOURS, WIDE, load, nested


def changed(overrides):
    sets = {
        "HOUR": HOURS,
        "BUS": BUSES,
        "GEN": {"file": "g"},
        "CHEAP": "[g for g in GEN if g.cost < 25]",
    }
    parameters = {
        "d[HOUR, BUS]": {"file": "d"},
        "hub": "Köln",
        "v": [1, 2],
        "at[b in BUS]": "sum(g.cost for g in CHEAP if g.bus == b) + (b == hub) * sum(v)",
    }
    problem = load(sets, parameters, {"g": GENS, "d": WIDE}, overrides)
    again = load(sets, parameters, {"g": GENS, "d": WIDE}, problem.overrides)
    assert all(nested(again, name) == nested(problem, name) for name in ("d", "at"))
    return problem


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({}, [13.5, 0, 20]),
        ({"GEN.cost": "[1, 2, 3]"}, [7, 0, 2]),
        ({"GEN.cost": "GEN.cost / 2"}, [23.25, 0, 10]),
        ({"GEN.cost": {"G3": 1, "G2": 2, "G1": 30}}, [4, 0, 2]),
        ({"GEN.cost[G3]": 4, "GEN[g2].cost": 40}, [17.5, 0, 0]),
        ({"GEN.bus[G1]": "North Bay"}, [3, 10.5, 20]),
        ({"CHEAP": "[G3,G2]"}, [33, 0, 20]),
        ({"CHEAP": "GEN"}, [43.5, 0, 20]),
        ({"GEN": [{"gen": "A", "bus": "=B3", "cost": 1}]}, [3, 0, 1]),
        ({"hub": "North Bay", "v[1]": 5}, [10.5, 6, 20]),
    ],
)
def test_overrides_by_label(overrides, expected):
    assert nested(changed(overrides), "at") == expected


def test_entries_are_overridden_after_the_whole():
    problem = changed({"d[h2, north bay]": 5, "d[h3, *]": "[1, 2, 3]", "d": 0})
    assert nested(problem, "d") == [[0, 0, 0], [0, 5, 0], [1, 2, 3]]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"d[h4, Köln]": 1}, "--param d[h4, Köln]: 'h4' is not in HOUR"),
        ({"d": [1, 2]}, "--param d: HOUR × BUS has 3 × 3 entries, but this is a vector of 2"),
        ({"GEN.cots": 1}, "--param GEN.cots: GEN has no attribute 'cots'; did you mean 'cost'"),
        ({"cost": 1}, "write an attribute as SET.name"),
        ({"GEN.cost": 99}, "sets.CHEAP: the set CHEAP is empty"),
    ],
)
def test_a_wrong_override_is_named(overrides, words):
    with pytest.raises(InputError) as caught:
        changed(overrides)
    assert words in str(caught.value)


def test_a_file_stands_in_for_a_set_or_a_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {
        str(tmp_path / "a.csv"): "from,to\nx,y\nx,z\n",
        str(tmp_path / "d.csv"): "f,t,v\nx,z,4",
    }
    sets = {"ARC": {"file": "old", "key": ["from", "to"]}}
    parameters = {"d[ARC]": {"file": "old", "default": 1}}
    problem = load(sets, parameters, files, {"ARC": "a.csv", "d": "d.csv"})
    assert (problem.sets["ARC"], nested(problem, "d")) == (["x, y", "x, z"], [1, 4])


def test_pandas_objects_are_matched_by_label():
    pd = pytest.importorskip("pandas")
    wide = pd.DataFrame(DEMAND, index=HOURS, columns=BUSES)
    long = wide.stack().rename_axis(["hour", "bus"])
    for value in (wide, wide.T.iloc[::-1], wide.reset_index(), long, long.reset_index(name="mw")):
        assert nested(changed({"d": value}), "d") == DEMAND
    gens = pd.DataFrame({"gen": ["A", "B"], "bus": ["Köln", "=B3"], "cost": [1.5, 99]})
    for value in (gens, gens.set_index("gen"), gens.iloc[::-1]):
        assert nested(changed({"GEN": value, "HOUR": wide.index}), "at") == [4.5, 0, 0]
    cost = pd.Series([1, 2, 30], index=["G3", "G2", "G1"])
    assert nested(changed({"GEN.cost": cost}), "at") == [4, 0, 2]
    counted = pd.DataFrame({"b": [2, 4], "a": [1, 3]})
    problem = load(
        {"T": "range(2)", "N": pd.Series(["a", "b"])}, {"d[T, N]": counted, "e[T]": counted.a}
    )
    assert (nested(problem, "d"), nested(problem, "e")) == ([[1, 2], [3, 4]], [1, 3])
