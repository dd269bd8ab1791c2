"""Tables with labels: as spreadsheets save them, and with each fault that data can have."""

import numpy as np
import pytest

from bilevel_cli.errors import InputError
from tests.files.labelled import BUSES, DEMAND, GENS, HOURS, LONG, WIDE, load, nested


def table(text, header="d[HOUR, BUS]", sets=None, **keys):
    sets = sets or {"HOUR": HOURS, "BUS": BUSES}
    return nested(load(sets, {header: {"file": "d.csv", **keys}}, {"d.csv": text}), "d")


def rows_of(text):
    return [line.split(",") for line in text.splitlines()]


def joined(rows, mark=","):
    return "".join(mark.join(row) + "\n" for row in rows)


SAVED = {
    "clean": lambda text: text,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "sep line": lambda text: "sep=|\n" + text.replace(",", "|"),
    "title": lambda text: "Demand in 2024,,\n,,\n" + text,
    "title with commas": lambda text: "Demand, in MW, by bus, 2024\n" + text,
    "notes": lambda text: "Report\nYear,2024\nExported,2024-01-05,by,me\n\n" + text,
    "comment and fence": lambda text: f"```csv\n# made by hand\n{text}```\n",
    "empty rows": lambda text: text.replace("\n", "\n,,\n\n"),
    "margin": lambda text: joined([["", *row, ""] for row in rows_of(text)]),
    "quotes and spaces": lambda text: joined([[f'" {c}"' for c in row] for row in rows_of(text)]),
    "rows reversed": lambda text: joined([rows_of(text)[0], *rows_of(text)[:0:-1]]),
    "columns reversed": lambda text: joined([row[::-1] for row in rows_of(text)]),
    "letter case": lambda text: text.upper(),
    "decomposed accents": lambda text: text.replace("ö", "o\u0308").replace(" ", "\xa0"),
    "escaped formula": lambda text: text.replace("=B3", "'=B3"),
    "remarks": lambda text: joined([[*row, "checked"] for row in rows_of(text)]),
    "units": lambda text: text.replace("\n", "\n,,MW\n", 1),
    "footnote": lambda text: text + "\nSource: the grid operator\n",
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("text", [WIDE, LONG], ids=["wide", "long"])
def test_a_table_as_it_is_saved(text, saved):
    assert table(SAVED[saved](text)) == DEMAND


@pytest.mark.parametrize("saved", sorted(SAVED.keys() - {"rows reversed", "columns reversed"}))
def test_a_set_as_it_is_saved(saved):
    at = {"at[b in BUS]": "sum(g.cost + 100 * g.own for g in GEN if g.bus == b)"}
    problem = load({"BUS": BUSES, "GEN": {"file": "g.csv"}}, at, {"g.csv": SAVED[saved](GENS)})
    assert problem.sets["GEN"] == ["G1", "G2", "G3"]
    assert nested(problem, "at") == [140.5, 0, 20]


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("bus\nB1\nB2\n", ["B1", "B2"]),
        ("B1\nB2\nB3\n", ["B1", "B2", "B3"]),
        ("3\n1\n2\n", [3, 1, 2]),
        ("zip\n07030\n10001.0\n", ["07030", 10001]),
        ("Our network\n\nname\nsource\nsink\n", ["source", "sink"]),
        ("Network\nnodes\nsource\nsink\n", ["source", "sink"]),
        ("place\nBus 1\nBus 2\n", ["Bus 1", "Bus 2"]),
        ('city\n"Paris, TX"\nRome\n', ["Paris, TX", "Rome"]),
        (",name,size\n0,a,5\n1,b,6\n", ["a", "b"]),
        ("Units\nOur own\nIn May\nname,size\na,5\n", ["a"]),
        ("Source:,ERP\n\nname,zone\na,x\nb,y\n", ["a", "b"]),
        ("name size\na 5\nb 6\n", ["a", "b"]),
        ("name,size\na,5\nb,6\nTotal,11\n", ["a", "b"]),
        ("name,size\nlow,4\nhigh,6\naverage,5\n", ["low", "high", "average"]),
        ("name,size\na,5\n\nname,size\nb,6\n", ["a", "b"]),
        ("Town\nParis\nLyon\n", ["Paris", "Lyon"]),
        ("ville\nParis\nLyon\n", ["Paris", "Lyon"]),
        ("Plant\nNorth plant\nSouth plant\n", ["North plant", "South plant"]),
        ("Our towns\ntown\nParis\nLyon\n", ["Paris", "Lyon"]),
        ("In May\nname\nsource\nsink\n", ["source", "sink"]),
        ("Nodes\nnode\n1\n2\n", [1, 2]),
        ("Werk,2025,2030\nKöln,1,2\nBonn,3,4\n", ["Köln", "Bonn"]),
    ],
)
def test_the_labels_of_a_file(text, labels):
    assert load({"NODE": {"file": "n.csv"}}, files={"n.csv": text}).sets["NODE"] == labels


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("Paris\nLyon\nNice\n", ["Paris", "Lyon", "Nice"]),
        ("plant\ndepot\ncustomer\n", ["plant", "depot", "customer"]),
        ("source\nn1\nn2\nsink\n", ["source", "n1", "n2", "sink"]),
        ("North plant\nSouth plant\n", ["North plant", "South plant"]),
        ("Paris,5\nLyon,7\n", ["Paris", "Lyon"]),
        ("Paris,5,north\nLyon,7,south\nLille,1,north\n", ["Paris", "Lyon", "Lille"]),
    ],
)
def test_a_first_label_is_not_lost_as_a_header(text, labels):
    def read(**keys):
        return load({"NODE": {"file": "n.csv", **keys}}, files={"n.csv": text}).sets["NODE"]

    with pytest.raises(InputError, match=r"line 1: .* may be the column's name or its first"):
        read()
    assert read(header=False) == labels
    assert read(header=True) == labels[1:]


