"""Pairs are read as they are meant, or refused with the file and the line."""

import gzip
import json
import os
import random
from itertools import product
from math import inf
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import bilevel_cli
from bilevel_cli.commands.main import main
from bilevel_cli.files.importers.mps import lines
from bilevel_cli.files.importers.mps.reader import read_mps
from bilevel_cli.files.sources import find_sources

SCALE = int(os.environ.get("BILEVEL_FUZZ_SCALE", "1"))
ROWS = "first\nsecond\nthird\nfourth\n"
BOBILIB = (
    "@NUMVARS\n1\n@NUMCONSTRS\n4\n@VARSBEGIN\ny 1.\n@VARSEND\n"
    f"@CONSTRSBEGIN\n{ROWS}@CONSTRSEND\n@NAME\nthe example\n@MPS\nm.mps\n"
)
FORMS = [
    "N 1\nM 4\nLC 0\nLR 3\nLR 1\nLR 2\nLR 0\nLO -1\nOS -1",
    "N 1 M 4 LC y LR first LR second LR third LR fourth LO 1 OS 1",
    f"N 1\nM 4\nOS 1\n@VARSBEGIN\ny 1\n@CONSTSBEGIN\n{ROWS}",
    f"N 1\nM 4\n@VARSBEGIN\ny -1\n@CONSTSBEGIN\n{ROWS}OS -1",
    BOBILIB,
    BOBILIB.replace("CONSTRS", "CONSTR").replace("y 1.", "y -1") + "@OBJSENSE\nMAX\n",
]
KNAPSACK = """\
NAME
ROWS
 N loss
 L weight
COLUMNS
 a loss -4 weight 3
 b loss -3 weight 2
RHS
 rhs weight 7
BOUNDS
 BV bnd a
 UI bnd b 2
ENDATA
"""
INTERDICTION = "N 2 M 3\nLC 2 LC 3\nLR 1 LR 2 LR 3\nLO 5 LO 3 OS -1\nIC 2 IC 6\nIB 6\n"


def assert_is_the_example(problem):
    assert problem.named([3], [4]) == {"x": 3, "y": 4}
    assert (problem.upper.max, problem.lower.max) == (10, 5)
    assert problem.upper.integer.all() and problem.lower.integer.all()
    at = problem.values([3], [4])
    assert (at.F, at.f, list(at.g), at.G.size) == (-43, 4, [-25, 1, -13, -31], 0)


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize("aux", FORMS)
def test_every_form_of_aux(pair, aux, ending):
    assert_is_the_example(pair.load(pair.mps.replace("\n", ending), aux.replace("\n", ending)))


def test_the_answer_keeps_the_names(pair):
    result = bilevel_cli.solve(pair.write(), time_limit=20)
    assert (result.status, result.upper_objective) == ("optimal", pytest.approx(-22))
    assert result.point == {"x": 2, "y": 2}
    assert "second" in bilevel_cli.verify("m.mps", {"x": 3, "y": 4}).message


def test_interdiction_is_the_implied_model(pair):
    problem = pair.load(KNAPSACK, INTERDICTION)
    assert list(problem.named([0, 0], [0, 0])) == ["interdict_a", "interdict_b", "a", "b"]
    for x in product((0, 1), repeat=2):
        at = problem.values(x, [1, 2])
        assert (at.F, at.f, list(at.G)) == (10, -11, [2 * x[0] + 6 * x[1] - 6])
        assert list(at.g) == [0, x[0], 2 * x[1]]
    turned = KNAPSACK.replace("ROWS", "OBJSENSE\n MAX\nROWS").replace("-", "")
    assert pair.load(turned, INTERDICTION).values([0, 0], [1, 2]).F == 10


def program(columns=" c obj 1 r 1", rest="", rows=" N obj\n L r", head="NAME"):
    text = f"{head}\nROWS\n{rows}\nCOLUMNS\n{columns}\n{rest}\nENDATA"
    return read_mps(text.encode(), "m.mps").program


