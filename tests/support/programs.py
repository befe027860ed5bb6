"""Small lane programs with known answers, which every backend has to run."""

import numpy as np
from scipy.special import erfcx

from gpupricer import lanes
from gpupricer.lanes import any_lane, by_group, filled, highest, real, scratch, span, summed, traced, variables, where
from gpupricer.lanes.kernel import Kernel

SQUARES = np.arange(40.0) ** 2


def _functions(sheet):
    x = sheet[0]
    sheet[1], sheet[2], sheet[3] = lanes.exp(x), lanes.log(abs(x)), lanes.mills_ratio(abs(x))


def _slopes(sheet):
    x, y = variables(sheet[0], filled(sheet[0], 2.0))
    found = lanes.exp(x / y) * lanes.sqrt(y) - where(x > 0.0, lanes.log(x * y), abs(x))
    sheet[1], (sheet[2], sheet[3]) = found.value, found.slopes


@traced
def _collatz(sheet):
    """Each lane takes its own number of turns."""
    number = sheet[0]
    turns = filled(number, 0.0)
    while any_lane(number > 1.0):
        half = lanes.floor(0.5 * number)
        turns = where(number > 1.0, turns + 1.0, turns)
        number = where(number > 1.0, where(2.0 * half == number, half, 3.0 * number + 1.0), number)
    sheet[1] = turns


@traced
def _sum_of_squares(table, count, scale):
    total = filled(scale, 0.0)
    for index in span(0, count):
        total = total + summed(table[index + 1] * scale)
    return total


@traced
def _memory(sheet, table, offset):
    count = sheet[0]
    rows = scratch(32, count)
    for node in span(0, highest(count) + 1):
        rows[node] = real(node) * count
    sheet[1], sheet[2] = rows.after(count - 1.0)[1], table.after(count)[offset]
    sheet[3] = by_group(count - 2.0, lambda key, scale: _sum_of_squares(table, key, scale), count, -1.0)


@traced
def _ordinary_python(sheet, count):
    x = total = sheet[0]
    for index in range(1, count, 3):
        total = total + real(index)
    for index in range(count, 0, -2):
        total = total + 100.0 * real(index)
    constant = each = filled(x, 0.0)
    (sloped,) = variables(x)
    shifted = lanes.like(sloped, constant)
    for index in span(0, count):
        constant, each = constant + summed(0.5), each + summed(x)
        shifted = shifted + summed(sloped + real(index))
    sheet[1], sheet[2] = total + count / 4, constant + each + lanes.slope_of(shifted)
    sheet[3] = where(sloped == 3.0, 1.0, 0.0) + where(sloped != sloped, 2.0, 0.0)


def _collatz_turns(number):
    return 0 if number == 1 else 1 + _collatz_turns(3 * number + 1 if number % 2 else number // 2)


def _expected_slopes(x):
    power, root = np.exp(x / 2), np.sqrt(2)
    by_y = power * (0.5 / root - x / 4 * root) - (x > 0) / 2
    return power * root - np.where(x > 0, np.log(2 * abs(x)), -x), power * root / 2 - np.where(x > 0, 1 / x, -1), by_y


def _expected_memory(n):
    return n * n, (n + 3) ** 2, np.where(n < 2, -1, n * (n - 2) * (n - 1) * (2 * n - 3) / 6)


_WIDE = np.concatenate([np.geomspace(1e-300, 700, 150), -np.geomspace(1e-9, 700, 51)])
_COUNTS = np.random.default_rng(0).integers(1, 30, 37).astype(float)
# Each with its arguments, its first row, and what the next rows should then hold.
CASES = {
    "functions": (
        _functions,
        (),
        _WIDE,
        lambda x: (np.exp(x), np.log(abs(x)), erfcx(abs(x) / 2**0.5) * (np.pi / 2) ** 0.5),
    ),
    "slopes": (_slopes, (), np.linspace(-3, 3, 22), _expected_slopes),
    "loops": (_collatz, (), _COUNTS, lambda x: [list(map(_collatz_turns, x))]),
    "python": (_ordinary_python, (7,), _COUNTS, lambda x: (x + 5 + 1600 + 1.75, 3.5 + 7 * x + 7, 1.0 * (x == 3))),
    "memory": (_memory, (SQUARES, 3), _COUNTS, _expected_memory),
}


def assert_runs(name, backend, *, in_order):
    program, arguments, given, expected = CASES[name]
    sheet = np.ones((4, 256))
    sheet[0, : len(given)] = given
    cells = backend.xp.asarray(sheet)
    columns = range(len(given)) if in_order else backend.xp.asarray(np.arange(len(given))[::-1].copy())
    with np.errstate(all="ignore"):
        backend.launch(Kernel(f"test_{name}", program), cells, columns, arguments)
    rows = expected(given)
    np.testing.assert_allclose(backend.download(cells)[1 : 1 + len(rows), : len(given)], rows, rtol=4e-15)
