"""`bilevel convert`, from the command line to the files that it writes."""

import json
import shutil
import zipfile
from pathlib import Path

import pytest
import tomli
from click.testing import CliRunner

from bilevel_cli.commands.main import main
from bilevel_cli.files.sources import Source, bundled

PRICING = """
[parameters]
cost = { file = "data/cost.csv" }
"μ" = "2*cost"

[upper]
variables.price = { size = 2, min = -inf, max = [5, inf] }
maximize = "dot(price - μ, demand)"
constraints = { file = "sum(price) <= 12" }

[lower]
variables.demand = { size = 2, min = 0 }
minimize = \"\"\"sumsqr(demand)
  + dot(price, demand)\"\"\"
"""
TOLL = """function w = Toll(x, y, keyf, keyxy)
% [dim_x dim_y dim_G dim_g] = [1 2 0 3]
if nargin < 4 || isempty(keyxy)
    switch keyf
    case 'F'; w = -x*y(1);
    case 'G'; w = [];
    case 'f'; w = [x 3]*y;
    case 'g'; w = [1 - sum(y); -y];
    end
else
    w = cellfun(@unknown, {x}){1};
end
end
"""
FITTED = """function w = Fitted(x, y, keyf, keyxy, data)
switch keyf
case {'F', 'f'}; w = sum((y - data.target).^2) + x;
otherwise; w = [];
end
"""
CATALOGUE = """function [probname, dim, xy, Ff] = InfomAllExamp(key)
switch key
case {7, 'Toll'}
    probname = 'Toll'; dim = [1 2 0 3]; xy = -[1 2 3]'; Ff = [-3 9/3 1];
case {8, 'Fitted'}
    data = targets(2); dim = [1 data.n 0 0]; xy = ones(1 + data.n, 1); Ff = [NaN NaN 0];
    probname = @(x, y, keyf, keyxy) Fitted(x, y, keyf, keyxy, data);
end
end
"""
LIBRARY = {
    "InfomAllExamp.m": CATALOGUE,
    "Linear/Toll.m": TOLL,
    "Linear/Broken.m": TOLL.replace("-x*y(1)", "system('echo 1 > ran')"),
    "Data/Fitted.m": FITTED,
    "Data/targets.m": "function d = targets(n)\nd.n = n; d.target = (1:n)';\nend",
    "demo.m": "clc; Toll(1, [1; 2], 'F')",
}


