"""The caller's arguments as arrays of one shape. They are converted a block at a time, so memory stays flat."""

import math
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpupricer.contracts import Array, Exercise, Floats, Ints, Kind
from gpupricer.result import is_on_device, on_host

NUMBERS = ("spot", "strike", "expiry", "volatility", "rate", "dividend_yield", "upper_strike", "payout")
# The trailing axes that belong to one contract.
OWN_AXES = {"dividends": 2, "exercise_times": 1}
MOST_DATES = 10_000
MISSING_LABEL = -1
_REQUIRED = ("kind", "spot", "strike", "expiry", "volatility", "rate")
_DEFAULTS = {
    "dividend_yield": 0.0, "dividends": None, "exercise": "american", "exercise_times": None,
    "upper_strike": None, "payout": 1.0,
}  # fmt: skip
_SLICE = 1 << 18
_SPELLINGS = {
    "kind": {name: code for code, name in enumerate(Kind.NAMES)} | {"c": Kind.CALL, "p": Kind.PUT},
    "exercise": {name: code for code, name in enumerate(Exercise.NAMES)},
}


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


class Labels(dict[object, int]):
    """The code of each spelling met so far. Unknown ones get negative codes, so that a message can quote them."""

    def __init__(self, term: str) -> None:
        self._spellings = _SPELLINGS[term]
        self._unknown: list[object] = []

    def __missing__(self, label: object) -> int:
        text = (label.decode(errors="replace") if isinstance(label, bytes) else str(label)).strip()
        if _is_missing(label):
            return MISSING_LABEL
        if (code := self._spellings.get(text.lower())) is None:
            self._unknown.append(text)
            code = MISSING_LABEL - len(self._unknown)
        self[label] = code
        return code

    def unknown(self, codes: Ints) -> NDArray[np.object_]:
        return np.array([None, *self._unknown], dtype=object)[np.maximum(MISSING_LABEL - codes, 0)]

    def encode(self, labels: Any) -> Ints:
        if isinstance(labels, str):
            return np.array(self[labels], dtype=np.int8)
        is_series = hasattr(labels, "iloc") and labels.ndim == 1
        labels = labels if is_series or isinstance(labels, np.ndarray) else np.array(labels, dtype=object)
        flat = labels.iloc if is_series else labels.reshape(-1)
        codes = np.empty(labels.size, dtype=np.int8)
        for start in range(0, labels.size, _SLICE):
            part = self._encode_slice(flat[start : start + _SLICE])
            if part.min() < np.iinfo(codes.dtype).min:
                codes = codes.astype(np.int32)
            codes[start : start + _SLICE] = part
        return codes.reshape(labels.shape)

    def _encode_slice(self, labels: Any) -> Ints:
        if not isinstance(labels, np.ndarray):
            positions, distinct = labels.factorize()
            return np.asarray(np.array([*map(self.__getitem__, distinct), MISSING_LABEL]).take(positions))
        with suppress(TypeError):  # pandas' NA cannot be compared
            # Two comparisons settle the usual array, several times faster than looking each label up.
            like_first = labels == labels[:1]
            other = like_first.argmin()
            if like_first[other] or (labels[~like_first] == labels[other : other + 1]).all():
                return np.where(like_first, self[labels[0]], self[labels[other]])
        return np.fromiter(map(self.__getitem__, labels.tolist()), np.int32, len(labels))


class Terms:
    """The terms of a batch, by the names that `price` gives them."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        if unknown := given.keys() - {*_DEFAULTS, *_REQUIRED, "price"}:
            raise TypeError(f"{min(unknown)!r} is not a term of a contract; see help(gpupricer.price)")
        if missing := [name for name in _REQUIRED if name not in given]:
            raise TypeError(f"the contract lacks {', '.join(missing)}; give each as a keyword")
        given = _DEFAULTS | dict(given)
        self.has_computed_yield = isinstance(given["dividend_yield"], Computed)
        self.on_device = any(map(is_on_device, given.values()))
        if self.on_device:
            given = {name: on_host(values) for name, values in given.items()}
        self.labels = {name: Labels(name) for name in _SPELLINGS}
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

    def placed(self, values: NDArray[Any]) -> Array:
        """Results go where the terms came from."""
        return sys.modules["cupy"].asarray(values) if self.on_device else values

    def block(self, start: int, stop: int) -> Block:
        row = np.arange(start, stop)
        kind, exercise = np.empty((2, len(row)), dtype=np.intp)
        kind[:], exercise[:] = (self._cut(self._arrays[name], row) for name in ("kind", "exercise"))
        numbers, unreadable = np.empty((len(NUMBERS), len(row))), {}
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


def _is_missing(value: object) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return value is None or type(value).__name__ == "NAType" or (isinstance(value, float) and math.isnan(value))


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
            unreadable[index] = None if _is_missing(value) else str(value)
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
        schedules = [np.asarray([] if _is_missing(row) else row, dtype=np.float64) for row in given]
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
