"""exp and log on packs, as polynomials that inline."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from gpupricer.lanes import Real, larger, polynomial, smaller, where
from gpupricer.lanes.functions import fitted
from gpupricer.lanes.symbols import Form, as_symbol, operate

_LOG_2 = math.log(2)
# ln 2 in two parts, of which the first has so few bits that its multiples are exact.
_LOG_2_HIGH, _LOG_2_LOW = 0.693145751953125, 1.4286068203094173e-06
_MANTISSA_BITS, _BIAS = 52, 1023
# Adding this to a small number rounds it to an integer, which then stands in the low bits.
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS
_ROUNDER_BITS, _ROOT_HALF_BITS, _ONE_BITS = np.array([_ROUNDER, math.sqrt(0.5), 1.0]).view(np.int64).tolist()
_LEAST_NORMAL, _LEAST_EXPONENT, _MOST_EXPONENT = 2.0**-1022, -708.0, 709.4
# A rough result stays so far above the subnormal numbers, which are very slow, that its products do too.
_LEAST_ROUGH_EXPONENT = -230.0


@cache
def _exp_series(rough: bool) -> tuple[float, ...]:
    return fitted(math.exp, -_LOG_2 / 2, _LOG_2 / 2, 8) if rough else tuple(1 / math.factorial(k) for k in range(13))


@cache
def _atanh_series(rough: bool) -> tuple[float, ...]:
    """Of 2·atanh(s) / s, in s²."""
    exact = tuple(2 / (2 * k + 1) for k in range(10))
    return fitted(lambda square: polynomial(square, exact), 0, 0.0295, 5) if rough else exact


def _shift_bits(x: Real, offset: int, places: int) -> Real:
    """Takes each lane's bits as an integer, adds `offset`, and shifts left by `places`, or right if negative."""
    return operate(
        "shift bits", Form.REAL, as_symbol(x, Form.REAL), as_symbol(offset, Form.INDEX), as_symbol(places, Form.INDEX)
    )


def _exp(x: Real, rough: bool) -> Real:
    inside = larger(_LEAST_ROUGH_EXPONENT, x) if rough else x
    rounded = inside * (1 / _LOG_2) + _ROUNDER
    octaves = rounded - _ROUNDER
    rest = inside - octaves * _LOG_2 if rough else inside - octaves * _LOG_2_HIGH - octaves * _LOG_2_LOW
    power = polynomial(rest, _exp_series(rough)) * _shift_bits(rounded, _BIAS, _MANTISSA_BITS)
    return power if rough else where(x < _LEAST_EXPONENT, 0.0, where(x > _MOST_EXPONENT, math.inf, power))


def _log(x: Real, rough: bool) -> Real:
    """With x = m·2^k and m near 1, ln m = 2·atanh((m - 1) / (m + 1)). A subnormal x counts as the least normal one."""
    inside = x if rough else smaller(2.0**1022, larger(_LEAST_NORMAL, x))
    biased = _shift_bits(inside, _ONE_BITS - _ROOT_HALF_BITS, -_MANTISSA_BITS)
    power = _shift_bits(biased, 0, _MANTISSA_BITS)
    octaves = _shift_bits(biased, _ROUNDER_BITS - _BIAS, 0) - _ROUNDER
    ratio = (inside - power) / (inside + power)
    found = octaves * _LOG_2 + ratio * polynomial(ratio * ratio, _atanh_series(rough))
    return found if rough else where(x > 0.0, where(x < math.inf, found, x), where(x == 0.0, -math.inf, math.nan))


FUNCTIONS: dict[str, Callable[[Real], Real]] = {
    "exp": partial(_exp, rough=False),
    "log": partial(_log, rough=False),
    "rough exp": partial(_exp, rough=True),
    "rough log": partial(_log, rough=True),
}