def test_a_title_above_an_unknown_name_is_not_the_header():
    with pytest.raises(InputError, match="'Nos clients' may be a title"):
        load({"NODE": {"file": "n.csv"}}, files={"n.csv": "Nos clients\nnom\nAda\nBo\nCy\n"})


def test_a_list_need_not_have_every_label_of_a_column():
    def total(fuels):
        sets = {"GREEN": ["wind", "solar"], "GEN": {k: {"fuel": f} for k, f in enumerate(fuels)}}
        return nested(load(sets, {"n[f in GREEN]": "sum(g.fuel == f for g in GEN)"}), "n")

    assert total(["wind", "gas", "wind"]) == [2, 0]
    with pytest.raises(InputError, match="'sloar' is not in GREEN; did you mean 'solar'"):
        total(["wind", "gas", "sloar"])


def test_the_nearest_label_is_found_in_a_large_set():
    sets = {"N": [f"node{k}" for k in range(6000)]}
    with pytest.raises(InputError, match="did you mean 'node5999'"):
        table("n,d\nndoe5999,1\n", "d[N]", sets)


def test_a_set_may_be_the_labels_in_one_column():
    sets = {"HOUR": {"file": "d", "column": "hour"}, "BUS": {"file": "d", "column": 1}}
    problem = load(sets, files={"d": LONG})
    assert problem.sets == {"HOUR": ["h2", "h3", "h1"], "BUS": ["=B3", "Köln", "North Bay"]}


NUMBERED = {"I": [1, 2], "J": [1, 2, 3], "K": [1, 2]}
ARCS = {"N": ["a", "b"], "ARC": [["a", "b"], ["b", "a"]], "PART": "[n for n in N if n != 'a']"}


