"""The normal distribution, from the primitives. Every backend runs the same polynomial, so they agree in the tails.

N(-x) is the density φ(x) times Mills's ratio, which is a polynomial in (x - 4) / (x + 4) over x + 4. That change of
variable is from Shepherd and Laframboise (1981).
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, reduce

import numpy as np

from gpupricer.lanes.duals import Dual, value_of
from gpupricer.lanes.primitives import exp, larger, where
from gpupricer.lanes.values import Real

_LOG_DENSITY_AT_0 = -math.log(2 * math.pi) / 2
_TAIL_SCALE = 4.0
# The degree of the polynomial, and how far it is fitted. Beyond 22 the density that it multiplies is below 1e-100.
_EXACT, _ROUGH = (24, math.inf), (13, 22.0)


def density(x: Real, log_factor: Real = 0.0, *, rough: bool = False) -> Real:
    """φ(x)·exp(log_factor)."""
    if isinstance(x, Dual):
        exponent = x.chained(0.0, -x.value) + log_factor
        value = density(x.value, value_of(log_factor), rough=rough)
        return exponent.chained(value, value)
    return exp((log_factor + _LOG_DENSITY_AT_0) - 0.5 * x * x, rough=rough)


def scaled_cdf(x: Real, scaled_density: Real, scale: Real, log_scale: Real = 0.0, *, rough: bool = False) -> Real:
    """scale·N(x), given scale·φ(x). Of `scale` only the value is used, and of `log_scale` only the slopes."""
    if isinstance(x, Dual):
        inner_density = value_of(scaled_density)
        value = scaled_cdf(x.value, inner_density, value_of(scale), value_of(log_scale), rough=rough)
        found = x.chained(value, inner_density)
        return found + log_scale.chained(0.0, value) if isinstance(log_scale, Dual) else found
    tail = scaled_density * mills_ratio(abs(x), rough=rough)
    return where(x > 0.0, scale - tail, tail)


def mills_ratio(x: Real, *, rough: bool = False) -> Real:
    """N(-x) / φ(x) for x ≥ 0, to rounding; or if `rough`, to 1e-10 up to 22."""
    if isinstance(x, Dual):
        ratio = mills_ratio(x.value, rough=rough)
        return x.chained(ratio, x.value * ratio - 1.0)
    degree, end = _ROUGH if rough else _EXACT
    inverse = 1.0 / (x + _TAIL_SCALE)
    inverse = larger(inverse, 1 / (end + _TAIL_SCALE)) if rough else inverse
    return inverse * polynomial(1.0 - 2 * _TAIL_SCALE * inverse, _tail_polynomial(degree, end))


def polynomial(x: Real, coefficients: Sequence[float]) -> Real:
    """Σ coefficients[k]·x^k, as two of Horner's chains in x², which halves the latency."""
    square = x * x
    even, odd = _horner(square, coefficients[0::2]), _horner(square, coefficients[1::2])
    return odd * x + even


def _horner(x: Real, coefficients: Sequence[float]) -> Real:
    total: Real = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def fitted(function: Callable[[float], Real], lowest: float, highest: float, degree: int) -> tuple[float, ...]:
    """The polynomial through the function's values at Chebyshev's nodes."""
    nodes = lowest + (highest - lowest) * (1 + np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))) / 2
    # The matrix is ill-conditioned, but elimination leaves a small residual, and that is all that counts here.
    return tuple(
        np.linalg.solve(np.vander(nodes, increasing=True), np.array([function(node) for node in nodes])).tolist()
    )


@cache
def _tail_polynomial(degree: int, end: float) -> tuple[float, ...]:
    """(x + scale)·N(-x)/φ(x) is smooth in u = (x - scale) / (x + scale), all the way to infinity."""

    def scaled_ratio(u: float) -> float:
        x = float(_TAIL_SCALE * (1 + u) / (1 - u))
        if x < 2:
            return (x + _TAIL_SCALE) * math.erfc(x / math.sqrt(2)) * math.exp(x * x / 2) * math.sqrt(math.pi / 2)
        return (x + _TAIL_SCALE) / reduce(lambda rest, k: x + k / rest, range(150, 0, -1), x)  # Laplace's fraction

    return fitted(scaled_ratio, -1, 1 - 2 * _TAIL_SCALE / (end + _TAIL_SCALE), degree)
