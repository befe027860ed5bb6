"""What theory says about a contract's exercise region before anything is computed."""

import math

from gpupricer.kernels.terms.contract import AnyContracts
from gpupricer.lanes import Flags, Real, lookup, where
from gpupricer.model.payoffs import HAS_PAYOUT, HAS_UPPER_STRIKE, Kind

# A standard deviation below this moves no price by more than a grid's own rounding would.
_LEAST_DEVIATION = 1e-11


def as_puts(contracts: AnyContracts) -> tuple[Real, Real, Real, Real]:
    """Spot, strike, rate and yield of puts with the same values: call(S, K, r, q) = put(K, S, q, r)."""
    terms = contracts.spot, contracts.strike, contracts.rate, contracts.dividend_yield
    mirrored = contracts.strike, contracts.spot, contracts.dividend_yield, contracts.rate
    return where(contracts.kind == Kind.PUT, terms, mirrored)


def is_deterministic(contracts: AnyContracts) -> Flags:
    """No randomness is left, or the payoff is linear wherever the spot can go."""
    is_linear = (contracts.strike == 0.0) & ~lookup(HAS_UPPER_STRIKE, contracts.kind) & ~contracts.has_dividends
    return (contracts.deviation < _LEAST_DEVIATION) | (contracts.spot == 0.0) | is_linear


def is_perpetual(contracts: AnyContracts) -> Flags:
    return contracts.expiry == math.inf


def gains_by_waiting(contracts: AnyContracts) -> Flags:
    """Of a call or put, between dividends. Exercising a put earns rK - qS a year, which is a loss if r ≤ min(q, 0)."""
    _, _, rate, dividend_yield = as_puts(contracts)
    return (rate <= 0.0) & (rate <= dividend_yield)


def is_held_to_expiry(contracts: AnyContracts) -> Flags:
    """Whether exercise before expiry is impossible or never gains anything.

    Cash dividends only add to a put's case for waiting. A call mirrors a put, but a dividend is a reason to exercise.
    """
    may_wait = (contracts.kind == Kind.PUT) | ((contracts.kind == Kind.CALL) & ~contracts.has_dividends)
    return (may_wait & gains_by_waiting(contracts) & ~contracts.is_varying) | ~(
        contracts.is_american | contracts.has_exercise_dates
    )


def is_exercised_at_touch(contracts: AnyContracts) -> Flags:
    """Whether an American digital is best taken as soon as it pays: what it pays must not gain value by waiting."""
    pays_share = (contracts.kind == Kind.ASSET_CALL) | (contracts.kind == Kind.ASSET_PUT)
    cash_decays = lookup(HAS_PAYOUT, contracts.kind) & (contracts.rate >= 0.0)
    return (
        contracts.is_american & ~contracts.is_varying & (cash_decays | (pays_share & (contracts.dividend_yield >= 0.0)))
    )


def has_closed_form(contracts: AnyContracts) -> Flags:
    return (is_held_to_expiry(contracts) | is_exercised_at_touch(contracts)) & ~contracts.has_drops


def has_one_boundary(contracts: AnyContracts) -> Flags:
    """Among American contracts that are not held to expiry, those that the boundary method can price."""
    _, _, rate, _ = as_puts(contracts)
    return (
        contracts.is_vanilla & (rate >= 0.0) & contracts.is_american & ~contracts.has_dividends & ~contracts.is_varying
    )