@pytest.mark.parametrize(
    ("text", "header", "sets", "keys", "expected"),
    [
        (WIDE, "d[BUS, HOUR]", None, {}, np.transpose(DEMAND).tolist()),
        (LONG.partition("\n")[2], "d[HOUR, BUS]", None, {}, DEMAND),
        (WIDE, "d[HOUR]", None, {"column": "north bay"}, [0.25, 1.5, 7]),
        ("h3,h1,h2\n3,1,2\n", "d[HOUR]", None, {}, [1, 2, 3]),
        ("hour,x,d\nh2,0,5\n", "d[HOUR]", None, {"default": -1}, [-1, 5, -1]),
        (",1,2\n1,5,6\n02,7,8\n3.0,9,0\n", "d[I, J]", NUMBERED, {}, [[5, 7, 9], [6, 8, 0]]),
        ("k,1,2\n1,5,6\n2,7,8\n", "d[I, K]", NUMBERED, {}, [[5, 7], [6, 8]]),
        ("a,b,c\n1,2,1\n", "d[I, K]", NUMBERED, {"key": ["b",
         "a"], "default": 0}, [[0, 0], [1, 0]]),
        ("i,k,1,2,3\n2,1,4,5,6\n", "d[I, J, K]", NUMBERED, {"default": 0},
         [[[0, 0], [0, 0], [0, 0]], [[4, 0], [5, 0], [6, 0]]]),
        (",b,a\na,1,-\nb,-,2\n", "d[i in N, j in N if i != j]", ARCS, {}, [[None, 1], [2, None]]),
        ("to,from,km\nb,a,1\n", "d[N, N]", ARCS, {"default": 0}, [[0, 1], [0, 0]]),
        ("trips,destination,origin\n1,2,1\n2,1,2\n", "d[I, I]", NUMBERED, {"default": 0},
         [[0, 1], [2, 0]]),
        ("1,2,3\n5,6,7\n", "d[J]", NUMBERED, {}, [5, 6, 7]),
        (",t,mw\n1,2,7\n2,1,8\n", "d[I]", NUMBERED, {}, [8, 7]),
        ("from,to,km\nb,a,2\na,b,1\n", "d[ARC]", ARCS, {}, [1, 2]),
        ("n,size\na,1\nb,2\n", "d[PART]", ARCS, {}, [2]),
        ("n;x;y\na;1,234;0,5\nb;2,500;1\n", "d[N]", ARCS, {"column": "x"}, [1.234, 2.5]),
        ("n,a,b,Total\na,1,2,3\nb,3,4,7\nTotal,4,6,10\n", "d[N, N]", ARCS, {}, [[1, 2], [3, 4]]),
    ],
)  # fmt: skip
def test_layouts(text, header, sets, keys, expected):
    assert table(text, header, sets, **keys) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (WIDE.replace("Bay", "Bat"),
         "line 1, column 3: 'North Bat' is not in BUS; did you mean 'North Bay'"),
        (WIDE.replace("h2", "h22"), "line 3, column 1: 'h22' is not in HOUR; did you mean 'h2'"),
        (WIDE.replace("h3", "H1 "),
         "line 4, column 1: 'H1' is a duplicate: line 2 has it too, as 'h1'"),
        (WIDE.replace("=B3", "köln"), "line 1, column 4: 'köln' is a duplicate"),
        (WIDE.replace("1.5", ""),
         "line 3, column 3: the cell is empty, so d[h2, North Bay] is missing"),
        (WIDE.replace(",-4.75", ""), "line 3, column 4: the cell is empty"),
        (WIDE.replace("980", "9,80"), "line 3, column 5: this row has 5 cells"),
        (WIDE.replace("980", "n/a"), "line 3, column 2: 'n/a' is a missing value"),
        (WIDE.replace("h3,12,7,0\n", ""), "d[h3, Köln] is missing, like 2 more"),
        (LONG.replace("h1,Köln", "h1,Koln"),
         "line 7, column 2: 'Koln' is not in BUS; did you mean 'Köln'"),
        (LONG + "h2,=B3,1\n", "line 11, column 1: 'h2, =B3' is a duplicate: line 2 has it too"),
        ("hour,A,B,C\nh1,1,2,3\n", "line 1, column 2: 'A' is not in BUS"),
        ("hour,bus,a,b\nh1,Köln,2,3\n", "say which column holds d"),
        ("hx,Köln,1\nh2,Köln,2\n", "line 1, column 1: 'hx' is not in HOUR"),
        ("hour,Köln\n", "there is no row below the header"),
        ("", "it is empty"),
    ],
)  # fmt: skip
def test_a_fault_in_a_table_has_its_place(text, words):
    with pytest.raises(InputError) as caught:
        table(text)
    assert str(caught.value).startswith("p.toml: parameters.d[HOUR, BUS]: data file d.csv")
    assert words in str(caught.value)


@pytest.mark.parametrize("text", [",1,2\n1,5,6\n2,7,8\n", "a,b,c\n1,1,5\n1,2,6\n2,1,7\n2,2,8\n"])
def test_a_table_that_fits_either_way_round_is_refused(text):
    with pytest.raises(InputError, match=r"line 1: I and K .* which way round"):
        table(text, "d[I, K]", NUMBERED)