@pytest.mark.parametrize(
    ("bounds", "low", "high", "integer"),
    [
        ("", 0, inf, False),
        (" UP b c 4", 0, 4, False),
        (" UP c 4", 0, 4, False),
        (" UP b c -4", -inf, -4, False),
        (" UP b c -4\n LO b c -9", -9, -4, False),
        (" LO b c -1e30\n UP b c Inf", -inf, inf, False),
        (" FX b c 2.5D0", 2.5, 2.5, False),
        (" FR b c", -inf, inf, False),
        (" MI c", -inf, inf, False),
        (" UP b c 1\n PL b c", 0, inf, False),
        (" BV b c 0.", 0, 1, True),
        (" BV c 1", 0, 1, True),
        (" LI b c -2", -2, inf, True),
        (" ui b c 7", 0, 7, True),
    ],
)
def test_every_type_of_bound(bounds, low, high, integer):
    assert [part[0] for part in program(rest=f"BOUNDS\n{bounds}").columns[2:]] == [
        *(low, high, integer)
    ]


def test_a_marked_column_is_binary_only_without_bounds():
    columns = " m 'MARKER' 'INTORG'\n a r 1\n b r 1\n m 'MARKER' 'INTEND'\n c r 1"
    found = program(columns, "BOUNDS\n LO set b 0").columns
    assert (list(found.high), list(found.integer)) == ([1, inf, inf], [True, True, False])


@pytest.mark.parametrize(
    ("kind", "width", "ends"),
    [("L", 3, (2, 5)), ("L", -3, (2, 5)), ("G", -3, (5, 8)), ("E", 3, (5, 8)), ("E", -3, (2, 5))],
)
def test_ranges(kind, width, ends):
    rows = program(rest=f"RHS\n r 5\nRANGES\n s r {width}", rows=f" N obj\n {kind} r").rows
    assert (rows.low[0], rows.high[0]) == ends


@pytest.mark.parametrize(
    "head", ["OBJSENSE MAX", "NAME a b\nOBJSENSE\n    MAXIMIZE", "OBJSENSE\nMAX"]
)
def test_the_sense_and_the_constant(pair, head):
    mps = pair.mps.replace("NAME          example", head).replace("BOUNDS", " B cost -7\nBOUNDS")
    problem = pair.load(mps)
    assert (problem.upper.sense, problem.values([3], [4]).F) == (-1, 43 - 7)


def test_further_n_rows_are_not_counted(pair):
    mps = pair.mps.replace(" L  third", " N  spare\n L  third")
    assert_is_the_example(pair.load(mps.replace("cost      -1\n", "cost -1 spare 9\n")))


def test_fixed_fields_may_hold_spaces(pair):
    mps = pair.mps.replace("first ", "row 1 ").replace("first\n", "row 1\n").replace(" y  ", " y 1")
    aux = BOBILIB.replace("first", "row 1").replace("y 1.", "y 1  1.")
    problem = pair.load(mps, aux)
    assert list(problem.named([0], [0])) == ["x", "y 1"]
    assert problem.lower.inequality_label(0) == "follower_row[row 1]"


def test_free_data_may_start_at_the_margin(pair):
    mps = "\n".join(" ".join(line.split()) for line in pair.mps.splitlines())
    assert_is_the_example(pair.load(mps.replace("\nB ", "\nRHS ")))


def test_a_semi_continuous_column_is_zero_or_within_its_bounds(pair):
    mps = "ROWS\n N o\nCOLUMNS\n x o 1\n y o 1\nBOUNDS\n LO b y 2\n SC b y 5\nENDATA"
    problem = pair.load(mps, "N 1 M 0 LC 1 LO 1 OS 1")
    allowed = [y for y in range(7) for on in (0, 1) if (problem.values([0], [y, on]).g <= 0).all()]
    assert (allowed, problem.lower.min[0]) == ([0, 2, 3, 4, 5], 0)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ENDATA\n", "", "line 22: the file ends without ENDATA"),
        ("y         third", "y         thrd ", "line 11: there is no row 'thrd'; did you mean"),
        ("BND       y", "BND       z", "line 22: there is no column 'z'"),
        (" L  third", " L  first", "line 6: there is already a row 'first'"),
        ("x         third", "x         first", "line 14: 'x' is in row 'first' twice"),
        ("x         cost", "y         cost", "line 15: column 'y' comes again"),
        ("-25", "2,5", "line 13: '2,5' is not a number"),
        ("-25", "nan", "line 13: 'nan' is not a number"),
        ("-25 ", "1e30", "line 13: '1e30' is too large"),
        ("B         third", "C         third", "line 19: RHS has a second set"),
        (
            " UP BND       y         5",
            " LO BND       x         11",
            "line 22: nothing lies between",
        ),
        (" UP BND       y         5", " UP BND       y", "line 22: expected UP, a set's name"),
        (" UP BND       y", " XX BND       y", "line 22: 'XX' is no type of bound"),
        ("BOUNDS", "QUADOBJ", "line 20: QUADOBJ is not read"),
        ("BOUNDS", "BONDS", "line 20: 'BONDS' is no section; did you mean 'BOUNDS'?"),
        ("ENDATA", "ENDATA\n UP BND y 1", "line 24: there is more after ENDATA"),
    ],
)
def test_a_fault_in_the_mps_file(pair, old, new, message):
    assert f"m.mps: {message}" in pair.refusal(mps=pair.mps.replace(old, new))


