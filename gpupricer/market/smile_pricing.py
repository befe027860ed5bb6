"""Prices on a fitted smile.

A call, a put or a straddle is priced at its strike's volatility. Any other European payoff is a line plus, at each
strike K, a jump J times a digital and a bend B times a call. On a smile σ(K) a digital is minus the whole slope of the
call's price in K: that at a fixed volatility, less vega times σ'(K). So such a contract is priced at its first strike's
volatility, and then corrected by a few options at others. The Greeks add up likewise.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.batch.options import OptionKeywords, Options
from gpupricer.market.terms import Terms
from gpupricer.market.valuation import numbers_of, priced, with_verdict
from gpupricer.model.payoffs import ABOVE, BELOW, BETWEEN, Kind
from gpupricer.model.terms import HIGHEST_VOLATILITY
from gpupricer.result import Result
from gpupricer.status import Status

_STRIKE_STEP, _VOLATILITY_STEP = 2e-3, 0.01  # in total volatilities, and as a share of the volatility
_TOLERANCE = 1e-6  # a difference of two prices needs more than either
_PERPETUAL = "a smile has no volatility for a perpetual option; give price a volatility"
_EARLY_EXERCISE = (
    "with early exercise, a smile prices only calls, puts and straddles; give exercise='european', "
    "or give price a volatility"
)
_NO_SKEW = "the options that carry the smile's slope into this price failed; give a looser tolerance"


def priced_on_smile(
    terms: Terms, smile: Callable[[Floats, Floats], Floats], options: OptionKeywords
) -> tuple[Result, Floats]:
    """With each contract's volatility. `smile` takes strikes and expiries. No contract raises an error."""
    options = {**options, "errors": "coerce"}
    strike, expiry = terms.numbers("strike"), terms.numbers("expiry")
    is_open = (strike >= 0) & (expiry > 0) & (strike + expiry < np.inf)
    volatility = np.full(terms.count, np.nan)
    if is_open.any():
        volatility[is_open] = np.minimum(smile(strike[is_open], expiry[is_open]), HIGHEST_VOLATILITY)
    # A contract without a volatility is priced all the same, so that any fault of its own terms is named first.
    terms = terms.but(volatility=np.nan_to_num(volatility))
    result = priced(terms, options)
    result = with_verdict(result, result.ok & (expiry == np.inf), Status.UNSUPPORTED, _PERPETUAL)
    needs_skew = result.ok & is_open & (strike > 0) & ~np.isin(terms.kinds, (Kind.CALL, Kind.PUT, Kind.STRADDLE))
    result = with_verdict(result, needs_skew & ~terms.is_european, Status.UNSUPPORTED, _EARLY_EXERCISE)
    if len(rows := np.flatnonzero(needs_skew & terms.is_european)):
        result = _corrected(result, rows, terms.take(rows), smile, options)
    return result, np.where(result.ok, volatility, np.nan)


def _corrected(
    result: Result, rows: Ints, terms: Terms, smile: Callable[[Floats, Floats], Floats], options: OptionKeywords
) -> Result:
    kinds, strikes, volatilities, amounts = map(np.concatenate, zip(*_legs(terms, smile), strict=True))
    legs = terms.take(np.tile(np.arange(terms.count), len(kinds) // terms.count))
    volatilities = np.minimum(volatilities, HIGHEST_VOLATILITY)
    legs = legs.but(kind=kinds, strike=strikes, volatility=volatilities, upper_strike=None, payout=None)
    if (checked := Options.checked(**options)).method._has_tolerance:
        options = {**options, "tolerance": min(checked.tolerance, _TOLERANCE)}
    found, numbers = priced(legs, options), {}
    for name, values in numbers_of(result).items():
        numbers[name] = values.copy()
        if values.dtype != bool:
            numbers[name][rows] += (amounts * getattr(found, name)).reshape(-1, terms.count).sum(axis=0)
    numbers["price"] = np.maximum(numbers["price"], 0.0)
    result = replace(result, **numbers)
    return with_verdict(result, result.ok & np.isnan(result.price), Status.NOT_CONVERGED, _NO_SKEW)


def _legs(terms: Terms, smile: Callable[[Floats, Floats], Floats]) -> list[tuple[Floats, Floats, Floats, Floats]]:
    """The kind, the strike, the volatility and the amount of each correction, for every contract."""
    payoff, expiry, first = terms.payoff(), terms.numbers("expiry"), terms.numbers("volatility")
    lower, upper = payoff.strike, payoff.upper_strike
    calls, digitals = np.full(terms.count, "call"), np.full(terms.count, "cash_call")
    lower_jump = payoff.line(BETWEEN, lower) - payoff.line(BELOW, lower)
    upper_jump = payoff.line(ABOVE, upper) - payoff.line(BETWEEN, upper)
    upper_bend, second = payoff.shares[ABOVE] - payoff.shares[BETWEEN], smile(upper, expiry)

    legs = [(calls, upper, second, upper_bend), (calls, upper, first, -upper_bend)]
    legs += [(digitals, upper, second, upper_jump), (digitals, upper, first, -upper_jump)]
    for strike, volatility, jump in ((lower, first, lower_jump), (upper, second, upper_jump)):
        step = strike * np.clip(_STRIKE_STEP * volatility * np.sqrt(expiry), 1e-8, 0.1)
        skew = (smile(strike + step, expiry) - smile(strike - step, expiry)) / (2 * step)
        bump = _VOLATILITY_STEP * volatility
        amount = jump * skew / np.maximum(2 * bump, 1e-12)
        legs += [(calls, strike, volatility + bump, -amount), (calls, strike, volatility - bump, amount)]
    return legs
