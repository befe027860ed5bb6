"""One plain contract or a short array of them, without the work that blocks, threads and failures need.

It runs the same kernels as a batch does. Anything unusual about the terms, or any fault, leaves them to the batch.
"""

import threading
from collections.abc import Mapping

import numpy as np

from gpupricer.arrays import Array
from gpupricer.backends import choose_backend
from gpupricer.batch.labels import Codes
from gpupricer.batch.options import Options
from gpupricer.engine.request import Request
from gpupricer.engine.small_sheet import SmallSheet
from gpupricer.kernels.rows import HIGHER_ORDER, PRICE, QUOTE, ROW_OF, VOLATILITY
from gpupricer.model.terms import LABELS, TERMS
from gpupricer.result import GREEKS

_CAPACITY = 256
_ROWS = {name: row for name, row in ROW_OF.items() if name in TERMS} | {"price": QUOTE}
_CODES = {name: term.codes for name, term in LABELS.items() if name in _ROWS}
_TOLERANCE, _YIELD = ROW_OF["tolerance"], ROW_OF["dividend_yield"]
_REQUESTS = [[Request(is_quoted, greeks) for greeks in (False, True)] for is_quoted in (False, True)]
_LARGEST = 1e300  # a whole number beyond this would overflow


def _default_of(name: str) -> float:
    default = TERMS[name].default if name in TERMS else None
    if isinstance(default, str):
        return _CODES[name][default]
    return default if isinstance(default, float) else np.nan


_DEFAULTS = [*map(_default_of, ROW_OF), np.nan]  # the last is the quote


class _Sheets(threading.local):
    def __init__(self) -> None:
        self.for_one, self.for_few = SmallSheet(1), SmallSheet(_CAPACITY)


_sheets = _Sheets()


def answered_directly(terms: Mapping[str, object], options: Options, answer: str) -> dict[str, Array] | None:
    """The fields of a result whose `answer` is "price" or "volatility"; or None if the terms need a batch."""
    if not options.method._has_tolerance or options.greeks == "all" or options.backend not in ("auto", "numba"):
        return None
    if (parted := _shared_and_own(terms)) is None:
        return None
    (shared, own), request = parted, _REQUESTS[answer == "volatility"][bool(options.greeks)]
    shared[_TOLERANCE], backend = options.tolerance, choose_backend(options.backend, 1)
    if own:
        sheet, (count, *others) = _sheets.for_few, set(map(len, own.values()))
        if others:
            return None
        cells = sheet.cells[:, :count]
        cells[: len(shared)] = np.array(shared)[:, None]
        for row, values in own.items():
            cells[row] = values
        if (_YIELD in own and own[_YIELD].max() > 1) or not sheet.settle(count, request, backend):
            return None
        cells = cells.copy()
    else:
        cells = _sheets.for_one.cells[:, 0]
        cells[: len(shared)] = shared
        if not _sheets.for_one.settle_one(request, backend):
            return None
    found = cells[VOLATILITY if request.is_quoted else PRICE]
    fields = {answer: found, "status": np.zeros(found.shape, np.int8), "backend": backend.name}
    if options.greeks:
        fields.update(zip(GREEKS, cells[PRICE + 1 : HIGHER_ORDER], strict=True))
    return fields


def _shared_and_own(terms: Mapping[str, object]) -> tuple[list[float], dict[int, Array]] | None:
    """A column with what the contracts share, and the rows in which they differ."""
    shared, own = _DEFAULTS.copy(), {}
    for name, given in terms.items():
        if (row := _ROWS.get(name)) is None:
            return None
        if type(given) in (np.ndarray, Codes):
            own[row] = _row_of(name, given)
            if own[row] is None:
                return None
        elif name in _CODES:
            if type(given) is not str or given not in _CODES[name]:
                return None
            shared[row] = _CODES[name][given]
        elif isinstance(given, float) or (type(given) is int and abs(given) < _LARGEST):
            shared[row] = given
        else:
            return None
    return None if shared[_YIELD] > 1 else (shared, own)  # a batch warns of so high a yield


def _row_of(name: str, given: Array) -> Array:
    if given.ndim != 1 or not 0 < len(given) <= _CAPACITY:
        return None
    if name not in _CODES or type(given) is Codes:
        return given if given.dtype.kind in "fi" else None
    try:
        return np.fromiter(map(_CODES[name].__getitem__, given.tolist()), np.int8, len(given))
    except (KeyError, TypeError):
        return None
