"""Bounds on a price that hold whatever the volatility is."""

import numpy as np

from gpupricer.contracts import Contracts, Floats, Kind
from gpupricer.methods.deterministic import best_along_forward
from gpupricer.methods.exercise import as_puts
from gpupricer.payoffs import HAS_PAYOUT, error_unit, payoff_of


def upper_bound(contracts: Contracts) -> Floats:
    """The cost of the cash or the share that covers the payoff at any time when it can be claimed."""
    earliest = np.fmin.reduce(np.column_stack([contracts.exercise_times, contracts.expiry]), axis=1)
    times = np.array([np.where(contracts.is_american, 0.0, earliest), contracts.expiry])
    discount, share_discount = (
        np.fmax.reduce(np.exp(-rate * times)) for rate in (contracts.rate, contracts.dividend_yield)
    )
    share = contracts.spot * share_discount
    strike = contracts.strike * discount
    kind = contracts.kind
    width = (contracts.upper_strike - contracts.strike) * discount
    covers = {
        Kind.PUT: strike,
        Kind.STRADDLE: share + strike,
        Kind.ASSET_PUT: np.minimum(share, strike),
        Kind.CALL_SPREAD: np.minimum(share, width),
        Kind.PUT_SPREAD: width,
    }
    cover = np.select([kind == each for each in covers], list(covers.values()), share)
    return np.asarray(np.where(HAS_PAYOUT[kind], error_unit(contracts) * discount, cover))


def lower_bound(contracts: Contracts) -> Floats:
    """The value along the forward for a convex payoff, by Jensen's inequality; otherwise, what exercise pays now."""
    kind = contracts.kind
    now = payoff_of(contracts).at(contracts.spot)
    bound = np.where(contracts.is_exercisable_now | (contracts.expiry == 0), now, 0.0)
    # A perpetual is worth at least as much as any of its finite versions.
    contracts = contracts._replace(expiry=np.minimum(contracts.expiry, 100))
    call = best_along_forward(contracts._replace(kind=np.full_like(kind, Kind.CALL)))
    # A dividend that the spot cannot pay is not paid, so a put gains less than its amount. Chord of that payoff:
    put = contracts._replace(kind=np.full_like(kind, Kind.PUT))
    times, expiry = contracts.dividend_times.T, contracts.expiry
    at_expiry = (contracts.dividend_amounts.T * np.exp(contracts.carry * (expiry - times))).sum(axis=0)
    forward = contracts.spot * np.exp(contracts.carry * expiry)
    chord = contracts.strike * np.exp(-contracts.rate * expiry) * (1 - forward / (contracts.strike + at_expiry))
    put_value = np.fmax(best_along_forward(put._replace(dividend_amounts=0 * contracts.dividend_amounts)), chord)
    bound = np.where(np.isin(kind, (Kind.CALL, Kind.STRADDLE, Kind.ASSET_CALL)), np.fmax(bound, call), bound)
    return np.where(np.isin(kind, (Kind.PUT, Kind.STRADDLE)), np.fmax(bound, put_value), bound)


def vanilla_bounds(contracts: Contracts) -> tuple[Floats, Floats]:
    """A call's or put's values at no volatility and at an unlimited one. Without dates they have short forms."""
    if contracts.dividend_amounts.size or contracts.exercise_times.size:
        return best_along_forward(contracts), upper_bound(contracts)
    spot, strike, rate, dividend_yield = as_puts(contracts)
    expiry, is_american = contracts.expiry, contracts.is_american
    cash = strike * np.exp(-rate * expiry)
    peak = np.clip(np.log(rate * strike / (dividend_yield * spot)) / (rate - dividend_yield), 0, expiry)
    early = np.fmax(strike * np.exp(-rate * peak) - spot * np.exp(-dividend_yield * peak), strike - spot)
    floor = np.maximum(cash - spot * np.exp(-dividend_yield * expiry), np.maximum(early, 0) * is_american)
    return floor, np.maximum(cash, strike * is_american)
