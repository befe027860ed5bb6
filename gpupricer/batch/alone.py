"""One plain contract, given as Python's own numbers and text, without the work that arrays need.

It runs the same kernels as a batch does. Anything unusual about it, or any fault, leaves it to the batch.
"""

import threading
from collections.abc import Mapping

import numpy as np

from gpupricer.arrays import Array
from gpupricer.backends import choose_backend
from gpupricer.batch.options import Options
from gpupricer.engine import dispatch
from gpupricer.engine.request import Request
from gpupricer.engine.sheet import Sheet
from gpupricer.kernels.rows import HIGHER_ORDER, PRICE, QUOTE, ROW_OF, VOLATILITY, Layout
from gpupricer.model.terms import LABELS, TERMS
from gpupricer.result import GREEKS

_LAYOUT = Layout(lacks_exercise_times=1)
_ROWS = {name: row for name, row in ROW_OF.items() if name in TERMS} | {"price": QUOTE}
_CODES = {name: term.codes for name, term in LABELS.items() if name in _ROWS}
_LARGEST = 1e300  # a whole number beyond this would overflow


def _default_of(name: str) -> float:
    default = TERMS[name].default if name in TERMS else None
    if isinstance(default, str):
        return _CODES[name][default]
    return default if isinstance(default, float) else np.nan


_DEFAULTS = [*map(_default_of, ROW_OF), np.nan]  # the last is the quote


class _Sheets(threading.local):
    def __init__(self) -> None:
        self.sheet = Sheet.blank(1, _LAYOUT)


_sheets = _Sheets()


def answered_alone(terms: Mapping[str, object], options: Options, answer: str) -> dict[str, Array] | None:
    """The fields of a result whose `answer` is "price" or "volatility"; or None if the contract needs a batch."""
    if not options.method._has_tolerance or options.greeks == "all" or options.backend not in ("auto", "numba"):
        return None
    if (column := _column_of(terms)) is None:
        return None
    backend = choose_backend(options.backend, 1, gpu_pays=False)
    if backend.name != "numba":  # numpy gains nothing here, and would need its warnings turned off
        return None
    is_quoted, sheet = answer == "volatility", _sheets.sheet
    column[ROW_OF["tolerance"]] = options.tolerance
    sheet.cells[: len(column), 0] = column
    if not dispatch.settle_one(Request(is_quoted, bool(options.greeks)), sheet, backend):
        return None
    fields = {
        answer: sheet.cells[VOLATILITY if is_quoted else PRICE, 0],
        "status": np.zeros((), dtype=np.int8),
        "backend": backend.name,
    }
    if options.greeks:
        fields.update(zip(GREEKS, sheet.cells[PRICE + 1 : HIGHER_ORDER, 0], strict=True))
    return fields


def _column_of(terms: Mapping[str, object]) -> list[float] | None:
    column = _DEFAULTS.copy()
    for name, given in terms.items():
        if name in _CODES:
            if type(given) is not str or given not in _CODES[name]:
                return None
            column[_ROWS[name]] = _CODES[name][given]
        elif name in _ROWS and (isinstance(given, float) or (type(given) is int and abs(given) < _LARGEST)):
            column[_ROWS[name]] = given
        else:
            return None
    return None if column[ROW_OF["dividend_yield"]] > 1 else column  # which gets a warning
