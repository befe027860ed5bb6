"""The caller's arguments as arrays of one shape. They are converted a block at a time, so memory stays flat."""

import math
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpupricer.contracts import Array, ArrayModule, Exercise, Floats, Kind, is_on_device, on_host
from gpupricer.kernels.sheet import KIND, QUOTE, SCHEDULE, TOLERANCE
from gpupricer.labels import SPELLINGS, Labels, is_missing
from gpupricer.methods.default.sheet import Sheet

NUMBERS = ("spot", "strike", "expiry", "volatility", "rate", "dividend_yield", "upper_strike", "payout")
# The trailing axes that belong to one contract.
OWN_AXES = {"dividends": 2, "exercise_times": 1}
MOST_DATES = 10_000
_REQUIRED = ("kind", "spot", "strike", "expiry", "volatility", "rate")
_ROWS = {name: row for row, name in enumerate((*SPELLINGS, *NUMBERS), start=KIND)} | {"price": QUOTE}
_DEFAULTS = {
    "dividend_yield": 0.0, "dividends": None, "exercise": "american", "exercise_times": None,
    "upper_strike": None, "payout": 1.0,
}  # fmt: skip


class Block(NamedTuple):
    """Consecutive contracts, converted but not yet checked."""

    start: int
    sheet: Sheet
    unreadable: Mapping[str, NDArray[np.object_]]  # by term: what was given where it is no number, else None


class Computed(np.ndarray[Any, np.dtype[np.float64]]):
    """Marks yields that nobody typed, so that a high one is not warned of as a possible percentage."""


class Terms:
    """The terms of a batch, by the names that `price` gives them. A quoted batch has a `price` too."""

    def __init__(self, given: Mapping[str, Any], *, is_quoted: bool = False) -> None:
        required = (*_REQUIRED, "price") if is_quoted else _REQUIRED
        if unknown := given.keys() - {*_DEFAULTS, *required}:
            raise TypeError(f"{min(unknown)!r} is not a term of a contract; see help(gpupricer.price)")
        if missing := [name for name in required if name not in given]:
            raise TypeError(f"the contract lacks {', '.join(missing)}; give each as a keyword")
        given, self.is_quoted = _DEFAULTS | dict(given), is_quoted
        self.labels = {name: Labels(name) for name in SPELLINGS}
        # A plain number stays a float, which is the quickest to fill a row with.
        self._arrays: dict[str, Array] = {name: _as_codes(labels, given[name]) for name, labels in self.labels.items()}
        self._arrays |= {name: _as_numbers(name, given[name]) for name in (*NUMBERS, "price") if name in given}
        self.on_device = "cupy" in sys.modules and any(map(is_on_device, given.values()))
        self.xp: ArrayModule = sys.modules["cupy"] if self.on_device else np
        yields, is_computed = self._arrays["dividend_yield"], isinstance(given["dividend_yield"], Computed)
        self.may_have_high_yield = not is_computed and not (type(yields) is float and yields <= 1)
        self._dividends = _as_dividends(given["dividends"])
        self._exercise_times = _as_exercise_times(given["exercise_times"])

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
        rows[TOLERANCE] = tolerance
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


def _as_codes(labels: Labels, given: Any) -> Array | float:
    return float(labels[given]) if isinstance(given, str) else labels.encode(on_host(given))


def _as_numbers(name: str, given: Any) -> Array | float:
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


def _parse_numbers(values: NDArray[Any]) -> tuple[Floats, NDArray[np.object_]]:
    numbers, unreadable = np.full(len(values), np.nan), np.full(len(values), None)
    for index, value in enumerate(values.tolist()):
        try:
            numbers[index] = float(value)
        except (TypeError, ValueError, OverflowError):
            unreadable[index] = None if is_missing(value) else str(value)
    return numbers, unreadable


def as_schedule(name: str, given: Any) -> NDArray[Any] | None:
    return _as_dividends(given) if name == "dividends" else _as_exercise_times(given)


def _as_dividends(given: Any) -> Array:
    usage = "dividends must be (time, amount) pairs, as in [(0.25, 0.5)], or have the shape (..., n, 2)"
    if given is None:
        return np.empty((0, 2))
    pairs = _as_schedules(given, (0.0, 0.0), usage)
    if pairs.shape[-1:] == (0,):
        return pairs.reshape(*pairs.shape, 2)
    if pairs.shape[-1:] != (2,):
        raise ValueError(f"{usage}; got the shape {pairs.shape}")
    return pairs if pairs.ndim > 1 else pairs[None]


def _as_exercise_times(given: Any) -> Array | None:
    usage = "exercise_times must be years, in the shape (n,) or (..., n)"
    if given is None:
        return None
    times = _as_schedules(given, np.nan, usage)
    return times if times.ndim else times[None]


def _as_schedules(given: Any, padding: Any, usage: str) -> Array:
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