@pytest.mark.parametrize(
    ("form", "old", "new", "message"),
    [
        (0, "N 1", "N 2", "line 1: the count is 2, but 1 columns are listed"),
        (0, "M 4", "M 3", "line 2: the count is 3, but 4 rows are listed"),
        (0, "LC 0", "LC 2", "line 3: column 2 is out of range: m.mps has 2 columns"),
        (0, "LR 3", "LR 4", "line 4: row 4 is out of range"),
        (0, "LR 3", "LR -1", "line 4: row -1 is out of range"),
        (0, "LR 2", "LR 1", "line 6: row '1' was already listed, on line 5"),
        (0, "LO -1", "LO 1 4", "line 8: expected a key"),
        (0, "OS -1", "OS 0", "line 9: the sense is"),
        (0, "\nOS -1", "", "line 8: the file ends without OS"),
        (0, "LC 0", "LC y", "line 4: m.mps has no row '3'; names and indices cannot be mixed"),
        (4, "y 1.", "why 1.", "line 6: m.mps has no column 'why'"),
        (4, "y 1.", "y", "line 6: expected a column's name and its cost"),
        (4, "third", "cost", "line 11: 'cost' is an N row"),
        (4, "@CONSTRSEND\n", "", "line 13: the list of rows above has no end marker"),
        (4, "@NUMVARS", "@NUMVAR", "line 1: expected a key"),
    ],
)
def test_a_fault_in_the_aux_file(pair, form, old, new, message):
    assert f"m.aux: {message}" in pair.refusal(aux=FORMS[form].replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("IB 6\n", "", "without a budget"),
        ("IC 2 ", "", "1 costs (IC) are listed"),
        ("LC 2", "LC 0", "the follower's columns are 2 to 3"),
        ("LR 1", "LR 0", "row 0 is the leader's budget"),
        (" UI bnd b 2\n", "", "'b' needs an upper bound"),
    ],
)
def test_a_fault_in_an_interdiction_pair(pair, old, new, message):
    assert message in pair.refusal(KNAPSACK.replace(old, new), INTERDICTION.replace(old, new))


def test_a_file_cut_anywhere_is_refused(pair):
    for end in range(0, len(pair.mps) - 1, 7):
        assert "m.mps: line" in pair.refusal(mps=pair.mps[:end])
    for aux, whole in ((FORMS[0], len(FORMS[0])), (BOBILIB, BOBILIB.index("\n@NAME"))):
        for end in range(whole):
            assert "m.aux: line" in pair.refusal(aux=aux[:end])


@pytest.mark.parametrize(("mps", "aux"), [("m.mps.gz", "m.aux.gz"), ("m.MPS", "m.txt")])
def test_either_name_gives_the_same_problem(pair, mps, aux):
    for name, text in ((mps, pair.mps), (aux, pair.aux)):
        content = text.encode()
        Path(name).write_bytes(gzip.compress(content) if name.endswith("gz") else content)
    sources = find_sources([mps, aux, "."])
    assert {(each.name, each.digest) for each in sources} == {("m", sources[0].digest)}
    for source in sources:
        assert_is_the_example(source.load())
    assert len(sources) == 3


def test_a_missing_partner_is_named(pair):
    for gone, given in (("m.mps", "m.aux"), ("m.aux", "m.mps"), ("m.aux", ".")):
        pair.write()
        Path(gone).unlink()
        with pytest.raises(bilevel_cli.InputError, match=f"is missing: {gone}"):
            bilevel_cli.load(given)


