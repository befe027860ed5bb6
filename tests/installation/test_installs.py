"""The package works wherever it is installed, and whatever happens to its files once it has been imported."""

import ast
import compileall
import shutil
import tomllib
from collections import Counter

import pytest
from processes import ROOT, copy_package, run_python

SOURCES = [*(ROOT / "kernels").rglob("*.py"), *(ROOT / "gpupricer").glob("*.py")]
SOURCES += [file for each in (ROOT / "gpupricer").iterdir() if not each.is_symlink() for file in each.rglob("*.py")]
# The put is worth 0.669 by Black and Scholes's formula.
PRICE = """
import warnings
warnings.simplefilter("always")
warnings.showwarning = lambda message, *_: print("warning:", message)
def price(**options):
    result = gp.price(**PUT, exercise="european", **options)
    print(result.backend, result.price.round(3))
"""


def test_every_folder_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {".".join(file.parent.relative_to(ROOT).parts) for file in SOURCES}
    assert set(listed) == {name if name.startswith("gpupricer") else f"gpupricer.{name}" for name in folders}


def test_no_two_classes_share_a_name():
    bodies = (ast.parse(file.read_text(encoding="utf-8")).body for file in SOURCES)
    names = Counter(node.name.lstrip("_") for body in bodies for node in body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_an_edit_after_the_import_poisons_nothing(tmp_path):
    """The edit adds 1 to the price, and moves every line of a file that is traced."""
    formula = copy_package(tmp_path) / "kernels" / "formulas" / "black.py"
    edited = "\n" * 7 + formula.read_text(encoding="utf-8").replace("price = black.floor", "price = 1.0 + black.floor")
    edit = f"import pathlib\npathlib.Path({str(formula)!r}).write_text({edited!r}, encoding='utf-8')"
    invert = "print(gp.implied_volatility(price=0.669, kind='put', spot=10, strike=10, expiry=0.25, rate=0.1, "
    invert += "exercise='european').volatility.round(3))"
    assert run_python(f"{PRICE}\n{edit}\nprice()\n{invert}", tmp_path).split() == ["numba", "0.669", "0.4"]
    both = f"{PRICE}\nprice()\nprice(backend='numpy')"
    assert run_python(both, tmp_path).split() == ["numba", "1.669", "numpy", "1.669"]


def test_the_key_follows_the_code_in_memory_and_nothing_else(tmp_path):
    program = f"""{PRICE}
from gpupricer.backends.base import on_compiling
from gpupricer.kernels.formulas import black
on_compiling.append(lambda: print("compiling"))
if os.environ.get("PATCH"):
    black.larger = lambda first, second: second + 1.0
price()
"""
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert run_python(program, **cache, PYTHONHASHSEED="1").split() == ["compiling", "numba", "0.669"]
    assert run_python(program, **cache, PATCH="1").split()[0] == "compiling"
    with_more_imported = f"import gpupricer.cli, gpupricer.backends.cuda\n{program}"
    assert run_python(with_more_imported, **cache, PYTHONHASHSEED="2").split() == ["numba", "0.669"]


def test_from_a_zip(tmp_path):
    copy_package(tmp_path / "source")
    archive = shutil.make_archive(tmp_path / "package", "zip", tmp_path / "source")
    program = """
from gpupricer.backends.cuda.source import variant
result = gp.price(**PUT)
print(".zip" in gp.__file__, result.backend, result.price.round(3), "__global__" in variant("tree").source())
"""
    output = run_python(program, tmp_path, PYTHONPATH=archive, XDG_CACHE_HOME=str(tmp_path))
    assert output.split() == ["True", "numba", "0.692", "True"]


def assert_numpy_takes_over(damage, cause, folder=None, **environment):
    program = f"""{PRICE}
{damage}
price()
price(method="binomial")
try:
    price(backend="numba")
except RuntimeError as error:
    print(error)
"""
    warning, *prices, refusal = run_python(program, folder, **environment).splitlines()
    assert warning.startswith("warning: numpy takes over")
    assert prices == ["numpy 0.669"] * 2
    assert cause in warning
    assert cause in refusal


def test_without_sources(tmp_path):
    package = copy_package(tmp_path)
    compileall.compile_dir(package, legacy=True, quiet=1)
    for source in package.rglob("*.py"):
        source.unlink()
    assert_numpy_takes_over("", "with its .py files", tmp_path)


@pytest.mark.parametrize(
    ("module", "name"), [("numba.core.caching", "FunctionCache"), ("llvmlite.binding", "ObjectFileRef")]
)
def test_with_a_numba_whose_internals_have_moved(module, name, tmp_path):
    """The first is missed at the import, and the second only when a kernel is compiled."""
    damage = f"import numba, {module}\ndel {module}.{name}"
    assert_numpy_takes_over(damage, name, NUMBA_CACHE_DIR=str(tmp_path))
