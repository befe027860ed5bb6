"""What theory says about a contract's exercise region before anything is computed.

A call is treated as the put that mirrors it, after McDonald and Schroder (1998). Each function serves the host's arrays
as well as a lane program.
"""

import math
from collections.abc import Callable
from typing import Protocol, cast, overload

from gpupricer.arrays import Floats, Mask
from gpupricer.kernels.terms.contract import AnyContracts, Contract
from gpupricer.lanes import Flags, Real, lookup, where
from gpupricer.model.contracts import Contracts
from gpupricer.model.payoffs import HAS_PAYOUT, HAS_UPPER_STRIKE, Kind

# A total volatility below this moves no price by more than a grid's own rounding would.
_LEAST_TOTAL_VOLATILITY = 1e-11


class _Predicate(Protocol):
    @overload
    def __call__(self, contracts: Contract, /) -> Flags: ...
    @overload
    def __call__(self, contracts: Contracts, /) -> Mask: ...


def _predicate(function: Callable[[Contract], Flags]) -> _Predicate:
    """Tells mypy that it gives an array for arrays."""
    return cast(_Predicate, function)


@overload
def as_puts(contracts: Contract) -> tuple[Real, Real, Real, Real]: ...
@overload
def as_puts(contracts: Contracts) -> tuple[Floats, Floats, Floats, Floats]: ...
def as_puts(contracts: AnyContracts) -> tuple[Real, Real, Real, Real]:
    """Spot, strike, rate and yield of puts with the same values: call(S, K, r, q) = put(K, S, q, r)."""
    terms = contracts.spot, contracts.strike, contracts.rate, contracts.dividend_yield
    mirrored = contracts.strike, contracts.spot, contracts.dividend_yield, contracts.rate
    return where(contracts.kind == Kind.PUT, terms, mirrored)


@_predicate
def is_deterministic(contracts: Contract) -> Flags:
    """No randomness is left, or the payoff is linear wherever the spot can go."""
    is_linear: Flags = (contracts.strike == 0.0) & ~lookup(HAS_UPPER_STRIKE, contracts.kind) & ~contracts.has_dividends
    return (contracts.total_volatility < _LEAST_TOTAL_VOLATILITY) | (contracts.spot == 0.0) | is_linear


@_predicate
def is_perpetual(contracts: Contract) -> Flags:
    return contracts.expiry == math.inf


@_predicate
def gains_by_waiting(contracts: Contract) -> Flags:
    """Whether a call or put is never exercised between dividends. Exercising a put earns rK - qS a year, which is a
    loss if r ≤ min(q, 0).
    """
    _, _, rate, dividend_yield = as_puts(contracts)
    return (rate <= 0.0) & (rate <= dividend_yield)


@_predicate
def is_held_to_expiry(contracts: Contract) -> Flags:
    """Whether exercise before expiry is impossible or never gains anything.

    Cash dividends only add to a put's case for waiting. A call mirrors a put, but a dividend is a reason to exercise.
    """
    may_wait = (contracts.kind == Kind.PUT) | ((contracts.kind == Kind.CALL) & ~contracts.has_dividends)
    never_gains = may_wait & gains_by_waiting(contracts) & ~contracts.is_varying
    return never_gains | ~(contracts.is_american | contracts.has_exercise_dates)


@_predicate
def is_exercised_at_touch(contracts: Contract) -> Flags:
    """Whether an American digital is best taken as soon as it pays: what it pays must not gain value by waiting."""
    pays_share = (contracts.kind == Kind.ASSET_CALL) | (contracts.kind == Kind.ASSET_PUT)
    cash_decays: Flags = lookup(HAS_PAYOUT, contracts.kind) & (contracts.rate >= 0.0)
    share_decays = pays_share & (contracts.dividend_yield >= 0.0)
    return contracts.is_american & ~contracts.is_varying & (cash_decays | share_decays)


@_predicate
def has_closed_form(contracts: Contract) -> Flags:
    return (is_held_to_expiry(contracts) | is_exercised_at_touch(contracts)) & ~contracts.has_drops


@_predicate
def has_one_boundary(contracts: Contract) -> Flags:
    """Among American contracts that are not held to expiry, those that the boundary method can price."""
    _, _, rate, _ = as_puts(contracts)
    is_plain = contracts.is_vanilla & ~contracts.has_dividends & ~contracts.is_varying
    return is_plain & contracts.is_american & (rate >= 0.0)
