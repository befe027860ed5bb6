"""exp, log and the normal distribution on packs, as polynomials that inline. Relative errors are below 1e-10."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from gpupricer.backends.simd.compiler import inlined
from gpupricer.backends.simd.pack import Pack, larger, polynomial, shift_bits, smaller


def _fitted(function: Callable[[float], float], lowest: float, highest: float, degree: int) -> tuple[float, ...]:
    series = Chebyshev.interpolate(np.vectorize(function), degree, domain=[lowest, highest])
    return tuple(series.convert(kind=Polynomial).coef.real.tolist())


def _scaled_tail(u: float) -> float:
    x = _TAIL_SCALE * (1 + u) / (1 - u)
    return (x + _TAIL_SCALE) * math.erfc(x / math.sqrt(2)) * math.exp(x * x / 2) * math.sqrt(math.pi / 2)


_LOG_2 = math.log(2)
_MANTISSA_BITS = 52
_DROP_MANTISSA = -52
_BIAS = 1023
# Adding this to a small number rounds it to an integer, which then stands in the low bits.
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS
_ROUNDER_BITS, _ROOT_HALF_BITS, _ONE_BITS = np.array([_ROUNDER, math.sqrt(0.5), 1.0]).view(np.int64).tolist()
# Smaller results would make subnormal products, which are very slow.
_LEAST_EXPONENT = -230.0
_TAIL_SCALE, _TAIL_END = 4.0, 22.0
_EXP = _fitted(math.exp, -_LOG_2 / 2, _LOG_2 / 2, 8)
_ATANH = _fitted(lambda square: 2 * math.atanh(square**0.5) / square**0.5, 0, 0.0295, 6)
_TAIL = _fitted(_scaled_tail, -1, (_TAIL_END - _TAIL_SCALE) / (_TAIL_END + _TAIL_SCALE), 13)
LOG_DENSITY_AT_0 = -math.log(2 * math.pi) / 2


@inlined
def exp(x: Pack) -> Pack:
    """For x below 700."""
    x = larger(_LEAST_EXPONENT, x)
    rounded = x * (1 / _LOG_2) + _ROUNDER
    return polynomial(x - (rounded - _ROUNDER) * _LOG_2, _EXP) * shift_bits(rounded, _BIAS, _MANTISSA_BITS)


@inlined
def log(x: Pack) -> Pack:
    """For x between 1e-300 and 1e300. With x = m·2^k and m near 1, ln m = 2·atanh((m - 1) / (m + 1))."""
    biased = shift_bits(x, _ONE_BITS - _ROOT_HALF_BITS, _DROP_MANTISSA)
    power = shift_bits(biased, 0, _MANTISSA_BITS)
    exponent = shift_bits(biased, _ROUNDER_BITS - _BIAS, 0) - _ROUNDER
    ratio = (x - power) / (x + power)
    return exponent * _LOG_2 + ratio * polynomial(ratio * ratio, _ATANH)


@inlined
def mills_ratio(x: Pack) -> Pack:
    """N(-|x|) / φ(x). It is held constant from where φ underflows."""
    inverse = 1.0 / (smaller(_TAIL_END, abs(x)) + _TAIL_SCALE)
    return inverse * polynomial(1.0 - 2 * _TAIL_SCALE * inverse, _TAIL)
