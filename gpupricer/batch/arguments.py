"""The caller's arguments as arrays of one shape. They are converted a block at a time, so memory stays flat."""

import math
import sys
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Array, ArrayModule, Floats, Objects, is_on_device, on_host
from gpupricer.batch.labels import Labels, is_missing
from gpupricer.batch.schedules import as_schedule
from gpupricer.engine.sheet import Sheet
from gpupricer.kernels.rows import QUOTE, ROW_OF, Layout
from gpupricer.model.curves import Curves, points_of
from gpupricer.model.payoffs import Kind
from gpupricer.model.terms import (
    FRACTIONS,
    LABELS,
    NUMBERS,
    PAID,
    REQUIRED,
    REQUIRED_TERMS,
    SCHEDULES,
    TERMS,
    Exercise,
    Unset,
    own_axes,
)

MOST_DATES = 10_000
_ROWS = ROW_OF | {"price": QUOTE}
_RARE = {name: term.default for name, term in TERMS.items() if term.is_rare}
_USUAL = {name: term.default for name, term in TERMS.items() if not term.is_rare}


class Block(NamedTuple):
    """Consecutive contracts, converted but not yet checked."""

    start: int
    sheet: Sheet
    unreadable: Mapping[str, Objects]  # by term: what was given where it is no number, else None


class Batch:
    """The terms of a batch, by the names that `price` gives them. A quoted batch has a `price` too."""

    def __init__(self, given: Mapping[str, object], *, is_quoted: bool = False) -> None:
        given, is_future = _with_underlying(_completed(given, is_quoted))
        self.is_quoted = is_quoted
        self.on_device = "cupy" in sys.modules and any(map(is_on_device, given.values()))
        self.xp: ArrayModule = sys.modules["cupy"] if self.on_device else np
        self.labels = {name: Labels(name) for name in LABELS if name in given}
        self._arrays: dict[str, Array] = {}
        self._lists: dict[str, Array] = {}
        for name, each in given.items():
            if type(each) is float and name in NUMBERS:  # it stays one, which is the quickest to fill a row with
                self._arrays[name] = each
            else:
                self._convert(name, each)
        yields = self._arrays["dividend_yield"]
        self.may_have_high_yield = "dividend_yield" in self._lists or not (type(yields) is float and yields <= 1)

        shapes, counts = {name: values.shape for name, values in self._arrays.items() if type(values) is not float}, {}
        for name, values in self._lists.items():
            shapes[name], counts[name] = values.shape[: -_axes(name)], values.shape[-_axes(name)]
        self.dates = sum(counts.values())
        if self.dates > MOST_DATES and (dates := sum(counts.get(name, 0) for name in SCHEDULES)) > MOST_DATES:
            raise ValueError(
                f"a contract has {dates:,} dividends, events and exercise dates; give at most {MOST_DATES:,}"
            )
        counts |= dict.fromkeys(self._arrays.keys() - _ROWS.keys(), 1)
        self.layout = Layout(
            **counts, lacks_exercise_times=int("exercise_times" not in counts), is_future=int(is_future)
        )
        self.shape = _common_shape(shapes)
        self.size = math.prod(self.shape)
        if is_future and any((self._lists[name][..., 1] != 0).any() for name in PAID if name in self._lists):
            raise ValueError("a forward already allows for the dividends; leave them out, or give the spot too")

    def _convert(self, name: str, given: object) -> None:
        if name in self.labels:
            self._arrays[name] = _as_codes(self.labels[name], given)
        elif name in SCHEDULES:
            if given is not None:
                self._lists[name] = as_schedule(name, given)
        elif isinstance(numbers := _as_numbers(name, given), Curves):
            self._arrays[name], self._lists[name] = 0.0, numbers.points
        else:
            self._arrays[name] = numbers

    def has_style(self, exercise: int) -> bool:
        return bool(np.any(self._arrays["exercise"] == exercise))

    @property
    def is_plain(self) -> bool:
        return (
            not self.dates
            and not self.layout.may_vary
            and bool(np.max(self._arrays["kind"], initial=Kind.CALL) <= Kind.PUT)
        )

    @property
    def is_european(self) -> bool:
        return bool(np.all(self._arrays["exercise"] == Exercise.EUROPEAN))

    def placed(self, values: Array) -> Array:
        """Results go where the terms came from."""
        return self.xp.asarray(values) if self.on_device else on_host(values)

    def block(self, start: int, stop: int, tolerance: float = np.nan, xp: ArrayModule = np) -> Block:
        """On the host or the device that `xp` stands for."""
        sheet = Sheet.blank(stop - start, self.layout, xp)
        rows, unreadable, is_local = sheet.rows, {}, xp is np and not self.on_device
        for name, values in self._arrays.items():
            row = _ROWS[name] if name in _ROWS else self.layout.start(name)
            if type(values) is float:
                rows[row] = values
            elif values.dtype.kind in "fiu":
                is_column = is_local and values.shape == (self.size,) == self.shape
                rows[row] = values[start:stop] if is_column else self._cut(values, start, stop, xp)
            else:
                numbers, unreadable[name] = _parse_numbers(
                    np.broadcast_to(self._cut(values, start, stop, np), sheet.size)
                )
                rows[row] = xp.asarray(numbers)
        rows[ROW_OF["tolerance"]] = tolerance
        for name, values in self._lists.items():
            first, own_shape = self.layout.start(name), values.shape[-_axes(name) :]
            if width := math.prod(own_shape):
                entries = self._cut(values, start, stop, xp, len(own_shape)).reshape(-1, *own_shape).T
                rows[first : first + width] = entries.reshape(width, -1)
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


