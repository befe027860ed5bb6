"""Seeded random lane programs, which keep the rules of the language.

Every value is a small multiple of 1/4. So no operation rounds, and all backends have to agree exactly.
"""

import importlib.util
import random

import numpy as np

from gpupricer.backends import choose_backend
from gpupricer.lanes.kernel import Kernel

REALS, ROWS, LANES = ("a", "b", "c"), 12, 37
TABLE = np.arange(40.0) % 7 - 3
_FRAME = """from gpupricer.lanes import *


def kept(x):
    x = 0.25 * floor(4.0 * x)
    return x - 16.0 * floor(x / 16.0) - 8.0


@traced
def program(sheet, table, n, m):
    a, b, c = sheet[0], sheet[1], sheet[2]
    flag, k, (dual,) = a > b, 1, variables(c)
    dual = like(dual, dual * filled(a, 1.0))
    rows = scratch({rows}, a)
    for i in span(0, {rows}):
        rows[i] = kept(real(i) * a)
{body}
    total = filled(a, 0.0)
    for i in span(0, {rows}):
        total = total + summed(rows[i] * (real(i) + 1.0))
    sheet[0], sheet[1], sheet[2], sheet[3] = a, b, c, where(flag, real(k), total)
    sheet[4], sheet[5] = plain(dual), slope_of(dual)
"""


class _Writer:
    def __init__(self, seed):
        self.random, self.counters = random.Random(seed), []

    def pick(self, *templates):
        """Fills in one of the templates. Each field names the method that writes it."""
        template = self.random.choice(templates)
        first, *fields = template.split("{")
        return first + "".join(getattr(self, name)() + rest for name, rest in (each.split("}") for each in fields))

    def name(self):
        return self.random.choice(REALS)

    def whole(self):
        return self.pick("n", "m", "k", "2", "(n - m)", "(-m)", "(2 * k + 1)", *self.counters)

    def row(self):
        return str(self.random.randrange(ROWS))

    def leaf(self):
        return self.pick("{name}", "{name}", "rows[{row}]", "({name} + {whole} / 4)", "({name} * table[m + {row}])")

    def term(self):
        return self.pick(
            "{leaf}",
            "({leaf} - {leaf})",
            "(1.5 - {leaf})",
            "abs({leaf})",
            "(-{leaf} / 2)",
            "larger({leaf}, {leaf})",
            "smaller({leaf}, 0.5)",
            "where({flags}, {leaf}, {whole})",
            "rows.after(floor(abs({name})))[1]",
            "table.after(floor(abs({name}))).after(floor(abs({name})))[m]",
        )

    def comparison(self):
        return self.random.choice(["<", "<=", ">", ">=", "==", "!="])

    def flags(self):
        return self.pick(
            "({leaf} {comparison} {leaf})",
            "(dual {comparison} {name})",
            "(~flag)",
            "(flag & ({name} {comparison} 1))",
            "(({name} > 0.0) | {condition})",
            "(flag == ({name} < 0.0))",
        )

    def condition(self):
        return self.pick("({whole} {comparison} {whole})", "((n > {whole}) & (k != 2))", "((m == 3) == (k < {whole}))")

    def simple(self):
        name = self.name()
        return self.pick(
            f"{name} = kept({{term}} + {{term}})",
            f"{name} = kept({{term}} * {{term}})",
            "a, b = b, a",
            "flag = {flags}",
            "rows[{row}] = kept({term})",
            "k += 1",
            "k = 3 - k",
            "dual = where({flags}, like(dual, {name}) - dual, dual + {name})",
        )

    def block(self, depth, count):
        return [line for _ in range(count) for line in self.statement(depth)]

    def inner(self, depth):
        return [f"    {line}" for line in self.block(depth + 1, self.random.randint(1, 3))]

    def statement(self, depth):
        kind = self.random.choice(["simple"] * (2 + 4 * depth) + ["if", "else", "for", "while", "span", "lanes"])
        name, other = self.random.sample(REALS, 2)
        if kind == "simple" or depth == 3:
            return [self.simple()]
        if kind in ("if", "else"):
            return [f"if {self.condition()}:", *self.inner(depth), *(["else:", *self.inner(depth)] * (kind == "else"))]
        if kind == "for":
            ends = self.pick("n", "1, n", "0, n + m, 3", "n, 0, -2", "m, -1, -1", "2", "n, m", "0, 5, 2")
            self.counters.append(counter := f"j{depth}")
            lines = [f"for {counter} in range({ends}):", *self.inner(depth)]
            self.counters.pop()
            return lines
        if kind == "while":
            step = f"    {name} = where({name} < 3.0, {name} + abs({other}) + 0.75, {name})"
            return [f"while any_lane({name} < 3.0):", step, f"{name} = kept({name})"]
        if kind == "lanes":
            change = f"    {name} = where(flag, kept({self.term()}), {name})"
            return [self.pick("if any_lane(flag):", "if seldom(flag):"), change]
        term = self.pick(f"rows[i] * {other}", "real(i)", "1.5", other, f"table[i + 1] + {other}", "rows[i + 1]")
        gathering = self.pick(
            f"{name} = {name} + summed({term})",
            f"{name} = larger({name}, greatest({term}))",
            f"{name} = smaller(smallest({term}), {name})",
        )
        return [f"for i in span({self.pick('0, n', '2, 9', 'n, m')}):", f"    {gathering}", f"{name} = kept({name})"]


def random_kernel(seed, folder):
    body = "\n".join(f"    {line}" for line in _Writer(seed).block(0, 14))
    file = folder / f"random_program_{seed}.py"
    file.write_text(_FRAME.format(body=body, rows=ROWS))
    specification = importlib.util.spec_from_file_location(file.stem, file)
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return Kernel(file.stem, module.program)


def assert_agrees_with_numpy(seed, backend, folder):
    kernel, given = random_kernel(seed, folder), np.random.default_rng(seed).integers(-32, 32, (6, 48)) / 4
    for whole_numbers in ((5, 3), (0, 2), (2, 0)):
        results = []
        for each in (choose_backend("numpy", 1), backend):
            sheet = each.xp.asarray(given.copy())
            each.launch(kernel, sheet, range(LANES), (TABLE, *whole_numbers))
            results.append(each.download(sheet)[:, :LANES])
        np.testing.assert_array_equal(results[1], results[0])
