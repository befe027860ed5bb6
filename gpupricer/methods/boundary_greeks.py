"""Greeks by the boundary method: delta and gamma from its integral, and vega and rho from two more solves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpupricer.backends.base import Backend
from gpupricer.contracts import Contracts, Floats, Ints, Kind, Mask
from gpupricer.methods.boundary import Sizes, groups_by, rule_for, with_guess
from gpupricer.methods.greeks import theta_of, within_theory
from gpupricer.plans import DEVIATION, LOG_SPOT, RATE, YIELD, BoundaryPlan, Groups

# The integrands peak ever more sharply as the spot nears the boundary, so there they get more points. Within the
# margin the Greeks are interpolated to their known values on the boundary. Distances are in deviations.
_POINTS, _POINTS_NEAR = 16, 72
_NEAR, _MARGIN = 0.35, 5e-3
# The method is a smooth function of its inputs, so a difference can be this short.
_BUMP = 1e-5


class _Sensitivities(NamedTuple):
    """Of a put that is held, with a strike and an expiry of 1."""

    distance: Floats  # ln(spot / boundary)
    slope: Floats  # S·dV/dS
    curvature: Floats  # S²·d²V/dS²
    by_deviation: Floats
    by_rate: Floats  # the contract's rate, which for a call is its put's yield


def with_greeks(
    contracts: Contracts, price: Floats, terms: Floats, tiers: Ints, sizes: Sequence[Sizes], backend: Backend
) -> Floats:
    """All six rows of a result."""
    is_put = contracts.kind == Kind.PUT
    spot = contracts.spot
    put = _sensitivities(terms, is_put, tiers, sizes, backend)
    is_held = put.distance > 0
    size = (contracts.strike * is_put + spot * ~is_put) * is_held
    # A call is homogeneous in its spot and its strike, and its strike is the put's spot.
    sign = 1.0 - 2 * is_put
    delta = (price * (is_held & ~is_put) - sign * size * put.slope) / spot + sign * ~is_held
    delta, gamma = within_theory(contracts, delta, size * put.curvature / spot / spot)
    theta = np.minimum(theta_of(contracts, price, delta, gamma) * is_held, 0)
    vega = np.maximum(size * put.by_deviation, 0) * np.sqrt(contracts.expiry)
    values = np.array([price, delta, gamma, vega, theta, size * put.by_rate * contracts.expiry])
    values += 0.0  # turns -0 into 0
    return values


def _sensitivities(
    terms: Floats, is_put: Mask, tiers: Ints, sizes: Sequence[Sizes], backend: Backend
) -> _Sensitivities:
    def groups(which: Ints, points: int) -> Groups:
        return groups_by(which, lambda tier: rule_for(sizes[tier], points))

    found = _by_groups(terms, is_put, groups(tiers, _POINTS), _NEAR, backend)
    if len(near := ((found.distance > 0) & (found.distance <= _NEAR * terms[DEVIATION])).nonzero()[0]):
        finer = _by_groups(terms.take(near, axis=1), is_put[near], groups(tiers[near], _POINTS_NEAR), 0.0, backend)
        for row, better in zip(found, finer, strict=True):
            row[near] = better
    return found


def _by_groups(terms: Floats, is_put: Mask, groups: Groups, beyond: float, backend: Backend) -> _Sensitivities:
    """Only the puts that are further than `beyond` from the boundary are bumped; the others get their distance."""
    held = backend.solve_boundary(BoundaryPlan(terms, groups, _MARGIN, with_greeks=True))
    deviation, rate, dividend_yield = terms[DEVIATION], terms[RATE], terms[YIELD]
    distance = terms[LOG_SPOT] - held.log_boundary
    moved_to = np.maximum(distance, _MARGIN * deviation)
    log_spot = held.log_boundary + moved_to
    share = np.maximum(distance, 0) / moved_to

    is_bumped = distance > beyond * deviation
    groups = [(rule, bumped) for rule, puts in groups if len(bumped := puts[is_bumped[puts]])]

    def slope_by(step: Floats, *bumped: Floats) -> Floats:
        plan = BoundaryPlan(with_guess(log_spot, *bumped), groups, margin=-np.inf, with_greeks=False)
        return np.asarray((backend.solve_boundary(plan).value - held.value) * (share / step))

    by_deviation = slope_by(_BUMP * deviation, deviation * (1 + _BUMP), rate, dividend_yield)
    # The bump keeps the rate and the yield in their order, because the boundary's limit has a kink where they meet.
    step = _BUMP * np.maximum(np.minimum(deviation, rate + np.abs(dividend_yield)), 1e-4)
    step *= 1.0 - 2 * (((dividend_yield > rate) == is_put) & (is_put * step < rate / 2))
    by_rate = slope_by(step, deviation, rate + is_put * step, dividend_yield + ~is_put * step)
    # On the boundary delta is -1 and theta is 0, so the equation gives gamma.
    edge, rest = np.exp(held.log_boundary), 1 - share
    slope = share * held.slope - rest * edge
    curvature = share * held.curvature + rest * 2 * (rate - dividend_yield * edge) / (deviation * deviation)
    return _Sensitivities(distance, slope, curvature, by_deviation, by_rate)
