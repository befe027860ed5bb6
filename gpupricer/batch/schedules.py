"""Lists of pairs and of times, from the forms in which callers have them to arrays."""

import datetime as dt
from collections.abc import Mapping

import numpy as np

from gpupricer.arrays import Array, is_on_device
from gpupricer.batch.labels import is_missing
from gpupricer.model.terms import SCHEDULES

_DATED = np.timedelta64, np.datetime64, dt.timedelta, dt.date
_TIME_NAMES = "time", "times", "t", "when", "years", "date", "ex_date"
_NUMBER_NAMES = "amount", "amounts", "dividend", "dividends", "fraction", "deviation", "move", "value"


class _NotInYears(Exception):
    """numpy would take a date or a duration for its count of days or nanoseconds."""


def as_schedule(name: str, given: Array) -> Array:
    """With the axes of one contract's list last."""
    term = SCHEDULES[name]
    usage = f"{name} must be {term.wanted}"
    try:
        entries = _padded(given, term.padding)
    except _NotInYears:
        raise ValueError(
            f"{name} has a date or a duration; give years, such as days / 365, or use a chain function for dates"
        ) from None
    except (TypeError, ValueError):
        raise ValueError(usage) from None
    if term.axes == 2 and entries.shape[-1:] == (0,):
        return entries.reshape(*entries.shape, 2)
    if term.axes == 2 and entries.shape[-1:] != (2,):
        raise ValueError(f"{usage}; got the shape {entries.shape}")
    return entries if entries.ndim >= term.axes else entries[None]


def _padded(given: Array, padding: float | tuple[float, float]) -> Array:
    """An array as it is, or one list for each contract, of any lengths, padded into an array."""
    if (type(given) is np.ndarray or is_on_device(given)) and given.dtype.kind in "fiu":
        return given
    entry = np.shape(padding)
    is_listed = isinstance(given, list | tuple) or getattr(given, "dtype", None) == np.dtype(object)
    # Stacking each contract's Series, frame or masked array would lose its labels or its mask.
    if not (is_listed and any(map(_has_labels_or_mask, set(map(type, given))))):
        try:
            return _as_floats(given, bool(entry))
        except (TypeError, ValueError):
            pass
    schedules = [_as_floats([] if is_missing(row) else row, bool(entry)) for row in given]
    if entry and all(schedule.shape == entry for schedule in schedules):  # each is one pair
        return np.array(schedules)
    if any(schedule.size and schedule.shape[1:] != entry for schedule in schedules):
        raise ValueError
    padded = np.full((len(schedules), max(map(len, schedules)), *entry), padding)
    for row, schedule in zip(padded, schedules, strict=True):
        row[: len(schedule)] = schedule.reshape(-1, *entry)
    return padded


def _has_labels_or_mask(kind: type) -> bool:
    return hasattr(kind, "keys") or hasattr(kind, "columns") or issubclass(kind, np.ma.MaskedArray)


def _as_floats(given: Array, has_pairs: bool) -> Array:
    """What is masked is missing."""
    values = np.asarray(_by_labels(given) if has_pairs else given)
    if values.dtype.kind in "mM" or (
        values.dtype.kind == "O" and any(isinstance(each, _DATED) for each in values.flat)
    ):
        raise _NotInYears
    if values.dtype.kind == "c":
        raise TypeError
    values = values.astype(np.float64)
    return np.where(np.ma.getmaskarray(given), np.nan, values) if np.ma.isMA(given) else values


def _by_labels(given: Array) -> Array:
    """A frame by its columns' names, and a mapping or a Series of numbers by its times."""
    if hasattr(given, "columns") and len(names := list(getattr(given, "column_names", given.columns))) == 2:
        return list(zip(*(np.asarray(given[name]) for name in _time_first(names)), strict=True))
    is_series = hasattr(given, "iloc") and given.ndim == 1 and given.dtype.kind in "fiu"
    if not isinstance(given, Mapping) and not is_series:
        return given
    names = list(given.keys())
    if len(names) == 2 and all(str(name).lower() in (*_TIME_NAMES, *_NUMBER_NAMES) for name in names):
        return np.stack(
            np.broadcast_arrays(*(np.asarray(given[name], dtype=object) for name in _time_first(names))), -1
        )
    if is_series and names == list(range(len(names))):  # positions, and no times
        return given
    return list(given.items())


def _time_first(names: list[Array]) -> list[Array]:
    first, second = (str(name).lower() for name in names)
    return names[::-1] if first in _NUMBER_NAMES or second in _TIME_NAMES else names
