"""A price without any volatility, and with an unlimited one."""

from functools import reduce

from gpupricer import lanes
from gpupricer.kernels.contract import AnyContracts, Contract, event_at, neighbouring_time
from gpupricer.lanes import Real, any_lane, exp, larger, log, smaller, traced, where
from gpupricer.model.payoffs import BETWEEN, Kind, payoff_of


@traced
def best_along_forward(contract: Contract, *, is_vanilla: bool = False) -> Real:
    """The largest discounted payoff on the spot's one path, over the times at which the holder may exercise.

    Between events an American holder exercises at a strike, or where a piece's discounted value peaks.
    """
    payoff, rate, carry = payoff_of(contract), contract.rate, contract.carry
    peaks = [-rate * cash / (contract.dividend_yield * shares) for cash, shares in zip(*payoff[2:], strict=True)]
    stops = [peaks[BETWEEN]] if is_vanilla else [*peaks, payoff.strike, payoff.upper_strike]
    spot, start = contract.spot, lanes.filled(contract.expiry, 0.0)
    best = where(contract.is_exercisable_now | (contract.expiry == 0.0), larger(payoff.at(spot, lanes), 0.0), 0.0)
    while any_lane(start < contract.expiry):
        event = event_at(contract, neighbouring_time(contract, start, 1.0))
        is_open, arrival = start < contract.expiry, spot * exp(carry * (event.time - start))
        for stop in stops:
            is_passed = is_open & contract.is_american & ((stop - spot) * (arrival - stop) > 0.0)
            if any_lane(is_passed):
                paid = payoff.at(stop, lanes) * exp(-rate * (start + log(stop / spot) / carry))
                best = larger(where(is_passed, paid, 0.0), best)
        spot = larger(arrival - event.dividend, 0.0)
        before = where(contract.is_american, payoff.at(arrival, lanes), 0.0)
        after = where(contract.is_american | event.is_exercise_date, payoff.at(spot, lanes), 0.0)
        best = larger(where(is_open, larger(before, after) * exp(-rate * event.time), 0.0), best)
        start = event.time
    return best


def upper_bound(contracts: AnyContracts) -> Real:
    """The cost of the cash and the shares that cover the payoff at any time when it can be claimed."""
    discount, share_discount = (
        exp(larger(-flow * contracts.expiry, -flow * contracts.first_exercise))
        for flow in (contracts.rate, contracts.dividend_yield)
    )
    payoff, share = payoff_of(contracts), contracts.spot * share_discount
    cash, shares = (reduce(larger, pieces) for pieces in (payoff.cash, payoff.shares))
    bound = where(cash > 0.0, cash * discount, 0.0) + where(shares > 0.0, shares * share, 0.0)
    width = (contracts.upper_strike - contracts.strike) * discount
    tighter = {
        Kind.ASSET_PUT: smaller(share, contracts.strike * discount),
        Kind.CALL_SPREAD: smaller(share, width),
        Kind.PUT_SPREAD: width,
    }
    for kind, cover in tighter.items():
        bound = where(contracts.kind == kind, cover, bound)
    return bound
