"""Plans the boundary method, and reads prices and Greeks off it. A call is priced as its symmetric put."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from gpupricer.contracts import Contracts, Floats, Ints, Kind, Mask
from gpupricer.methods.exercise import as_puts
from gpupricer.methods.greeks import theta_of
from gpupricer.plans import DEVIATION, LOG_SPOT, RATE, YIELD, Backend, BoundaryPlan, BoundaryRule

# The integrands of the Greeks peak ever more sharply as the spot nears the boundary. So they get a rule of their own,
# and a finer one when near. Within the margin they are interpolated to their known values on the boundary.
# Distances are in deviations.
_GREEK_MARGIN, _GREEK_POINTS = 5e-3, 22
_NEAR, _GREEK_POINTS_NEAR = 0.3, 80
# The method is a smooth function of its inputs, so a difference can be this short.
_BUMP = 1e-5
_FURTHEST_LOG_SPOT = 200.0
FOOTPRINT = 8  # a contract takes about as much memory as a grid of this many nodes


class Sizes(NamedTuple):
    nodes: int
    points: int
    sweeps: int
    final_points: int
    smooth_pasting: bool


def has_one_boundary(contracts: Contracts) -> Mask:
    """Among American contracts that are not held to expiry, those that this method can price."""
    put_rate = np.where(contracts.kind == Kind.PUT, contracts.rate, contracts.dividend_yield)
    return np.asarray(contracts.is_vanilla & contracts.is_american & (put_rate >= 0) & ~contracts.has_dividends)


def put_terms(contracts: Contracts) -> Floats:
    """The rows of `BoundaryPlan.terms`."""
    spot, strike, rate, dividend_yield = as_puts(contracts)
    log_spot = np.minimum(np.maximum(np.log(spot / strike), -_FURTHEST_LOG_SPOT), _FURTHEST_LOG_SPOT)
    return _with_guess(log_spot, contracts.deviation, rate * contracts.expiry, dividend_yield * contracts.expiry)


def _with_guess(log_spot: Floats, deviation: Floats, rate: Floats, dividend_yield: Floats) -> Floats:
    log_limit = np.log(np.fmin(rate / np.maximum(rate, dividend_yield), 1))
    variance, earning = deviation * deviation, rate - np.minimum(dividend_yield, 0)
    # Near expiry the boundary leaves the strike like σ√(τ·ln(1/τ)), and a lower limit like 0.64·σ√τ.
    slope = np.maximum(0.7 * deviation, log_limit + deviation * np.sqrt(1 + 2 * np.log1p(0.4 * deviation / earning)))
    # It slows as it nears the perpetual boundary. The floor on the rate keeps that finite.
    drift, rate_floor = rate - dividend_yield - variance / 2, np.maximum(rate, 1e-3 * earning)
    depth = log_limit + np.log1p((np.sqrt(drift * drift + 2 * rate_floor * variance) - drift) / (2 * rate_floor))
    return np.array([log_spot, deviation, rate, dividend_yield, log_limit, slope, 2.5 * np.maximum(depth, 1e-12)])


@lru_cache(maxsize=64)
def rule_for(sizes: Sizes, greek_points: int = 0) -> BoundaryRule:
    """The boundary's squared depth is a polynomial in √τ through Chebyshev nodes, the first being 0 at expiry."""
    roots = (1 - np.cos(np.pi * np.arange(sizes.nodes + 1) / sizes.nodes)) / 2
    fit = np.linalg.inv(chebyshev.chebvander(2 * roots - 1, sizes.nodes))[:, 1:]

    def points_before(life: float, count: int, crowding: int = 1) -> Floats:
        # Both ends of the integral behave like square roots, which t = sin² of a Gauss angle makes smooth.
        place, weight = legendre.leggauss(count) if count else np.empty((2, 0))
        angle = np.pi * (place + 1) / 4
        share = np.sin(angle) ** 2
        weight = weight * np.pi / 4 * np.sin(2 * angle) * crowding * share ** (crowding - 1)
        time, weight = life * np.append(share**crowding, 1), np.append(life * weight, 1)
        interpolation = chebyshev.chebvander(2 * np.sqrt(life - time) - 1, sizes.nodes) @ fit
        return np.column_stack([time, np.sqrt(time), 1 / np.sqrt(time), weight, interpolation])

    final = (
        points_before(1, max(greek_points, sizes.final_points), 2)
        if greek_points
        else points_before(1, sizes.final_points)
    )
    points = np.array([points_before(root**2, sizes.points) for root in roots[1:]])
    return BoundaryRule(points, np.ascontiguousarray(final), sizes.sweeps, sizes.smooth_pasting)


