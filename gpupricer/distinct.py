"""A column with few values, such as dates or symbols."""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from gpupricer.arrays import Array, Floats, Ints

Value = TypeVar("Value")
Other = TypeVar("Other")


class Distinct(NamedTuple, Generic[Value]):
    """A column with few values, so that each is worked on once."""

    places: Ints
    values: Sequence[Value]

    def map(self, function: Callable[[Value], Other]) -> "Distinct[Other]":
        return Distinct(self.places, list(map(function, self.values)))

    def beside(self, other: "Distinct[Other]") -> "Distinct[tuple[Value, Other]]":
        if len(other.values) == 1:
            return self.map(lambda value: (value, other.values[0]))
        codes = self.places * len(other.values) + other.places
        if len(self.values) * len(other.values) < len(codes):  # then counting is faster than hashing
            is_used = np.bincount(codes) > 0
            places, keys = (np.cumsum(is_used) - 1).take(codes), np.flatnonzero(is_used)
        else:
            places, keys = pd.factorize(codes)
        pairs = zip(*(each.tolist() for each in np.divmod(keys, len(other.values))), strict=True)
        return Distinct(places, [(self.values[mine], other.values[theirs]) for mine, theirs in pairs])

    def at(self, row: int) -> Value:
        return self.values[int(self.places[row])]

    def by_row(self, dtype: object = None) -> Array:
        return np.array(self.values, dtype=dtype).take(self.places)  # type: ignore[call-overload]


def distinct_in(given: Array, rows: int) -> Distinct[object]:
    """Of a column or of one value. What is missing is None."""
    if not np.ndim(given):
        return Distinct(np.zeros(rows, dtype=np.intp), [given])
    column = given if isinstance(given, pd.Series) else pd.Series(given)
    if len(column) == 1:  # which is quicker to look at than to factorize
        cells = column.tolist()
        return Distinct(np.zeros(1, dtype=np.intp), [None] if pd.isna(cells[0]) is True else [*cells, None])
    places, values = pd.factorize(column)
    return Distinct(np.where(places < 0, len(values), places), [*values, None])


def distinct_values(values: Floats) -> tuple[Floats, Ints]:
    """In order, with the place of each value among them."""
    if len(values) == 1:  # for which sorting would take longer than the work that it saves
        return values, np.zeros(1, dtype=np.intp)
    return np.unique(values, return_inverse=True)


def distinct_rows(array: Floats, own_axes: int, count: int) -> Distinct[Floats]:
    """Of an array for all the rows, or with a leading axis of them."""
    if array.ndim <= own_axes:
        return Distinct(np.zeros(count, dtype=np.intp), [np.atleast_1d(array)])
    values, places = np.unique(array, axis=0, return_inverse=True)
    return Distinct(np.broadcast_to(places.ravel(), count), list(values))
