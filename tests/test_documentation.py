"""The examples in the README and the manual, and the scripts in examples/, run as they stand."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")
CHAINS = (ROOT / "docs" / "chains.md").read_text(encoding="utf-8")
SMILES = (ROOT / "docs" / "smiles.md").read_text(encoding="utf-8")
NEWER = "docs/implied.md", "docs/term-structures.md"
SCRIPTS = sorted(path for path in (ROOT / "examples").glob("*.py") if path.name != "make_chain.py")


def run(command, folder, **options):
    (folder / "examples").symlink_to(ROOT / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_example_scripts(script, tmp_path):
    assert run([sys.executable, script], tmp_path)


@pytest.mark.parametrize("page", ["README.md", "docs/market.md", "docs/smiles.md", "docs/market-object.md", *NEWER])
def test_the_python_prints_what_it_says(page, tmp_path):
    program = "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL))
    assert run([sys.executable, "-c", program], tmp_path).splitlines() == re.findall(r"print\(.*# (.*)", program)


def test_the_python_on_chains_prints_what_it_shows(tmp_path):
    program, shown = re.findall(r"```(?:python|text)\n(.*?)```", CHAINS, re.DOTALL)
    assert run([sys.executable, "-c", program], tmp_path) == shown


@pytest.mark.parametrize(
    "line",
    re.findall(
        r"(?m)^gpupricer (?:price|implied|fit|term-structure) .*",
        README + CHAINS + SMILES + "".join((ROOT / each).read_text(encoding="utf-8") for each in NEWER),
    ),
)
def test_the_commands(line, tmp_path):
    assert run(line, tmp_path, shell=True) or len(list(tmp_path.iterdir())) > 1


def test_the_commands_of_a_saved_market(tmp_path):
    (lines,) = re.findall(
        r"```sh\n(.*?)```", (ROOT / "docs" / "market-object.md").read_text(encoding="utf-8"), re.DOTALL
    )
    assert run(f"set -e\n{lines}", tmp_path, shell=True).count(",ok,") == 1 + 1296