def write(path, text, encoding="utf-8"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(text.encode(encoding))


def read(path):
    return tomli.loads(Path(path).read_text(encoding="utf-8"))


def run(*arguments, status=0, text=None):
    result = CliRunner().invoke(main, ["convert", *arguments], text, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def message(result):
    return " ".join(result.stderr.split())


def behaviour(file):
    problem = Source(str(file)).load()
    values = problem.values(problem.upper.start + 0.25, problem.lower.start + 0.5)
    bounds = [(level.min.tolist(), level.max.tolist()) for level in (problem.upper, problem.lower)]
    return repr(values), bounds, problem.known


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("model/pricing.toml", PRICING)
    write("model/data/cost.csv", "1\n2\n")
    for name, text in LIBRARY.items():
        write(f"BOLIBver2/{name}", text)


def test_round_trip_through_other_folders_keeps_the_problem_and_its_data():
    run("model/pricing.toml", "--output", "a/b/pricing.json")
    run("a/b/pricing.json", "--output", "back.toml")
    document = json.loads(Path("a/b/pricing.json").read_bytes(), parse_constant=pytest.fail)
    assert document["parameters"]["cost"] == {"file": "../../model/data/cost.csv"}
    expected = behaviour("model/pricing.toml")
    assert behaviour("a/b/pricing.json") == behaviour("back.toml") == expected


def test_bundled_problems_survive_a_round_trip():
    for name, path in bundled().items():
        run(name, "--output", "json/")
        run(f"json/{name}.json", "--output", "toml/")
        assert behaviour(f"toml/{name}.toml") == behaviour(path)


def test_standard_streams_and_folders_of_problem_files():
    run("model", "--output", "out")
    assert behaviour("out/pricing.json") == behaviour("model/pricing.toml")
    as_json = run("model/pricing.toml", "--output", "-").stdout
    as_toml = run("-", "--output", "-", text=as_json).stdout
    assert tomli.loads(as_toml)["lower"] == read("model/pricing.toml")["lower"]


@pytest.mark.parametrize("source", ["BOLIBver2", "library.zip"])
def test_a_library_converts_past_a_broken_file(source):
    shutil.make_archive("library", "zip", ".", "BOLIBver2")
    result = run(source, "--output", "out")
    assert result.stdout == "Wrote 2 problems to out; skipped 1\n"
    assert "Broken.m: line 5: cannot convert 'system'" in result.stderr
    assert "not problem files: demo.m\n" in result.stderr
    assert not Path("ran").exists()
    assert read("out/Toll.toml") == {
        "name": "Toll",
        "source": "BOLIB version 2 (Zhou, Zemkoho and Tin), problem 7",
        "upper": {"variables": {"x": {"start": -1}}, "minimize": "-x*y[0]"},
        "lower": {
            "variables": {"y": {"size": 2, "start": [-2, -3]}},
            "minimize": "x*y[0] + 3*y[1]",
            "constraints": ["y[0] + y[1] >= 1", "y[0] >= 0", "y[1] >= 0"],
        },
        "known": {"status": "best-known", "upper_objective": -3, "lower_objective": 3},
    }
    fitted = read("out/Fitted.toml")
    assert fitted["lower"]["minimize"] == "(y[0] - 1)^2 + (y[1] - 2)^2 + x"
    assert "known" not in fitted


@pytest.mark.parametrize("source", ["BOLIBver2/Linear", "BOLIBver2/Linear/Toll.m"])
def test_the_catalogue_is_found_above_the_source(source):
    run(source, "--output", "out/", "--format", "json")
    assert json.loads(Path("out/Toll.json").read_bytes())["known"]["upper_objective"] == -3


def test_another_library_is_not_credited_to_bolib():
    Path("BOLIBver2").rename("mine")
    run("mine", "--output", "out")
    assert read("out/Toll.toml")["source"] == "InfomAllExamp.m, problem 7"


def test_data_that_only_matlab_can_make_is_named():
    write("BOLIBver2/Data/targets.m", "function d = targets(n)\nd.target = randn(n, 1);")
    assert "targets.m: line 2: cannot convert 'randn'" in run("BOLIBver2", "-o", "out").stderr


@pytest.mark.parametrize(
    ("old", "new", "remark", "start"),
    [
        ("-[1 2 3]'", "[4 5 6 7]'", "the first 3 are used", 4),
        ("-[1 2 3]'", "[4 5]'", "is left out", None),
        ("-[1 2 3]'", "rand(3, 1)", "InfomAllExamp.m: line 4", None),
        ("[1 2 0 3]", "[1 2 0 5]", "give g 5 rows", -1),
        ("switch key", "switch [", "never closed", None),
    ],
)
def test_faults_of_the_catalogue_are_remarked_on(old, new, remark, start):
    write("BOLIBver2/InfomAllExamp.m", CATALOGUE.replace(old, new))
    assert remark in run("BOLIBver2/Linear/Toll.m", "--output", "t.toml").stderr
    assert read("t.toml")["upper"]["variables"]["x"].get("start") == start


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_one_file_takes_its_sizes_from_its_comment(encoding):
    write("alone/Toll.m", f"% Péage\n{TOLL}".replace("\n", "\r\n"), encoding)
    run("alone/Toll.m", "--output", "toll.toml")
    assert read("toll.toml")["lower"]["variables"] == {"y": {"size": 2}}


def test_dimensions_are_asked_for_and_overrule_the_catalogue():
    write("alone/Toll.m", TOLL.replace("dim_x", ""))
    assert "--dimensions" in run("alone/Toll.m", "-o", "a.toml", status=2).stderr
    run("alone/Toll.m", "-o", "a.toml", "--dimensions", "[1 2 0 3]")
    write("BOLIBver2/Linear/Toll.m", TOLL.replace("[x 3]*y", "x*sum(y)"))
    assert "left out" in run("BOLIBver2/Linear/Toll.m", "-o", "b.toml", "--dims", "1,4").stderr
    assert read("b.toml")["lower"]["variables"] == {"y": {"size": 4}}
    assert "known" not in read("b.toml")


def test_nothing_is_overwritten_or_half_written_without_force():
    write("out/Toll.toml", "mine")
    assert "--force" in run("BOLIBver2", "--output", "out", status=2).stderr
    assert [path.read_text() for path in Path("out").iterdir()] == ["mine"]
    run("BOLIBver2", "--output", "out", "--force")
    assert read("out/Toll.toml")["name"] == "Toll"


def test_names_in_a_zip_never_leave_the_target_or_replace_one_another():
    with zipfile.ZipFile("odd.zip", "w") as archive:
        for name in ("../../Up.m", "..\\Back.m", "b/up.m", "__MACOSX/._Up.m"):
            archive.writestr(name, TOLL)
    assert "skipped up: an earlier file" in run("odd.zip", "--output", "deep/out").stderr
    assert sorted(path.name for path in Path("deep").rglob("*")) == ["Back.toml", "Up.toml", "out"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("missing.toml -o a.json", "no such file"),
        ("missing.zip -o out", "no such file"),
        ("text.zip -o out", "not a readable zip"),
        ("wrong.toml -o a.json", "[upper] table is missing"),
        ("model/data -o out", "holds no .m, .toml or .json"),
        ("model/pricing.toml -o a.yaml", ".toml or .json"),
        ("model/pricing.toml -o a.json --format toml", "--format says toml"),
        ("model/pricing.toml -o a.json --dimensions 1,1", "for one m-file"),
        ("model/pricing.toml -o model/pricing.toml --force", "the source itself"),
        ("model/pricing.toml -o wrong.toml/a.json", "wrong.toml"),
        ("BOLIBver2 -o a.toml", "must be a folder"),
        ("BOLIBver2/Linear/Broken.m -o a.toml", "line 5"),
        ("BOLIBver2/Linear/Toll.m -o a.toml --dimensions 1", "such as 2,3"),
        ("BOLIBver2/Linear/Toll.m -o a.toml --dimensions 1,999999999999", "the limit"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(arguments, cause):
    write("text.zip", "words")
    write("wrong.toml", "name = 'a'")
    before = sorted(Path().rglob("*"))
    assert cause in message(run(*arguments.split(), status=2))
    assert sorted(Path().rglob("*")) == before
