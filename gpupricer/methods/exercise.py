"""What theory says about a contract's exercise region before anything is computed."""

import numpy as np

from gpupricer.contracts import Contracts, Floats, Kind, Mask
from gpupricer.elementwise import swapped_unless
from gpupricer.payoffs import HAS_PAYOUT, HAS_UPPER_STRIKE


def waits_without_dividends(rate: Floats, dividend_yield: Floats) -> Mask:
    """Exercising a put early earns rK - qS a year, which is never positive in the money if r ≤ min(q, 0)."""
    return (rate <= 0) & (rate <= dividend_yield)


def is_held_to_expiry(contracts: Contracts) -> Mask:
    """Whether exercise before expiry is impossible or never gains anything.

    Cash dividends only add to a put's case for waiting. A call mirrors a put, but a dividend is a reason to exercise.
    """
    rate, dividend_yield = contracts.rate, contracts.dividend_yield
    put_waits = waits_without_dividends(rate, dividend_yield)
    call_waits = waits_without_dividends(dividend_yield, rate) & ~contracts.has_dividends
    waits = ((contracts.kind == Kind.PUT) & put_waits) | ((contracts.kind == Kind.CALL) & call_waits)
    return np.asarray(waits | ~(contracts.is_american | contracts.has_exercise_dates))


def is_one_sided(contracts: Contracts) -> Mask:
    """Whether the region of continuous exercise is always one interval at an end of the grid, or empty.

    With q ≥ 0 no delta exceeds 1 in size, so a payoff of slope 1 that has caught up with the value keeps up with it.
    """
    rate, dividend_yield = contracts.rate, contracts.dividend_yield
    has_yield, has_rate = dividend_yield >= 0, rate >= 0
    rules = {
        Kind.CALL: has_yield | (dividend_yield <= rate),
        Kind.PUT: has_yield | (rate <= dividend_yield) | (has_rate & ~contracts.has_dividends),
        Kind.CASH_CALL: has_rate,
        Kind.CASH_PUT: has_rate,
        Kind.ASSET_CALL: has_yield,
        Kind.ASSET_PUT: has_yield,
        Kind.CALL_SPREAD: has_rate & has_yield,
        Kind.PUT_SPREAD: has_rate & has_yield,
    }
    holds = np.select([contracts.kind == kind for kind in rules], list(rules.values()), default=False)
    return np.logical_or(holds, ~contracts.is_american)


def is_exercised_at_touch(contracts: Contracts) -> Mask:
    """Whether an American digital is best taken as soon as it pays: what it pays must not gain value by waiting."""
    if contracts.is_vanilla.all():
        return np.zeros(contracts.size, dtype=bool)
    pays_share = (contracts.kind == Kind.ASSET_CALL) | (contracts.kind == Kind.ASSET_PUT)
    cash_decays = HAS_PAYOUT[contracts.kind] & (contracts.rate >= 0)
    return np.asarray(contracts.is_american & (cash_decays | (pays_share & (contracts.dividend_yield >= 0))))


def certain_exercise_level(contracts: Contracts) -> Floats:
    """The payment that an American holder always takes, because none is larger and waiting does not make it grow."""
    is_spread = HAS_UPPER_STRIKE[contracts.kind] & ~HAS_PAYOUT[contracts.kind]
    is_capped = is_spread & contracts.is_american & (contracts.rate >= 0)
    width = np.where(is_capped, (contracts.upper_strike - contracts.strike) * (1 - 1e-10), np.inf)
    return np.where(is_exercised_at_touch(contracts), 1e-12, width)


def as_puts(contracts: Contracts) -> tuple[Floats, Floats, Floats, Floats]:
    """Spot, strike, rate and yield of puts with the same values: call(S, K, r, q) = put(K, S, q, r)."""
    is_put = contracts.kind == Kind.PUT
    spot, strike = swapped_unless(is_put, contracts.spot, contracts.strike)
    rate, dividend_yield = swapped_unless(is_put, contracts.rate, contracts.dividend_yield)
    return spot, strike, rate, dividend_yield
