"""Plans the boundary method, and reads prices off it. A call is priced as its symmetric put."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from gpupricer.backends.base import Backend
from gpupricer.contracts import Contracts, Floats, Ints, Kind, Mask
from gpupricer.elementwise import at_least, clamped, swapped_unless
from gpupricer.methods.exercise import as_puts
from gpupricer.plans import LOG_SPOT, BoundaryPlan, BoundaryRule, Groups, Held

FURTHEST_LOG_SPOT = 200.0
# Over a put's life. Its integrals lose a factor of exp(-yield) to cancellation, so below this they are mostly rounding.
LEAST_YIELD = -10.0
FOOTPRINT = 8  # a contract takes about as much memory as a grid of this many nodes


class Sizes(NamedTuple):
    nodes: int
    points: int
    sweeps: int
    final_points: int
    smooth_pasting: bool


def has_one_boundary(contracts: Contracts) -> Mask:
    """Among American contracts that are not held to expiry, those that this method can price."""
    puts = (contracts.kind == Kind.PUT) & (contracts.rate >= 0)
    calls = (contracts.kind == Kind.CALL) & (contracts.dividend_yield >= 0)
    return np.asarray((puts | calls) & contracts.is_american & ~contracts.has_dividends)


def put_terms(contracts: Contracts) -> Floats:
    """The rows of `BoundaryPlan.terms`."""
    spot, strike, rate, dividend_yield = as_puts(contracts)
    log_spot = clamped(np.log(spot / strike), -FURTHEST_LOG_SPOT, FURTHEST_LOG_SPOT)
    return with_guess(log_spot, contracts.deviation, rate * contracts.expiry, dividend_yield * contracts.expiry)


def with_guess(log_spot: Floats, deviation: Floats, rate: Floats, dividend_yield: Floats) -> Floats:
    """Adds the boundary's limit and a first guess at its depth, whose constants are fitted to converged boundaries."""
    log_limit = np.log(clamped(rate / at_least(rate, dividend_yield), 0.0, 1.0))
    carry = rate - dividend_yield
    variance = deviation * deviation
    # Near expiry the boundary leaves the strike like σ√(τ·ln(1/τ)), and a limit far below the strike like σ√τ.
    earning = at_least(carry, 0.0) + 0.12 * rate * deviation
    nearness = deviation / (deviation - 0.64 * log_limit)
    from_strike = np.sqrt(3.8 + 1.8 * np.log1p(0.3 * deviation / earning))
    slope = deviation * (0.47 + (from_strike - 0.47) * (nearness * nearness))
    # It slows as it nears the perpetual boundary. The floor on the rate keeps that finite.
    drift = carry - 0.5 * variance
    twice_rate = 2 * at_least(rate, -1e-3 * dividend_yield)
    perpetual = log_limit + np.log1p((np.sqrt(drift * drift + twice_rate * variance) - drift) / twice_rate)
    slowing = 0.15 + 0.6 * slope / at_least(perpetual, 1e-12)
    return np.array([log_spot, deviation, rate, dividend_yield, log_limit, slope, slowing])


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
        time = life * np.append(share**crowding, 1)
        weight = np.append(life * weight, 1)
        interpolation = chebyshev.chebvander(2 * np.sqrt(life - time) - 1, sizes.nodes) @ fit
        return np.column_stack([time, np.sqrt(time), 1 / np.sqrt(time), weight, interpolation])

    # The integrands of the Greeks peak at short waits, so their points crowd there.
    final = points_before(1, max(greek_points, sizes.final_points), crowding=2 if greek_points else 1)
    points = np.array([points_before(root**2, sizes.points) for root in roots[1:]])
    return BoundaryRule(points, np.ascontiguousarray(final), sizes.sweeps, sizes.smooth_pasting)


def groups_by(tiers: Ints, rule_of: Callable[[int], BoundaryRule]) -> Groups:
    """Packs like with like."""
    order = np.argsort(tiers.astype(np.int8, copy=False), kind="stable")
    counts = np.bincount(tiers).tolist()
    ends = accumulate(counts)
    return [(rule_of(tier), order[end - counts[tier] : end]) for tier, end in enumerate(ends) if counts[tier]]


def solve(terms: Floats, tiers: Ints, sizes: Sequence[Sizes], backend: Backend) -> Held:
    """Each put by `sizes[tier]`."""
    return solve_groups(terms, groups_by(tiers, lambda tier: rule_for(sizes[tier])), backend)


def solve_groups(terms: Floats, groups: Groups, backend: Backend) -> Held:
    """A put that is exercised now gets the value 0, so that its price is exactly its payoff."""
    held = backend.solve_boundary(BoundaryPlan(terms, groups, margin=-np.inf, with_greeks=False))
    is_taken = terms[LOG_SPOT] <= held.log_boundary
    for rule, puts in groups:
        if not rule.sweeps:  # its boundary is a mere guess
            is_taken[puts] = False
    np.multiply(held.value, ~is_taken, out=held.value)
    return held


def prices_from(contracts: Contracts, value: Floats) -> Floats:
    spot, strike = swapped_unless(contracts.kind == Kind.PUT, contracts.spot, contracts.strike)
    return np.asarray(at_least(value * strike, at_least(strike - spot, 0.0)))
