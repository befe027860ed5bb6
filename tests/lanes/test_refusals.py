"""What would not mean the same on every backend is refused, with its file and line."""

import importlib.util
import textwrap

import pytest

from gpupricer.backends.cuda.emitter import cuda_source
from gpupricer.lanes.kernel import Kernel
from gpupricer.lanes.refusals import Untraceable

FRAME = """from gpupricer.lanes import *

def unmarked(x):
    if any_lane(x > 0.0):  # unmarked
        return x

def doubled(x):
    x *= 2.0  # doubled
    return x

@traced
def program(sheet, table, n):
    x = sheet[0]
{}
"""
# The words of the refusal, and a body in which the line at fault ends with "#", or names its mark in FRAME.
CASES = [
    ("@traced", "unmarked(x)"),
    ("alias", "doubled(x)"),
    ("alias", "y = x\ny += 1.0  #"),
    ("alias", "sheet[1] += 1.0  #"),
    ("cannot branch apart", "if x > 0.0:  #\n    sheet[1] = 1.0"),
    ("whole number cannot stand", "while n:  #\n    n = n - 1"),
    ("`like`", "while any_lane(x < 1.0):  #\n    x = x + variables(sheet[1])[0]"),
    ("start it as one", "y = 0\nif n > 0:  #\n    y = 0.5"),
    ("set it beforehand", "if n > 0:\n    y = x\nsheet[1] = y  #"),
    ("set it beforehand", "if n > 0:\n    y = x\nelse:\n    x = y  #"),
    ("set it beforehand", "i = 7\nfor i in range(n):\n    pass\nsheet[1] = real(i)  #"),
    ("cannot change a list", "items = [0.0]\nif n > 0:\n    items[0] = 1.0  #"),
    ("cannot change a list", "items = []\nfor i in range(n):\n    items.append(1.0)  #"),
    ("cannot change a dict", "items = {}, 1\nif n > 0:\n    items[0]['a'] = x  #"),
    ("cannot change a Dual", "(y,) = variables(x)\nif n > 0:\n    y.value = 2.0 * x  #"),
    ("iterator", "items = iter([1.0, 2.0])\nfor i in range(n):  #\n    x = x + next(items)"),
    ("not function", "f = sqrt\nif n > 0:  #\n    f = exp"),
    ("not function", "f = sqrt\nif n > 0:  #\n    def f(y):\n        return y"),
    ("step of a range", "for i in range(0, 9, n):  #\n    pass"),
    ("only a `for` statement", "x = sum(sheet[i] for i in range(n))  #"),
    ("only a `for` statement", "x = sum(sheet[i] for i in span(0, 3))  #"),
    ("`break`", "for i in range(3):\n    break  #"),
    ("`continue`", "for i in range(n):\n    continue  #"),
    ("`return`", "if n > 0:\n    return  #\nsheet[1] = x"),
    ("`else` after a loop", "for i in range(n):  #\n    pass\nelse:\n    x = -x"),
    ("`try`", "try:  #\n    pass\nfinally:\n    pass"),
    ("`with`", "with x:  #\n    pass"),
    ("`assert`", "assert n  #"),
    ("`del`", "del x  #"),
    ("`global`", "global y  #"),
    ("`:=`", "while (n := n - 1) > 0:  #\n    pass"),
    ("no value yet", "y = n > 0 and n < 3  #"),
    ("no value yet", "y = max(x, 0.0)  #"),
    ("no condition", "if variables(x)[0]:  #\n    pass"),
    ("~True is -2", "y = ~any_lane(x > 0.0)  #"),
    ("`not` does not apply", "y = ~n  #"),
    (r"`\+` does not apply", "y = (x > 0.0) + (x > 1.0)  #"),
    ("`&` does not apply", "y = n & 1  #"),
    ("unsupported operand", "y = n // 2  #"),
    ("unsupported operand", "y = x**2  #"),
    ("cannot stand for a real", "sheet[1] = x > 0.0  #"),
    ("`highest`", "y = sheet[1.5]  #"),
    ("negative", "y = sheet[-1]  #"),
    ("table cannot be written", "table[0] = x  #"),
    ("same row of the sheet", "y = sheet.after(x)[0]  #"),
    ("within that span", "y = summed(x)  #"),
    ("within another", "for i in span(0, n):\n    for j in span(0, n):  #\n        pass"),
    ("only gather", "for i in span(0, n):\n    x = x + table[i]  #"),
    ("only gather", "for i in span(0, n):\n    x = 2.0 * x + summed(table[i])  #"),
    ("only gather", "for i in span(0, n):\n    x = x + greatest(table[i])  #"),
    ("only gather", "for i in span(0, n):  #\n    x = table[i]"),
]


@pytest.mark.parametrize(("words", "body"), CASES, ids=[body for _, body in CASES])
def test_it_is_refused_at_its_line(words, body, tmp_path):
    file = tmp_path / "wrong.py"
    file.write_text(text := FRAME.format(textwrap.indent(body, "    ")))
    specification = importlib.util.spec_from_file_location("wrong", file)
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    mark = "#" if "#" in body else f"# {body.partition('(')[0]}"
    (line,) = (number for number, each in enumerate(text.splitlines(), start=1) if each.endswith(mark))
    with pytest.raises(Untraceable, match=words) as refusal:
        cuda_source(Kernel("wrong", module.program), True, ("const double*", "int"))
    assert str(refusal.value).startswith(f"{file}:{line}: ")
