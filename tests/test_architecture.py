"""Imports point one way, down the table in docs/architecture.md."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "gpupricer"
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports_of(module):
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            found |= {name if (name := f"{node.module}.{each.name}") in MODULES else node.module for each in node.names}
    return found & MODULES.keys()


def test_no_module_imports_itself_by_way_of_others():
    order = list(TopologicalSorter({module: imports_of(module) for module in MODULES}).static_order())
    assert len(order) == len(MODULES)


def test_no_layer_imports_one_above_it():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    rows = page[page.index("| Layer |") :].split("\n\n")[0].splitlines()
    layers = [re.findall(r"`(\w+)(?:/|\.py)`", row.split("|")[2]) for row in rows]
    depth = {name: place for place, layer in enumerate(layers) for name in layer}
    for module in MODULES.keys() - {"gpupricer", "gpupricer.__main__"}:
        for imported in imports_of(module) - {"gpupricer"}:
            assert depth[imported.split(".")[1]] >= depth[module.split(".")[1]], (module, imported)