def terms_among(arguments: Mapping[str, object], entry_point: Callable[..., object]) -> dict[str, Array]:
    """Those that the caller of an entry point gave."""
    defaults = entry_point.__kwdefaults__ or {}
    return {
        name: given for name, given in arguments.items() if given is not defaults.get(name, REQUIRED) and name in TERMS
    }


def _completed(given: Mapping[str, object], is_quoted: bool) -> dict[str, object]:
    """With the defaults of the usual terms, and without the rare terms that are at theirs."""
    if unknown := [name for name in given if name not in TERMS and not (is_quoted and name == "price")]:
        raise TypeError(f"{min(unknown)!r} is not a term of a contract; see help(gpupricer.price)")
    if missing := [name for name in REQUIRED_TERMS if name not in given]:
        raise TypeError(f"the contract lacks {', '.join(missing)}; give each as a keyword")
    terms = {**_USUAL, **given}
    for name in given.keys() & _RARE.keys():
        if given[name] is None or (isinstance(given[name], str | float | int) and given[name] == _RARE[name]):
            del terms[name]
    return terms


def _with_underlying(given: dict[str, object]) -> tuple[dict[str, object], bool]:
    """A forward without a spot is a spot whose yield is the rate. Also says whether that is so."""
    if "forward" in given and not isinstance(given["dividend_yield"], Unset):
        raise ValueError("forward and dividend_yield each set the drift; give only one of them")
    if given["spot"] is not None or "forward" not in given:
        return given, False
    forward = given.pop("forward")
    return given | {"spot": forward, "dividend_yield": given["rate"]}, True


def _axes(name: str) -> int:
    """Of a list or a curve."""
    return own_axes(name) or 2


def _as_codes(labels: Labels, given: Array) -> Array | float:
    return float(labels[given]) if isinstance(given, str) else labels.encode(on_host(given))


def _as_numbers(name: str, given: Array) -> Array | float | Curves:
    if type(given) is np.ndarray and given.dtype.kind == "f":
        return given
    if given is None or type(given) in (float, Unset) or (type(given) is int and abs(given) < 1e300):
        return np.nan if given is None else float(given)
    if name in FRACTIONS and isinstance(given, Mapping | Curves):
        return given if isinstance(given, Curves) else Curves(points_of(name, given))
    if hasattr(given, "iloc") and given.ndim == 1 and given.dtype == np.float64:
        return given.to_numpy()  # several times as fast as asking numpy
    if isinstance(given, np.ma.MaskedArray):
        given = np.where(np.ma.getmaskarray(given), np.nan, given.data)
    try:
        values = given if is_on_device(given) else np.asarray(given)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths; give a number or a rectangular array") from None
    if values.dtype.kind not in "fiuOUST":
        unit = " of years, such as days / 365" if name == "expiry" else ""
        raise ValueError(f"{name} has the type {values.dtype}; give a real number{unit}")
    if name in FRACTIONS and values.dtype.kind == "O" and any(isinstance(each, Mapping) for each in values.flat):
        return _curve_for_each(name, values)
    return values


def _curve_for_each(name: str, values: Array) -> Curves:
    """A number among them is a flat curve."""
    distinct = {id(each): each for each in values.flat}
    places = {key: place for place, key in enumerate(distinct)}
    curves = [points_of(name, each if isinstance(each, Mapping) else {1: each}) for each in distinct.values()]
    return Curves(Curves.of(curves).points[np.reshape([places[id(each)] for each in values.flat], values.shape)])


def _parse_numbers(values: Objects) -> tuple[Floats, Objects]:
    numbers, unreadable = np.full(len(values), np.nan), np.full(len(values), None)
    for index, value in enumerate(values.tolist()):
        try:
            numbers[index] = float(str(value) if isinstance(value, np.timedelta64 | np.datetime64) else value)
        except (TypeError, ValueError, OverflowError):
            unreadable[index] = None if is_missing(value) else str(value)
    return numbers, unreadable


def _common_shape(shapes: Mapping[str, tuple[int, ...]]) -> tuple[int, ...]:
    distinct = set(shapes.values()) - {()}
    try:
        return max(distinct, default=()) if len(distinct) < 2 else np.broadcast_shapes(*distinct)
    except ValueError:
        listed = ", ".join(f"{name} has the shape {shape}" for name, shape in shapes.items() if shape)
        remedy = "give each term one value, or one for every contract"
        raise ValueError(f"the terms do not broadcast: {listed}; {remedy}") from None