def test_the_stated_mps_file_is_found_and_never_mistaken(pair):
    pair.write()
    Path("m.aux").unlink()
    Path("other.aux").write_text(BOBILIB)
    assert bilevel_cli.load(".").name == "the example"
    Path("other.mps").write_text(pair.mps.replace("-25", "-24"))
    with pytest.raises(bilevel_cli.InputError, match=r"@MPS names m\.mps, but other\.mps is here"):
        bilevel_cli.load("other.aux")


def test_other_files_in_a_folder_are_left_alone(pair):
    pair.write()
    toml = '[upper]\nminimize = "y"\n[lower]\nvariables.y = {}\nminimize = "y^2"'
    others = {"a.toml": toml, "b.txt": toml, "paper.aux": "\\relax", "single.mps": pair.mps}
    for name, text in others.items():
        Path(name).write_text(text)
    assert [each.file for each in find_sources(["."])] == ["a.toml", "m.aux"]
    assert bilevel_cli.load("b.txt").name == "b"
    Path("pricing").mkdir()
    assert bilevel_cli.load("pricing").name == "pricing"


@pytest.mark.parametrize("file", ["out.json", "out.jsonl", "out.csv"])
def test_a_saved_result_is_verified_and_resumed(pair, file):
    pair.write(pair.mps.replace(" y    ", " y[1] ").replace(" x     ", " x(a,b)"))
    assert CliRunner().invoke(main, f"solve m.aux --time-limit 20 -o {file}").exit_code == 0
    checked = CliRunner().invoke(main, f"verify m.mps --result {file} -f json")
    assert json.loads(checked.stdout)["point"] == {"x(a,b)": 2, "y[1]": 2}
    if file != "out.json":
        before, line = Path(file).read_text(), f"solve m.mps --time-limit 20 -o {file} --resume"
        assert (CliRunner().invoke(main, line).exit_code, Path(file).read_text()) == (0, before)
        pair.write()
        assert CliRunner().invoke(main, line).exit_code == 2


def test_no_output_overwrites_the_partner(pair):
    done = CliRunner().invoke(main, f"solve {pair.write()} -o m.mps")
    assert (done.exit_code, Path("m.mps").read_text()) == (2, pair.mps)


def test_sizes_are_limited(pair, monkeypatch):
    packed = gzip.compress(pair.mps.encode())
    assert "cut short" in pair.refusal(mps=packed[:-9])
    assert "damaged" in pair.refusal(mps=packed[:-8] + bytes(8))
    assert "line 2: the line is longer" in pair.refusal(mps="NAME\n" + "x" * 200_000)
    monkeypatch.setattr(lines, "MAX_FILE_BYTES", 2**20)
    assert "unpacked, the file is larger" in pair.refusal(mps=gzip.compress(bytes(2**20)) * 5000)
    monkeypatch.setattr(lines, "MAX_LINES", 20)
    assert "limit of 20 lines" in pair.refusal()


def mutated(text, draw):
    words = [*text.split(), "1e400", "-0", "nan", "9" * 30, "é", "\t", "$", "@MPS", "SC", "RANGES"]
    rows = [line.split(" ") for line in text.split("\n")]
    for _ in range(draw.randint(1, 3)):
        row, choice = draw.choice(rows), draw.random()
        if choice < 0.6:
            at = draw.choice([at for at, word in enumerate(row) if word] or [0])
            row[at] = draw.choice(words) if choice < 0.45 else ""
        elif choice < 0.8:
            rows.insert(draw.randrange(len(rows)), list(row))
        elif len(rows) > 1:
            rows.remove(row)
    return "\n".join(map(" ".join, rows))


def test_fuzzed_pairs_are_read_or_refused(pair):
    draw, read = random.Random(0), 0
    seeds = [(pair.mps, aux) for aux in FORMS] + [(KNAPSACK, INTERDICTION)] * 3
    for _ in range(300 * SCALE):
        texts = list(draw.choice(seeds))
        half = draw.randrange(2)
        texts[half] = mutated(texts[half], draw)
        try:
            problem = pair.load(*texts)
        except bilevel_cli.InputError as error:
            assert error.file in ("m.mps", "m.aux")
            continue
        read += 1
        at = problem.values(problem.upper.start, problem.lower.start)
        assert np.isfinite(np.r_[at.F, at.f, at.G, at.H, at.g, at.h]).all()
    assert read > 10
