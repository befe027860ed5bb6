"""The caller's arguments as arrays of one shape. They are converted a block at a time, so memory stays flat."""

import math
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gpupricer.arrays import Array, ArrayModule, Floats, Objects, is_on_device, on_host
from gpupricer.batch.labels import Labels, is_missing
from gpupricer.engine.sheet import Sheet
from gpupricer.kernels.rows import QUOTE, ROW_OF, SCHEDULE
from gpupricer.model.payoffs import Kind
from gpupricer.model.terms import LABELS, NUMBERS, REQUIRED_TERMS, SCHEDULES, TERMS, Exercise

MOST_DATES = 10_000
_NO_DIVIDENDS = np.empty((0, 2))
_ROWS = ROW_OF | {"price": QUOTE}
_DEFAULTS = {name: term.default for name, term in TERMS.items() if name not in REQUIRED_TERMS}


class Block(NamedTuple):
    """Consecutive contracts, converted but not yet checked."""

    start: int
    sheet: Sheet
    unreadable: Mapping[str, Objects]  # by term: what was given where it is no number, else None


class Computed(np.ndarray[Any, np.dtype[np.float64]]):
    """Marks yields that nobody typed, so that a high one is not warned of as a possible percentage."""


class Batch:
    """The terms of a batch, by the names that `price` gives them. A quoted batch has a `price` too."""

    def __init__(self, given: Mapping[str, object], *, is_quoted: bool = False) -> None:
        required = (*REQUIRED_TERMS, "price") if is_quoted else REQUIRED_TERMS
        if unknown := given.keys() - {*_DEFAULTS, *required}:
            raise TypeError(f"{min(unknown)!r} is not a term of a contract; see help(gpupricer.price)")
        if missing := [name for name in required if name not in given]:
            raise TypeError(f"the contract lacks {', '.join(missing)}; give each as a keyword")
        given, self.is_quoted = _DEFAULTS | dict(given), is_quoted
        self.labels = {name: Labels(name) for name in LABELS}
        # A plain number stays a float, which is the quickest to fill a row with.
        self._arrays: dict[str, Array] = {name: _as_codes(labels, given[name]) for name, labels in self.labels.items()}
        self._arrays |= {name: _as_numbers(name, given[name]) for name in (*NUMBERS, "price") if name in given}
        self.on_device = "cupy" in sys.modules and any(map(is_on_device, given.values()))
        self.xp: ArrayModule = sys.modules["cupy"] if self.on_device else np
        yields, is_computed = self._arrays["dividend_yield"], isinstance(given["dividend_yield"], Computed)
        self.may_have_high_yield = not is_computed and not (type(yields) is float and yields <= 1)
        lists = {name: as_schedule(name, given[name]) for name in SCHEDULES if given[name] is not None}
        self._dividends, self._exercise_times = lists.get("dividends", _NO_DIVIDENDS), lists.get("exercise_times")

        shapes = {name: values.shape for name, values in self._arrays.items() if type(values) is not float}
        shapes["dividends"] = self._dividends.shape[:-2]
        self.dates: int = self._dividends.shape[-2]
        if self._exercise_times is not None:
            shapes["exercise_times"] = self._exercise_times.shape[:-1]
            self.dates += self._exercise_times.shape[-1]
        if self.dates > MOST_DATES:
            raise ValueError(f"a contract has {self.dates:,} dividend and exercise dates; give at most {MOST_DATES:,}")
        self.shape = _common_shape(shapes)
        self.size = math.prod(self.shape)

    @property
    def is_plain(self) -> bool:
        return not self.dates and bool(np.max(self._arrays["kind"], initial=Kind.CALL) <= Kind.PUT)

    @property
    def is_european(self) -> bool:
        return bool(np.all(self._arrays["exercise"] == Exercise.EUROPEAN))

    @property
    def sheet_rows(self) -> int:
        return SCHEDULE + 2 * self.dates

    def placed(self, values: Array) -> Array:
        """Results go where the terms came from."""
        return self.xp.asarray(values) if self.on_device else on_host(values)

    def block(self, start: int, stop: int, tolerance: float = np.nan, xp: ArrayModule = np) -> Block:
        """On the host or the device that `xp` stands for."""
        dividends, dates = self._dividends.shape[-2], self._exercise_times
        sheet = Sheet.blank(stop - start, dividends, -1 if dates is None else dates.shape[-1], xp)
        rows, unreadable, is_local = sheet.rows, {}, xp is np and not self.on_device
        for name, values in self._arrays.items():
            if type(values) is float:
                rows[_ROWS[name]] = values
            elif values.dtype.kind in "fiu":
                is_column = is_local and values.shape == (self.size,) == self.shape
                rows[_ROWS[name]] = values[start:stop] if is_column else self._cut(values, start, stop, xp)
            else:
                numbers, unreadable[name] = _parse_numbers(
                    np.broadcast_to(self._cut(values, start, stop, np), sheet.size)
                )
                rows[_ROWS[name]] = xp.asarray(numbers)
        rows[ROW_OF["tolerance"]] = tolerance
        if dividends:
            pairs = self._cut(self._dividends, start, stop, xp, own_axes=2).reshape(-1, dividends, 2).T
            rows[SCHEDULE : SCHEDULE + dividends], rows[SCHEDULE + dividends : SCHEDULE + 2 * dividends] = pairs
        if dates is not None and sheet.dates:
            rows[-sheet.dates :] = self._cut(dates, start, stop, xp, own_axes=1).reshape(-1, sheet.dates).T
        return Block(start, sheet, unreadable)

    def _cut(self, values: Array, start: int, stop: int, xp: ArrayModule, own_axes: int = 0) -> Array:
        """The values of consecutive contracts, or the one value that they share, as an array of `xp`."""
        own_shape, move = values.shape[values.ndim - own_axes :], on_host if xp is np else xp.asarray
        if values.shape == self.shape + own_shape and (len(self.shape) == 1 or values.flags.c_contiguous):
            return move(values.reshape(self.size, *own_shape)[start:stop])
        if values.size == math.prod(own_shape):
            return move(values.reshape(own_shape))
        if values.size < self.size * math.prod(own_shape):  # it is cheaper to move before it is broadcast
            values = move(values)
        module = sys.modules["cupy"] if is_on_device(values) else np
        places = module.unravel_index(module.arange(start, stop), self.shape)
        return move(module.broadcast_to(values, self.shape + own_shape)[places])


