"""The Black–Scholes–Merton operator as a tridiagonal matrix.

Apart from the textbook's one-sided stencils, every row is exact for V = 1 and for V = S. So put–call parity holds in
space, a call's growth costs no accuracy, and the grid can stop where the value becomes linear.
"""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Array, ArrayModule, Floats
from gpupricer.methods.grids.axis import Axis
from gpupricer.model.contracts import Contracts

STENCILS = ("monotone", "central", "forward", "backward")


class _Neighbours(NamedTuple):
    """Of each inner node: their distance in the coordinate, and the relative change of the spot on going there."""

    gap_behind: Array
    gap_ahead: Array
    behind: Array
    ahead: Array


def operator_on(axis: Axis, contracts: Contracts, stencil: str, implicit_step: Floats, xp: ArrayModule) -> Array:
    """The three diagonals, in the layout of `GridPlan.operator`. `stencil` is one of STENCILS, or "heat"."""
    # Across each cell: the relative change of the spot going forwards and going back, and the like in the coordinate.
    if axis.is_log:
        if axis.is_uniform:
            gaps = xp.asarray(np.repeat(axis.spacing, 2, axis=0))
        else:
            gaps = xp.diff(axis.positions(xp), axis=0)
        ahead, behind = xp.expm1(gaps), xp.expm1(-gaps)
        gap_behind, gap_ahead = gaps[:-1], gaps[1:]
    else:
        spots = axis.spots_at(axis.positions(xp), xp)
        gaps = xp.diff(spots, axis=0)
        ahead, behind = gaps / spots[:-1], -gaps / spots[1:]
        gap_behind, gap_ahead = -behind[:-1], ahead[1:]

    terms = np.array([contracts.volatility**2, contracts.rate, contracts.dividend_yield, implicit_step])
    variance, rate, dividend_yield, step = xp.asarray(terms)
    carry = rate - dividend_yield
    operator = xp.zeros((3, len(gaps) + 1, contracts.size))
    lower, main, upper = operator
    drift = carry - variance / 2 if axis.is_log else carry
    neighbours = _Neighbours(gap_behind, gap_ahead, behind[:-1], ahead[1:])
    lower[1:-1], upper[1:-1] = _inner_weights(variance, carry, drift, neighbours, stencil, xp)
    main[1:-1] = -lower[1:-1] - upper[1:-1] - rate
    main[0], upper[0] = _edge_weights(rate, dividend_yield, ahead[0], step, xp)
    main[-1], lower[-1] = _edge_weights(rate, dividend_yield, behind[-1], step, xp)
    return operator


def _inner_weights(
    variance: Array, carry: Array, drift: Array, neighbours: _Neighbours, stencil: str, xp: ArrayModule
) -> tuple[Array, Array]:
    """The two neighbours' weights, given the coordinate's drift. V = S needs lower·behind + upper·ahead = carry."""
    gap_behind, gap_ahead, behind, ahead = neighbours
    span = gap_behind + gap_ahead
    lower, upper = variance / (gap_behind * span), variance / (gap_ahead * span)
    if stencil == "heat":
        # u = exp(αx + βτ)V obeys the heat equation. Its second difference, written in V, tilts the two weights by
        # exp(±αh); α and β are those that keep V = 1 and V = S exact.
        rising = xp.where(ahead > 0, upper * ahead, lower * behind)
        falling = xp.where(ahead > 0, lower * behind, upper * ahead)
        root = xp.sqrt(carry * carry - 4 * rising * falling)
        tilt = xp.where(carry > 0, (root + carry) / (2 * rising), -2 * falling / (root - carry))
        tilt = xp.where(ahead > 0, tilt, 1 / tilt)
        return lower / tilt, upper * tilt
    if stencil in ("forward", "backward"):
        looks_ahead = (ahead > 0) == (stencil == "forward")
        return lower - ~looks_ahead * drift / gap_behind, upper + looks_ahead * drift / gap_ahead
    drift = carry - lower * behind - upper * ahead  # the same to second order, and exact for V = S
    slope = drift / (gap_behind**2 * ahead - gap_ahead**2 * behind)
    lower = lower - slope * gap_ahead**2
    upper = upper + slope * gap_behind**2
    if stencil == "central":
        return lower, upper
    # A one-sided difference diffuses more than the model wherever it is needed, so it gets no second difference.
    return (
        xp.where(upper < 0, carry / behind, xp.maximum(lower, 0.0)),
        xp.where(lower < 0, carry / ahead, xp.maximum(upper, 0.0)),
    )


def _edge_weights(rate: Array, dividend_yield: Array, inward: Array, step: Array, xp: ArrayModule) -> tuple[Array, ...]:
    """Weights of an edge node and its neighbour for V_SS = 0, which at S = 0 is V_t = rV.

    A drift out of the grid makes the neighbour's weight negative. It is limited so that the row stays diagonally
    dominant, and the row then stays exact for the part of V that is larger at that edge: S at the top, 1 below.
    """
    neighbour = xp.maximum((rate - dividend_yield) / inward, -0.5 / step)
    return xp.where(inward < 0, -dividend_yield - neighbour * (1 + inward), -rate - neighbour), neighbour
