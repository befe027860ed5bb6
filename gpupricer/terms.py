"""The caller's arguments as arrays of one shape. They are converted a block at a time, so memory stays flat."""

import math
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpupricer.contracts import Array, Floats, Ints, Kind
from gpupricer.labels import SPELLINGS, Labels, is_missing
from gpupricer.result import is_on_device, on_host

NUMBERS = ("spot", "strike", "expiry", "volatility", "rate", "dividend_yield", "upper_strike", "payout")
# The trailing axes that belong to one contract.
OWN_AXES = {"dividends": 2, "exercise_times": 1}
MOST_DATES = 10_000
_REQUIRED = ("kind", "spot", "strike", "expiry", "volatility", "rate")
_DEFAULTS = {
    "dividend_yield": 0.0, "dividends": None, "exercise": "american", "exercise_times": None,
    "upper_strike": None, "payout": 1.0,
}  # fmt: skip


class Block(NamedTuple):
    """Consecutive contracts, converted but not yet checked."""

    row: Ints
    kind: Ints
    exercise: Ints
    numbers: Floats  # (NUMBERS, contracts)
    dividends: Floats  # (contracts, dates, 2)
    exercise_times: Floats | None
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
        given = _DEFAULTS | dict(given)
        self.has_computed_yield = isinstance(given["dividend_yield"], Computed)
        self.on_device = any(map(is_on_device, given.values()))
        if self.on_device:
            given = {name: on_host(values) for name, values in given.items()}
        self.labels = {name: Labels(name) for name in SPELLINGS}
        self._arrays = {name: labels.encode(given[name]) for name, labels in self.labels.items()}
        self._arrays |= {name: _as_numbers(name, given[name]) for name in (*NUMBERS, "price") if name in given}
        self._dividends = _as_dividends(given["dividends"])
        self._exercise_times = _as_exercise_times(given["exercise_times"])

        shapes = {name: values.shape for name, values in self._arrays.items()}
        shapes["dividends"] = self._dividends.shape[:-2]
        self.dates = self._dividends.shape[-2]
        if self._exercise_times is not None:
            shapes["exercise_times"] = self._exercise_times.shape[:-1]
            self.dates += self._exercise_times.shape[-1]
        if self.dates > MOST_DATES:
            raise ValueError(f"a contract has {self.dates:,} dividend and exercise dates; give at most {MOST_DATES:,}")
        self.shape = _common_shape(shapes)
        self.size = math.prod(self.shape)

    @property
    def is_plain(self) -> bool:
        return not self.dates and bool(self._arrays["kind"].max(initial=Kind.CALL) <= Kind.PUT)

    def placed(self, values: NDArray[Any]) -> Array:
        """Results go where the terms came from."""
        return sys.modules["cupy"].asarray(values) if self.on_device else values

    def block(self, start: int, stop: int) -> Block:
        row = np.arange(start, stop)
        kind, exercise = np.empty((2, len(row)), dtype=np.intp)
        kind[:], exercise[:] = (self._cut(self._arrays[name], row) for name in ("kind", "exercise"))
        numbers = np.empty((len(NUMBERS), len(row)))
        unreadable = {}
        for index, name in enumerate(NUMBERS):
            values = self._cut(self._arrays[name], row)
            if values.dtype.kind in "fiu":
                numbers[index] = values
            else:
                numbers[index], unreadable[name] = _parse_numbers(np.broadcast_to(values, row.shape))
        dividends = np.empty((len(row), *self._dividends.shape[-2:]))
        dividends[:] = self._cut(self._dividends, row, own_axes=2)
        exercise_times = None
        if self._exercise_times is not None:
            exercise_times = np.empty((len(row), self._exercise_times.shape[-1]))
            exercise_times[:] = self._cut(self._exercise_times, row, own_axes=1)
        return Block(row, kind, exercise, numbers, dividends, exercise_times, unreadable)

    def quotes(self, row: Ints) -> Floats:
        """The prices given for these contracts, which are in ascending order. Text that is no number is NaN."""
        span = np.arange(row[0], row[-1] + 1)
        values = np.broadcast_to(self._cut(self._arrays["price"], span), span.shape)[row - row[0]]
        return values.astype(np.float64) if values.dtype.kind in "fiu" else _parse_numbers(values)[0]

    def _cut(self, values: NDArray[Any], row: Ints, own_axes: int = 0) -> NDArray[Any]:
        """The values of the consecutive contracts `row`, or the one value that they share."""
        if values.ndim == own_axes:
            return values
        shape = self.shape + values.shape[values.ndim - own_axes :]
        if values.shape != shape:
            values = np.broadcast_to(values, shape)
        return values[row[0] : row[-1] + 1] if len(self.shape) == 1 else values[np.unravel_index(row, self.shape)]


def _as_numbers(name: str, given: Any) -> NDArray[Any]:
    if isinstance(given, np.ma.MaskedArray):
        given = np.where(np.ma.getmaskarray(given), np.nan, given.data)
    try:
        values = np.asarray(np.nan if given is None else given)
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


def _as_dividends(given: Any) -> NDArray[Any]:
    usage = "dividends must be (time, amount) pairs, as in [(0.25, 0.5)], or have the shape (..., n, 2)"
    if given is None:
        return np.empty((0, 2))
    pairs = _as_schedules(given, (0.0, 0.0), usage)
    if pairs.shape[-1:] == (0,):
        return pairs.reshape(*pairs.shape, 2)
    if pairs.shape[-1:] != (2,):
        raise ValueError(f"{usage}; got the shape {pairs.shape}")
    return np.atleast_2d(pairs)


def _as_exercise_times(given: Any) -> NDArray[Any] | None:
    usage = "exercise_times must be years, in the shape (n,) or (..., n)"
    return None if given is None else np.atleast_1d(_as_schedules(given, np.nan, usage))


def _as_schedules(given: Any, padding: Any, usage: str) -> NDArray[Any]:
    """An array as it is, or one list for each contract, of any lengths, padded into an array."""
    if isinstance(given, np.ndarray) and given.dtype.kind in "fiu":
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
    try:
        return np.broadcast_shapes(*set(shapes.values()))
    except ValueError:
        listed = ", ".join(f"{name} has the shape {shape}" for name, shape in shapes.items() if shape)
        remedy = "give each term one value, or one for every contract"
        raise ValueError(f"the terms do not broadcast: {listed}; {remedy}") from None