def _as_codes(labels: Labels, given: Array) -> Array | float:
    return float(labels[given]) if isinstance(given, str) else labels.encode(on_host(given))


def _as_numbers(name: str, given: Array) -> Array | float:
    if type(given) is np.ndarray and given.dtype.kind == "f":
        return given
    if given is None or type(given) is float or (type(given) is int and abs(given) < 1e300):
        return np.nan if given is None else float(given)
    if isinstance(given, np.ma.MaskedArray):
        given = np.where(np.ma.getmaskarray(given), np.nan, given.data)
    try:
        values = given if is_on_device(given) else np.asarray(given)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths; give a number or a rectangular array") from None
    if values.dtype.kind not in "fiuOUST":
        unit = " of years, such as days / 365" if name == "expiry" else ""
        raise ValueError(f"{name} has the type {values.dtype}; give a real number{unit}")
    return values


def _parse_numbers(values: Objects) -> tuple[Floats, Objects]:
    numbers, unreadable = np.full(len(values), np.nan), np.full(len(values), None)
    for index, value in enumerate(values.tolist()):
        try:
            numbers[index] = float(value)
        except (TypeError, ValueError, OverflowError):
            unreadable[index] = None if is_missing(value) else str(value)
    return numbers, unreadable


def as_schedule(name: str, given: Array) -> Array:
    """With the axes of one contract's list last."""
    term = SCHEDULES[name]
    usage = f"{name} must be {term.wanted}"
    entries = _padded(given, term.padding, usage)
    if term.axes == 2 and entries.shape[-1:] == (0,):
        return entries.reshape(*entries.shape, 2)
    if term.axes == 2 and entries.shape[-1:] != (2,):
        raise ValueError(f"{usage}; got the shape {entries.shape}")
    return entries if entries.ndim >= term.axes else entries[None]


def _padded(given: Array, padding: float | tuple[float, float], usage: str) -> Array:
    """An array as it is, or one list for each contract, of any lengths, padded into an array."""
    if (isinstance(given, np.ndarray) or is_on_device(given)) and given.dtype.kind in "fiu":
        return given
    try:
        return np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        pass
    try:
        entry = np.shape(padding)
        schedules = [np.asarray([] if is_missing(row) else row, dtype=np.float64) for row in given]
        if any(schedule.size and schedule.shape[1:] != entry for schedule in schedules):
            raise ValueError
        padded = np.full((len(schedules), max(map(len, schedules)), *entry), padding)
        for row, schedule in zip(padded, schedules, strict=True):
            row[: len(schedule)] = schedule.reshape(-1, *entry)
    except (TypeError, ValueError):
        raise ValueError(usage) from None
    return padded


def _common_shape(shapes: Mapping[str, tuple[int, ...]]) -> tuple[int, ...]:
    distinct = set(shapes.values()) - {()}
    try:
        return max(distinct, default=()) if len(distinct) < 2 else np.broadcast_shapes(*distinct)
    except ValueError:
        listed = ", ".join(f"{name} has the shape {shape}" for name, shape in shapes.items() if shape)
        remedy = "give each term one value, or one for every contract"
        raise ValueError(f"the terms do not broadcast: {listed}; {remedy}") from None
