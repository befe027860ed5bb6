"""A price without any volatility, and with an unlimited one."""

from gpupricer import lanes
from gpupricer.contracts import Kind
from gpupricer.kernels.answers import payoff_of
from gpupricer.kernels.sheet import AnyContracts, Contract, event_at, neighbouring_time
from gpupricer.lanes import Real, any_lane, exp, larger, log, lookup, smaller, traced, where
from gpupricer.payoffs import BETWEEN, HAS_PAYOUT, amount_paid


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
    """The cost of the cash or the share that covers the payoff at any time when it can be claimed."""
    discount, share_discount = (
        exp(larger(-flow * contracts.expiry, -flow * contracts.first_exercise))
        for flow in (contracts.rate, contracts.dividend_yield)
    )
    share, strike = contracts.spot * share_discount, contracts.strike * discount
    width = (contracts.upper_strike - contracts.strike) * discount
    covers = {
        Kind.PUT: strike,
        Kind.STRADDLE: share + strike,
        Kind.ASSET_PUT: smaller(share, strike),
        Kind.CALL_SPREAD: smaller(share, width),
        Kind.PUT_SPREAD: width,
    }
    paid = amount_paid(contracts.kind, contracts.strike, contracts.upper_strike, contracts.payout)
    bound = where(lookup(HAS_PAYOUT, contracts.kind), paid * discount, share)
    for kind, cover in covers.items():
        bound = where(contracts.kind == kind, cover, bound)
    return bound
