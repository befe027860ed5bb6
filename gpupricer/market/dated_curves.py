"""Curves whose points may be dates, and which may differ from row to row."""

import datetime as dt
from collections.abc import Callable, Mapping

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.distinct import Distinct
from gpupricer.errors import ChainError
from gpupricer.market.clock import Clock
from gpupricer.market.listings import CLOSE
from gpupricer.model.curves import Curves, points_of, years_in
from gpupricer.model.terms import CurveLike
from gpupricer.text.dates import MOST_YEARS, is_day_first, parse_moment


def is_curve(given: Mapping[object, object]) -> bool:
    """Or else it is a mapping by symbol."""
    if any(isinstance(value, Mapping | list | tuple) for value in given.values()):
        return False
    return not given or any(years_in(key) is not None or _date_in(key) for key in given)


def require_sound(name: str, curve: CurveLike) -> None:
    """One with dates can only be checked against each quote's."""
    if not any(map(_date_in, curve)):
        _points(name, curve)


def curves_for_rows(name: str, given: Distinct[CurveLike | float], clock: Callable[[], Clock]) -> Curves | Floats:
    """A date counts to its close, as an expiration does. One that has passed is left out."""
    if not any(isinstance(each, Mapping) for each in given.values):
        return np.asarray(given.by_row(np.float64))
    dates = given.map(lambda each: list(map(_date_in, each)) if isinstance(each, Mapping) else [])
    if not any(map(any, dates.values)):
        points = Curves.of([_points(name, each) for each in given.values]).points
        return Curves(points[0] if len(points) == 1 else points[given.places])
    longest = max(map(len, dates.values))
    years = clock().years_to(dates.map(lambda each: [*each, *[None] * (longest - len(each))]), CLOSE)
    keys = np.column_stack([given.places, np.nan_to_num(years)])
    _, firsts, places = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    curves = [_points(name, _undated(given.values[given.places[row]], years[row])) for row in firsts]
    return Curves(Curves.of(curves).points[places.ravel()])


def _undated(curve: CurveLike | float, years: Floats) -> CurveLike | float:
    if not isinstance(curve, Mapping):
        return curve
    points = [
        (_Dated(time, key) if _date_in(key) else key, curve[key]) for key, time in zip(curve, years, strict=False)
    ]
    return {key: value for key, value in points if not isinstance(key, _Dated) or key > 0} or np.nan


class _Dated(float):
    """Years that a message names by their date. Two of them differ, so that a time given twice is noticed."""

    text: str

    def __new__(cls, years: float, date: object) -> "_Dated":
        made = super().__new__(cls, years)
        made.text = str(date)
        return made

    def __str__(self) -> str:
        return self.text

    def __eq__(self, other: object) -> bool:
        return self is other

    __hash__ = float.__hash__


def _points(name: str, curve: CurveLike | float) -> Floats:
    if not isinstance(curve, Mapping):
        return np.array([[1.0, curve]])
    try:
        return points_of(name, curve)
    except ValueError as error:
        raise ChainError(str(error)) from None


def _date_in(key: object) -> dt.datetime | None:
    years = years_in(key)
    return None if years is not None and years <= MOST_YEARS else parse_moment(str(key), is_day_first([str(key)]))