def solve(terms: Floats, tiers: Ints, sizes: tuple[Sizes, ...], backend: Backend, *, for_greeks: bool) -> Floats:
    """Each put by `sizes[tier]`, with like packed with like. The rows are the last sweep's change, and then
    the value; or S·dV/dS, S²·d²V/dS², the derivatives by deviation and rate, and the distance to the boundary."""
    order = np.argsort(tiers.astype(np.int8), kind="stable")
    terms, parts, start = terms.take(order, axis=1), [], 0
    for each, count in zip(sizes, np.bincount(tiers).tolist(), strict=False):
        if count:
            group = terms[:, start : start + count]
            parts.append(_greeks_by(each, group, backend) if for_greeks else values_by(rule_for(each), group, backend))
            start += count
    solved = np.empty((len(parts[0]), len(order)))
    for row, found in zip(solved, np.concatenate(parts, axis=1), strict=True):
        row[order] = found
    return solved


def values_by(rule: BoundaryRule, terms: Floats, backend: Backend) -> Floats:
    held = backend.solve_boundary(BoundaryPlan(terms, rule, margin=-np.inf, with_greeks=False))
    is_taken = (terms[LOG_SPOT] <= held.log_boundary) & (rule.sweeps > 0)
    return np.array([held.change, np.where(is_taken, 0.0, held.value)])


def _greeks_by(sizes: Sizes, terms: Floats, backend: Backend) -> Floats:
    solved = _sensitivities(terms, rule_for(sizes, _GREEK_POINTS), backend)
    if (is_near := (solved[-1] > 0) & (solved[-1] < _NEAR * terms[DEVIATION])).any():
        solved[:, is_near] = _sensitivities(terms[:, is_near], rule_for(sizes, _GREEK_POINTS_NEAR), backend)
    return solved


def _sensitivities(terms: Floats, rule: BoundaryRule, backend: Backend) -> Floats:
    """The last row of `terms` says which of the put's rate and yield is the contract's rate."""
    terms, is_put = terms[:-1], terms[-1]
    held = backend.solve_boundary(BoundaryPlan(terms, rule, _GREEK_MARGIN, with_greeks=True))
    distance = terms[LOG_SPOT] - held.log_boundary
    moved_to = np.maximum(distance, _GREEK_MARGIN * terms[DEVIATION])
    log_spot, deviation, rate, dividend_yield = held.log_boundary + moved_to, *terms[[DEVIATION, RATE, YIELD]]

    def slope_by(step: Floats, *bumped: Floats) -> Floats:
        plan = BoundaryPlan(_with_guess(log_spot, *bumped), rule, margin=-np.inf, with_greeks=False)
        return np.asarray((backend.solve_boundary(plan).value - held.value) / step * distance / moved_to)

    by_deviation = slope_by(_BUMP * deviation, deviation * (1 + _BUMP), rate, dividend_yield)
    # The bump keeps the rate and the yield in their order, because the boundary's limit has a kink where they meet.
    step = _BUMP * np.maximum(np.minimum(deviation, rate + np.abs(dividend_yield)), 1e-4)
    step = np.where((dividend_yield > rate) == (is_put > 0), np.where(is_put * step < rate / 2, -step, step), step)
    by_rate = slope_by(step, deviation, rate + is_put * step, dividend_yield + (1 - is_put) * step)
    # On the boundary delta is -1 and theta is 0, so the equation gives gamma.
    edge = np.exp(held.log_boundary)
    on_edge = np.array([-edge, 2 * (rate - dividend_yield * edge) / deviation**2])
    slope, curvature = on_edge + (np.array([held.slope, held.curvature]) - on_edge) * (distance / moved_to)
    exercised = np.array([held.change, -np.exp(terms[LOG_SPOT]), *np.zeros((3, len(distance))), distance])
    return np.where(distance > 0, [held.change, slope, curvature, by_deviation, by_rate, distance], exercised)


def prices_from(contracts: Contracts, value: Floats) -> Floats:
    is_put = contracts.kind == Kind.PUT
    payoff = (contracts.spot - contracts.strike) * (1 - 2 * is_put)
    return np.asarray(
        np.maximum(np.maximum(payoff, value * (contracts.strike * is_put + contracts.spot * (1 - is_put))), 0.0)
    )


def with_greeks(
    contracts: Contracts, price: Floats, terms: Floats, tiers: Ints, sizes: tuple[Sizes, ...], backend: Backend
) -> Floats:
    is_put, spot = contracts.kind == Kind.PUT, contracts.spot
    solved = solve(np.vstack([terms, is_put]), tiers, sizes, backend, for_greeks=True)
    size = np.where(is_put, contracts.strike, spot)
    slope, curvature, by_deviation, by_rate = solved[1:-1] * size
    is_held = solved[-1] > 0
    delta = np.where(is_held, np.where(is_put, slope, price - slope) / spot, 1.0 - 2 * is_put)
    limit = np.maximum(np.exp(-contracts.dividend_yield * contracts.expiry), 1)
    delta, gamma = np.clip(delta, -limit * is_put, limit * ~is_put), np.maximum(curvature, 0) / spot / spot
    theta = np.where(is_held, np.minimum(theta_of(contracts, price, delta, gamma), 0), 0.0)
    vega = np.maximum(by_deviation, 0) * np.sqrt(contracts.expiry)
    return np.array([price, delta, gamma, vega, theta, by_rate * contracts.expiry])