def test_values_are_not_taken_for_labels_that_fit_better():
    with pytest.raises(InputError, match="line 3, column 2: '9' is not in J"):
        table("a,b,c\n1,3,1\n2,9,2\n", "d[I, J]", NUMBERED, default=0)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (GENS.replace("G3", "g1 "), "line 4, column 1: 'g1' is a duplicate: line 2 has it too"),
        ("gen,bus,cost\n7,Köln,1\n07,Köln,1\n", "line 3, column 1: '07' is a duplicate"),
        ("gen,bus,cost\n7,Köln,1\n7.0,Köln,1\n", "line 3, column 1: '7.0' is a duplicate"),
        (GENS.replace("G2", ""), "line 3, column 1: this row's label is missing"),
        (GENS.replace("G3,Köln", "G3,Kölm"),
         "line 4, column 2: 'Kölm' is not in BUS; did you mean 'Köln'"),
        (GENS.replace("=B3", ""), "line 3, column 2: a label of BUS is missing"),
        (GENS.replace("20", "2O"), "line 3, column 3: '2O' is not a number"),
        (GENS.replace("20", ""), "line 3, column 3: the cell is empty, so 'cost' is missing"),
        (GENS.replace("cost", "costs"), "GEN has no attribute 'cost'; did you mean 'costs'"),
        (GENS.replace("own", "Cost").replace("cost", "COST"), "two columns are named 'cost'"),
        ("gen,bus,cost\n", "line 1: the set GEN is empty"),
        ("gen,bus,cost\nМосква,=B3,1\n".encode("cp1251"), "save the file as UTF-8"),
    ],
)  # fmt: skip
def test_a_fault_in_a_set_has_its_place(text, words):
    at = {"at[b in BUS]": "sum(g.cost for g in GEN if g.bus == b)"}
    with pytest.raises(InputError) as caught:
        load({"BUS": BUSES, "GEN": {"file": "g.csv"}}, at, {"g.csv": text})
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("nodes", "extra", "accepted"),
    [
        ("n\n1\n2\n3\n", "", True),
        ("n\n1\n2\n", "", False),  # Though HOUR has a 3.
        ("n\n1\n2\n", " + sum(a.cost for a in ARC if a.to == 3)", True),
    ],
)
def test_an_arc_to_an_unknown_node_does_not_drop_out(nodes, extra, accepted):
    sets = {"NODE": {"file": "n"}, "ARC": {"file": "a", "key": ["from", "to"]}, "HOUR": "range(9)"}
    files = {"n": nodes, "a": "from,to,cost\n1,2,5\n2,3,6\n"}
    into = {"into[n in NODE]": "sum(a.cost for a in ARC if a.to == n)" + extra}
    if accepted:
        assert nested(load(sets, into, files), "into")[1] == (11 if extra else 5)
    else:
        with pytest.raises(InputError, match="line 3, column 2: '3' is not in NODE"):
            load(sets, into, files)


@pytest.mark.parametrize(
    "value",
    [
        [[1, 2], [3, 4]],
        np.array([[1, 2], [3, 4]]),
        "[[1, 2], [3, 4]]",
        {"b": {"y": 4, "x": 3}, "a": {"x": 1, "y": 2}},
        {"y": {"a": 2, "b": 4}, "x": {"a": 1, "b": 3}},
        {"b": [3, "2 * len(I)"], "a": [1, 2]},
        {("a", "x"): 1, ("b", "x"): 3, ("a", "y"): 2, "default": 4},
        [["b", "y", 4], ["a", "x", 1], ["a", "y", 2], ["b", "x", 3]],
        [["", "y", "x"], ["a", 2, 1], ["b", 4, 3]],
        {"rows": [["b", "x", 3], ["a", "x", 1], ["a", "y", 2]], "default": 4},
        [{"d": 1 + 2 * (i == "b") + (j == "y"), "j": j, "i": i} for i in "ab" for j in "xy"],
    ],
)
def test_values_written_in_the_file(value):
    sets = {"I": ["a", "b"], "J": ["x", "y"]}
    assert nested(load(sets, {"d[I, J]": value}), "d") == [[1, 2], [3, 4]]
    problem = load(sets, {"d[I, J]": 0}, overrides={"d": value})
    assert nested(load(sets, {"d[I, J]": 0}, overrides=problem.overrides), "d") == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    "value",
    [
        {"G1": {"cost": 5}, "G2": {"cost": 7}},
        [{"cost": 5, "name": "G1"}, {"cost": 7, "name": "G2"}],
        {"cost": [5, 7], "gen": ["G1", "G2"]},
        {"rows": [["unit", "Cost ($)"], ["G1", 5], ["G2", 7]]},
    ],
)
def test_attributes_written_in_the_file(value):
    problem = load({"GEN": value}, {"c": "2 * GEN.cost"})
    assert (problem.sets["GEN"], nested(problem, "c")) == (["G1", "G2"], [10, 14])
