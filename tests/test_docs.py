"""The `bilevel` commands that README.md and docs/ show are run, page by page.

Each page gets an empty folder, and its `sh` blocks run there in order. The conventions:

- A `toml` or `csv` block whose first line is `# NAME.toml` or `# NAME.csv` is saved by that name.
  A command that reads `NAME.toml` of a bundled problem finds a copy.
- A command must exit 0, or as its comment says: `bilevel solve bad.toml  # exits 2`.
  With `--method`, exit 1 also counts as having run, since the check may refute a local method.
- Each line of a `text` block on the tutorial's page must be in the output of the command before it.
- A command is skipped if it needs BOLIB, an m-file, a cluster or a shell variable.
- A block is skipped if the line above it is `<!-- not run: the reason -->`, as for one that takes
  minutes.
"""

import dataclasses
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bilevel_cli.commands.main import COMMANDS, main
from bilevel_cli.files.sources import bundled
from bilevel_cli.regularity.theorems import THEOREMS
from bilevel_cli.runs.result import Result

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run.*-->\n+)?```(\w*)\n((?s:.*?))^```", re.MULTILINE)
OUTPUT = "output"
NEEDS_MORE = re.compile(r"bolib|\.m\b|--scheduler|\$", re.IGNORECASE)


def text_of(name):
    return (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")


def steps(page):
    """Each file as (name, text), each command as (None, line), and its output as (OUTPUT, text)."""
    for skipped, language, text in BLOCK.findall(page):
        if named := re.match(r"# (\S+\.(?:toml|csv))\n", text):
            yield named[1], text
        elif language == "text":
            yield OUTPUT, text
        elif language in ("sh", "bash", "shell", "console") and not skipped:
            for line in text.replace("\\\n", " ").splitlines():
                line = line.removeprefix("$ ")
                if line.startswith("bilevel ") and not NEEDS_MORE.search(line.partition("#")[0]):
                    yield None, line


def run(line, folder):
    if (read := re.match(r"bilevel \S+ (\w+)\.toml", line)) and read[1] in bundled():
        copy = folder / f"{read[1]}.toml"
        if not copy.exists():
            shutil.copy(bundled()[read[1]], copy)
    script = f'set -o pipefail; bilevel() {{ "$PYTHON" -m bilevel_cli "$@"; }}\n{line}'
    variables = os.environ | {"PYTHON": sys.executable, "PYTHONPATH": str(ROOT), "COLUMNS": "80"}
    return subprocess.run(
        ["bash", "-c", script],
        cwd=folder,
        env=variables,
        capture_output=True,
        text=True,
        timeout=300,
    )


@pytest.mark.skipif(not shutil.which("bash"), reason="the commands are written for bash")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(steps(page.read_text(encoding="utf-8")))],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_the_commands_run(page, tmp_path):
    printed = []
    for name, text in steps(page.read_text(encoding="utf-8")):
        if name == OUTPUT:
            missing = [line for line in text.splitlines() if line.split() not in printed]
            assert page.stem != "tutorial" or missing == []
            continue
        if name:
            (tmp_path / name).write_text(text, encoding="utf-8")
            continue
        done, status = run(text, tmp_path), re.search(r"#.*exits (\d+)", text)
        allowed = [int(status[1])] if status else [0, 1] if "--method " in text else [0]
        assert done.returncode in allowed, f"{text}\n{done.stderr}"
        printed = [line.split() for line in done.stdout.splitlines()]
        assert "Traceback" not in done.stderr, text
        for written in re.findall(r"--(?:plot|output) (\S+\.\w+)", text):
            assert (tmp_path / written).stat().st_size, text


def test_the_regularity_page_cites_what_the_command_does():
    rows = re.findall(r"^\| (`.*?`) \|.*\| ([a-z-]+, .*) \|$", text_of("regularity"), re.MULTILINE)
    cited = {name: source for names, source in rows for name in re.findall("`(.*?)`", names)}
    assert cited == {name: each.source for name, each in THEOREMS.items()}


def test_the_results_page_has_every_field():
    named = {name.partition(".")[0] for name in re.findall("`(.*?)`", text_of("results"))}
    assert named >= {each.name for each in dataclasses.fields(Result)}


def test_every_option_is_in_the_manual():
    manual = "".join(each.read_text(encoding="utf-8") for each in PAGES)
    commands = (main.get_command(None, name) for name in COMMANDS)
    options = {
        max(each.opts + each.secondary_opts, key=len)
        for command in commands
        for each in command.params
    }
    assert [each for each in options if each.startswith("--") and each not in manual] == []


def test_the_python_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    for skipped, language, text in BLOCK.findall(text_of("python")):
        if language == "python" and not skipped:
            exec(text, scope)
    assert scope["result"].status == "optimal"


def test_the_conventions():
    page = (
        "```toml\n# a.toml\nx = 1\n```\n```sh\npip list\nbilevel solve bolib\nbilevel list\n```\n"
        "<!-- not run: takes minutes -->\n```sh\nbilevel solve a.toml\n```\n"
    )
    assert list(steps(page)) == [("a.toml", "# a.toml\nx = 1\n"), (None, "bilevel list")]
