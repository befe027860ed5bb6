"""The examples in the README and the manual, and the scripts in examples/, print what they are shown to print.

A command is followed by comments with some lines of its output, and a script's docstring ends with some of its own.
"…" stands for any text. A decimal may differ by one in its last digit, as processors do.
"""

import ast
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from gpupricer.cli import main

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path.read_text(encoding="utf-8") for path in (ROOT / "README.md", *(ROOT / "docs").glob("*.md"))}
SCRIPTS = sorted(path for path in (ROOT / "examples").glob("*.py") if path.name != "make_chain.py")
DECIMAL = r"-?\d+\.\d+"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


def commands_in(page):
    """Each with the lines that it is shown to print. Those that need the reader's own files are left out."""
    found = re.findall(r"(?m)^(gpupricer (?:price|implied|fit|term-structure|risk) .*)\n((?:# .*\n)*)", PAGES[page])
    return [(command, re.findall("# (.*)", shown)) for command, shown in found if "chains/" not in command]


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)


def matches(shown, line):
    pieces = re.split(f"({DECIMAL}|…|\\s+)", shown.strip())
    patterns = {"…": ".*"} | {each: f"({DECIMAL})" for each in pieces if re.fullmatch(DECIMAL, each)}
    pattern = "".join(r"\s+" if each.isspace() else patterns.get(each, re.escape(each)) for each in pieces)
    if not (match := re.fullmatch(pattern, line.strip())):
        return False
    pairs = zip(re.findall(DECIMAL, shown), match.groups(), strict=True)
    return all(abs(float(found) - float(wanted)) < 1.01 / 10 ** len(wanted.split(".")[1]) for wanted, found in pairs)


def assert_shows(shown, output):
    """The lines have to come in this order, though others may lie between."""
    assert shown, "the manual does not say what this prints"
    lines = iter(output.splitlines())
    for wanted in shown:
        assert any(matches(wanted, line) for line in lines), f"{wanted!r} is not in\n{output[:3000]}"


def test_a_line_has_to_match():
    assert matches("put,4.656,…,ok", "put,4.65590577,-0.43,ok")
    assert not matches("put,4.658,…,ok", "put,4.65590577,-0.43,ok")
    assert not matches("1,296 ok", "1,295 ok")


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_example_scripts(script):
    done = subprocess.run([sys.executable, "-X", "utf8", script], capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    if script.name == "found_and_true.py":
        (shown,) = blocks("README.md", "text")
    else:
        shown = ast.get_docstring(ast.parse(script.read_text(encoding="utf-8"))).partition("It prints:\n\n")[2]
    assert_shows(shown.splitlines(), done.stdout)


@pytest.mark.parametrize("page", sorted(page for page in PAGES if blocks(page, "python")))
def test_the_python(page, capsys):
    program = "\n".join(blocks(page, "python"))
    shown = re.findall(r"print\(.*# (.*)", program) or blocks(page, "text")[0].splitlines()
    with pd.option_context("display.width", 120, "display.max_columns", None):
        exec(program, {})
    output = capsys.readouterr().out
    assert len(output.splitlines()) == len(shown)
    assert_shows(shown, output)


@pytest.mark.parametrize("page", sorted(page for page in PAGES if commands_in(page)))
def test_the_commands(page, capsys, monkeypatch):
    monkeypatch.setattr("warnings.showwarning", None)  # which the command replaces
    for command, shown in commands_in(page):
        monkeypatch.setattr(sys, "argv", shlex.split(command))
        with pytest.raises(SystemExit, match=r"^0$"):
            main()
        output, messages = capsys.readouterr()
        assert_shows(shown, output + messages)
        assert all(Path(name).stat().st_size for name in re.findall(r"(?m)^wrote (\S+)$", messages))
