"""What each job of the default method asks of the boundary method."""

import math
from typing import NamedTuple

import numpy as np

from gpupricer.kernels.boundary.calibration import TIERS, distance_scale, tier_for, tier_for_greeks
from gpupricer.kernels.boundary.equation import Put
from gpupricer.kernels.boundary.pricing import price_from, put_value
from gpupricer.kernels.boundary.rules import Rules, Sizes
from gpupricer.kernels.outcomes import DONE, TO_HOST, Route, Routed
from gpupricer.kernels.search import FINEST_OUT_OF_THE_MONEY, ROUGH_ERROR, Estimate, Quote, Trial, needed_error
from gpupricer.kernels.terms.contract import Contract
from gpupricer.lanes import Flags, Real, Rows, clamped, floor, larger, lookup, plain, smaller, variables, where

_ROUGH_TIER = 2.0
FINEST_IN_THE_MONEY = 2e-8
# Gamma jumps at the boundary. Within this many standard deviations of it, the finest tier tells the spot's side.
BESIDE, _FINEST_TIER = 0.01, len(TIERS) - 1.0


def work_of(sizes: Sizes) -> int:
    """A point costs about as much as thirty of a lattice's nodes."""
    return 30 * (sizes.nodes * (sizes.points + 1) * sizes.sweeps + sizes.final_points + 1)


_WORK = np.array([work_of(sizes) for sizes in TIERS], dtype=np.float64)


class Tables(NamedTuple):
    rules: Rules
    tiers: Rows


def finest_error(quote: Quote) -> Real:
    return where(quote.floor > 0.0, FINEST_IN_THE_MONEY, FINEST_OUT_OF_THE_MONEY)


def for_price(tables: Tables, contract: Contract) -> Routed:
    put = Put.of(contract)
    return _routed(Route.BOUNDARY_PRICE, put, tier_for(tables.tiers, put, contract.tolerance))


def for_greeks(tables: Tables, contract: Contract, put: Put) -> Routed:
    return _routed(Route.BOUNDARY_GREEKS, put, tier_for_greeks(tables.tiers, put, contract.tolerance))


def for_higher_order(tables: Tables, contract: Contract) -> Routed:
    """The errors of these Greeks are largest near the boundary, and are measured in units that shrink with the total
    volatility.
    """
    put = Put.of(contract)
    is_near = put.log_spot - distance_scale(put)[0] < 1.2 * put.total_volatility
    share = put.total_volatility * where(is_near, 2.0 + 15.0 * put.total_volatility, 12.0)
    tolerance = contract.tolerance * smaller(share, 4.0)
    return _routed(Route.BOUNDARY_HIGHER_ORDER, put, tier_for_greeks(tables.tiers, put, tolerance))


def after_greeks(tier: Real, distance: Real) -> Routed:
    """Sends a spot beside the boundary round again, at the finest tier."""
    is_unsure = (abs(distance) < BESIDE) & (tier < _FINEST_TIER)
    return Routed(where(is_unsure, Route.BOUNDARY_GREEKS.outcome(_FINEST_TIER), DONE), _WORK[-1])


def for_guess(contract: Contract, quote: Quote) -> Routed:
    """Ranked by how deep in the money each is, because those deep in it take more trials."""
    depth = where(quote.floor > 0.0, 1.0 + 4.0 * quote.distance / contract.total_volatility, 0.0)
    rank = floor(clamped(depth, 0.0, Route.BOUNDARY_GUESS.ranks - 1.0))
    return Routed(Route.BOUNDARY_GUESS.outcome(0.0, rank), _WORK[int(_ROUGH_TIER)])


def for_search(tables: Tables, contract: Contract, quote: Quote, vega: Real) -> Routed:
    put = Put.of(contract)
    tier = tier_for(tables.tiers, put, _allowed(contract, quote, vega))
    return _routed(Route.BOUNDARY_SEARCH, put, larger(tier, -1.0 - tier))  # a better estimate may yet be covered


def _routed(route: Route, put: Put, tier: Real) -> Routed:
    """Ranked by the distance from the boundary, which decides the branches that a pack takes."""
    distance = (put.log_spot - distance_scale(put)[0]) / put.total_volatility
    rank = floor(clamped(4.0 * distance + 4.0, 0.0, 8.0))
    return Routed(where(tier >= 0.0, route.outcome(tier, rank), TO_HOST), lookup(_WORK, tier))


def _allowed(contract: Contract, quote: Quote, vega: Real) -> Real:
    return larger(needed_error(contract, vega), finest_error(quote))


def trial(
    tables: Tables, contract: Contract, quote: Quote, is_rough: Flags, estimate: Estimate, is_open: Flags
) -> Trial:
    """A price for a search, at the cheapest tier that its vega allows."""
    put = Put.of(contract._replace(volatility=variables(estimate.volatility)[0]))
    allowed = _allowed(contract, quote, estimate.vega)
    tier = where(is_rough, _ROUGH_TIER, tier_for(tables.tiers, Put(*map(plain, put)), allowed))
    price = price_from(contract, put_value(tables.rules, where(is_open, tier, -1.0), put).value)
    return Trial(price, where(is_rough, ROUGH_ERROR * quote.wanted, where(tier >= 0.0, allowed, math.inf)))
