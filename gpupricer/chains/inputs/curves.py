"""Zero rates by tenor."""

import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.chains import ChainError
from gpupricer.chains.market.clock import DAYS_PER_YEAR
from gpupricer.chains.reading.cells.numbers import parse_number

CurveLike: TypeAlias = Mapping[Any, float | str]  # a key is years or a tenor; a checker would want just one type of key
_YEARS_IN = {"d": 1 / DAYS_PER_YEAR, "w": 7 / DAYS_PER_YEAR, "m": 1 / 12, "y": 1.0, "": 1.0}


def parse_curve(given: CurveLike) -> tuple[Floats, Floats]:
    """Tenors in years, ascending, and their zero rates. A tenor is a number of years, or text such as "3m"."""
    points = []
    for tenor, rate in given.items():
        match = re.fullmatch(r"(\d*\.?\d+) ?([dwmy]?)[a-z]*", str(tenor).strip().lower())
        value = parse_number(str(rate))
        if match is None or value is None or not abs(value) <= 1:
            raise ChainError(
                f"the rate curve has {tenor}: {rate}; give tenors such as 0.25 or '3m', and rates such as 0.05"
            )
        points.append((float(match[1]) * _YEARS_IN[match[2]], value))
    if not points:
        raise ChainError("the rate curve is empty; give a rate for at least one tenor")
    tenors, rates = np.array(sorted(points)).T
    return tenors, rates
