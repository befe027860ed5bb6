"""A price without any volatility, and with an unlimited one.

Without volatility the spot follows its forward, and the holder picks the best time on that one path. Each piece of a
payoff is c + nS, in `cash` and `shares`. Once taken it earns rc + qnS a year, so its discounted value peaks where that
is 0.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

from gpupricer import lanes
from gpupricer.kernels.terms.contract import Contract
from gpupricer.kernels.terms.times import neighbouring_time, scheduled_at
from gpupricer.kernels.terms.varying import (
    Coefficients,
    coefficients_before,
    escrow_after,
    flattened,
    jumps_at,
    least_zero_rates,
    risky_spot,
    varying_of,
)
from gpupricer.lanes import Flags, Real, any_lane, exp, larger, log, smaller, traced, where
from gpupricer.model.payoffs import ABOVE, BELOW, BETWEEN, Kind, Payoff, payoff_of
from gpupricer.model.terms import NUMBERS

_BISECTIONS = 44
_LONGEST_STRETCH = 1.0  # in years. Over a longer one a curve could turn twice, and hide a peak from both ends.


def best_along_forward(contract: Contract, *, is_vanilla: bool = False) -> Real:
    """The largest discounted payoff on the spot's one path, over the times at which the holder may exercise.

    Between dates an American holder exercises at a strike, or where a piece's discounted value peaks.
    """
    return (_best_at_flat_rates if contract.varying is None else _best_on_curves)(contract, is_vanilla)


@traced
def _best_at_flat_rates(contract: Contract, is_vanilla: bool) -> Real:
    payoff, rate, carry = payoff_of(contract), contract.rate, contract.carry
    pieces = zip(payoff.cash, payoff.shares, strict=True)
    peaks = [-rate * cash / (contract.dividend_yield * shares) for cash, shares in pieces]
    stops = [peaks[BETWEEN]] if is_vanilla else [*peaks, payoff.strike, payoff.upper_strike]
    spot, start = contract.spot, lanes.filled(contract.expiry, 0.0)
    best = where(contract.is_exercisable_now | (contract.expiry == 0.0), larger(payoff.at(spot, lanes), 0.0), 0.0)
    while any_lane(start < contract.expiry):
        scheduled = scheduled_at(contract, neighbouring_time(contract, start, 1.0))
        is_open, arrival = start < contract.expiry, spot * exp(carry * (scheduled.time - start))
        for stop in stops:
            is_passed = is_open & contract.is_american & ((stop - spot) * (arrival - stop) > 0.0)
            if any_lane(is_passed):
                paid = payoff.at(stop, lanes) * exp(-rate * (start + log(stop / spot) / carry))
                best = larger(where(is_passed, paid, 0.0), best)
        spot = larger(arrival - scheduled.dividend, 0.0)
        before = where(contract.is_american, payoff.at(arrival, lanes), 0.0)
        after = where(contract.is_american | scheduled.is_exercise_date, payoff.at(spot, lanes), 0.0)
        best = larger(where(is_open, larger(before, after) * exp(-rate * scheduled.time), 0.0), best)
        start = scheduled.time
    return best


class _Path(NamedTuple):
    """Of the spot between two dates."""

    coefficients: Coefficients
    scale: Real  # the spot today that would grow to its risky part
    escrow: Real  # at its value today

    def risky(self, time: Real) -> Real:
        return self.scale * exp(self.coefficients.growth(time))

    def spot(self, time: Real) -> Real:
        return self.risky(time) + self.escrow * exp(self.coefficients.interest(time))

    def beyond(self, strike: Real, time: Real) -> Real:
        return self.spot(time) - strike

    def earning(self, cash: Real, shares: Real, time: Real) -> Real:
        """What a piece of the payoff earns in a year, once it has been taken."""
        rate, dividend_yield, _ = self.coefficients
        return cash * rate.forward(time) + shares * dividend_yield.forward(time) * self.risky(time)


@traced
def _best_on_curves(contract: Contract, is_vanilla: bool) -> Real:
    payoff, varying = payoff_of(contract), varying_of(contract)
    pieces = [BETWEEN] if is_vanilla else [BELOW, BETWEEN, ABOVE]
    risky, start = risky_spot(contract), lanes.filled(contract.expiry, 0.0)
    is_due = contract.is_exercisable_now | (contract.expiry == 0.0)
    best = where(is_due, larger(payoff.at(contract.spot, lanes), 0.0), 0.0)
    while any_lane(start < smaller(contract.expiry, NUMBERS["expiry"].highest)):
        end = smaller(neighbouring_time(contract, start, 1.0), start + _LONGEST_STRETCH)
        scheduled, coefficients = scheduled_at(contract, end), coefficients_before(contract, end)
        is_open = start < contract.expiry
        path = _Path(coefficients, risky * exp(-coefficients.growth(start)), escrow_after(contract, start))
        may_exercise = is_open & contract.is_american & (start >= varying.exercise_from)
        for piece in pieces:
            earning = partial(path.earning, payoff.cash[piece], payoff.shares[piece])
            best = _best_at_root(payoff, path, earning, start, end, may_exercise, best)
        for strike in () if is_vanilla else (payoff.strike, payoff.upper_strike):
            best = _best_at_root(payoff, path, partial(path.beyond, strike), start, end, may_exercise, best, strike)
        drop, discount = where(varying.is_escrowed, 0.0, scheduled.dividend), exp(-coefficients.interest(end))
        risky = larger(path.risky(end) * exp(jumps_at(contract, end).log_kept) - drop, 0.0)
        before = where(may_exercise, payoff.at(path.spot(end), lanes), 0.0)
        may_take = (contract.is_american & (end >= varying.exercise_from)) | scheduled.is_exercise_date
        after = where(may_take, payoff.at(risky + escrow_after(contract, end) / discount, lanes), 0.0)
        best = larger(where(is_open, larger(before, after) * discount, 0.0), best)
        start = end
    return best


@traced
def _best_at_root(
    payoff: Payoff,
    path: _Path,
    function: Callable[[Real], Real],
    low: Real,
    high: Real,
    may_exercise: Flags,
    best: Real,
    spot: Real | None = None,
) -> Real:
    """The better of `best` and exercise at the time where `function` changes sign. `spot` is the spot then, if it is
    known.
    """
    at_low = function(low)
    is_crossed, turns = may_exercise & (at_low * function(high) < 0.0), 0
    if any_lane(is_crossed):
        while turns < _BISECTIONS:
            middle = 0.5 * (low + high)
            low, high = where(at_low * function(middle) > 0.0, (middle, high), (low, middle))
            turns = turns + 1
        paid = payoff.at(path.spot(low) if spot is None else spot, lanes) * exp(-path.coefficients.interest(low))
        best = larger(where(is_crossed, paid, 0.0), best)
    return best


def upper_bound(contract: Contract) -> Real:
    """The cost of the cash and the shares that cover the payoff at any time when it can be claimed."""
    flat, is_early = flattened(contract), contract.first_exercise < contract.expiry
    discount, share_discount = (
        exp(larger(-flow * contract.expiry, -flow * contract.first_exercise))
        for flow in where(is_early, least_zero_rates(contract), (flat.rate, flat.dividend_yield))
    )
    escrow = where(is_early, contract.spot - flat.spot, 0.0) if contract.varying else 0.0
    payoff, share = payoff_of(contract), flat.spot * share_discount + escrow
    cash, shares = (reduce(larger, pieces) for pieces in (payoff.cash, payoff.shares))
    bound = where(cash > 0.0, cash * discount, 0.0) + where(shares > 0.0, shares * share, 0.0)
    width = (contract.upper_strike - contract.strike) * discount
    tighter = {
        Kind.ASSET_PUT: smaller(share, contract.strike * discount),
        Kind.CALL_SPREAD: smaller(share, width),
        Kind.PUT_SPREAD: width,
    }
    for kind, cover in tighter.items():
        bound = where(contract.kind == kind, cover, bound)
    return bound
