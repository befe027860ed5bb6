"""A rate, a yield or a volatility that is given for several times."""

import numbers
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.model.terms import FRACTIONS, CurveLike

MOST_POINTS = 256
DAYS_PER_YEAR = 365
_UNITS = {"d|days?": 1 / DAYS_PER_YEAR, "w|wks?|weeks?": 7 / DAYS_PER_YEAR, "m|mos?|mths?|months?": 1 / 12}
_UNITS["|y|yrs?|years?"] = 1.0
_ROUNDING = 1e-12


class Curves(NamedTuple):
    """Checked points, ascending in time. A shorter curve repeats its last."""

    points: Floats  # (..., points, 2)

    @staticmethod
    def of(curves: Sequence[Floats]) -> "Curves":
        longest = max(map(len, curves), default=1)
        padded = [curve[np.minimum(np.arange(longest), len(curve) - 1)] for curve in curves]
        return Curves(np.reshape(padded, (-1, longest, 2)))


def points_of(name: str, curve: CurveLike) -> Floats:
    """Its (time, value) pairs in order. An error names the point at fault."""
    if not 0 < len(curve) <= MOST_POINTS:
        size = f"has {len(curve):,} points" if curve else "is empty"
        raise ValueError(f"the {name} curve {size}; give from 1 to {MOST_POINTS} points, as in {{'3m': 0.05, 2: 0.04}}")
    points = sorted((_point(name, *each) for each in curve.items()), key=lambda point: point.time)
    for earlier, later in pairwise(points):
        if later.time - earlier.time <= _ROUNDING:
            raise ValueError(f"the {name} curve has one time twice, in {earlier.text} and {later.text}; keep only one")
        least = earlier.value * (earlier.time / later.time) ** 0.5
        if name == "volatility" and later.value < least * (1 - _ROUNDING):
            raise ValueError(
                f"the volatility curve implies a negative variance from {earlier.text} to {later.text}; "
                f"give at least {np.ceil(least * 1e4) / 1e4:g} there"
            )
    return np.array([point[:2] for point in points])


def years_in(tenor: object) -> float | None:
    """Of a number, or of text such as "3m"."""
    if isinstance(tenor, numbers.Real) and not isinstance(tenor, np.timedelta64):
        return float(tenor)
    for spellings, years in _UNITS.items():
        if match := re.fullmatch(rf"(\d*\.?\d+) ?({spellings})", str(tenor).strip().lower()):
            return float(match[1]) * years
    return None


class _CurvePoint(NamedTuple):
    time: float
    value: float
    text: str


def _point(name: str, tenor: object, value: object) -> _CurvePoint:
    text, time, term = f"{tenor}: {value}", years_in(tenor), FRACTIONS[name]
    # A volatility at the time 0 would count for nothing.
    if time is None or not 0 <= time < np.inf or (time == 0 and name == "volatility"):
        raise ValueError(f"the {name} curve has {text}; give positive years such as 0.25, or a tenor such as '3m'")
    try:
        number = float(re.sub(r"\s*%\s*$", "e-2", str(value)))
    except ValueError:
        number = np.nan
    if not term.lowest <= number <= term.highest:
        raise ValueError(f"the {name} curve has {text}; give {term.wanted}")
    return _CurvePoint(time, number, text)
