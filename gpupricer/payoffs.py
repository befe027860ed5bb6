"""Every payoff as three straight pieces, so that no method needs to know the kinds by name."""

from typing import NamedTuple

import numpy as np

from gpupricer.contracts import Array, ArrayModule, Contracts, Floats, Kind
from gpupricer.lanes import Real, lookup, where

BELOW, BETWEEN, ABOVE = range(3)

# What each piece holds of: a share, cash of the strike, cash of the upper strike, cash of the payout.
_NOTHING, _SHARE, _PAYOUT = (0, 0, 0, 0), (1, 0, 0, 0), (0, 0, 0, 1)
_CALL = (1, -1, 0, 0)
_PUT = (-1, 1, 0, 0)
_UPPER_PUT = (-1, 0, 1, 0)
_WIDTH = (0, -1, 1, 0)
_PIECES = {
    Kind.CALL: (_NOTHING, _CALL, _CALL),
    Kind.PUT: (_PUT, _PUT, _NOTHING),
    Kind.STRADDLE: (_PUT, _CALL, _CALL),
    Kind.CASH_CALL: (_NOTHING, _PAYOUT, _PAYOUT),
    Kind.CASH_PUT: (_PAYOUT, _PAYOUT, _NOTHING),
    Kind.ASSET_CALL: (_NOTHING, _SHARE, _SHARE),
    Kind.ASSET_PUT: (_SHARE, _SHARE, _NOTHING),
    Kind.CALL_SPREAD: (_NOTHING, _CALL, _WIDTH),
    Kind.PUT_SPREAD: (_WIDTH, _UPPER_PUT, _NOTHING),
    Kind.SUPERSHARE: (_NOTHING, _PAYOUT, _NOTHING),
}
_HOLDINGS = np.array([_PIECES[kind] for kind in range(len(Kind.NAMES))], dtype=np.float64).T

HAS_UPPER_STRIKE = np.isin(range(len(Kind.NAMES)), (Kind.CALL_SPREAD, Kind.PUT_SPREAD, Kind.SUPERSHARE))
HAS_PAYOUT = _HOLDINGS[3].any(axis=0)
PAYS_MOST_BELOW = np.isin(range(len(Kind.NAMES)), (Kind.PUT, Kind.CASH_PUT, Kind.ASSET_PUT, Kind.PUT_SPREAD))


class Payoff(NamedTuple):
    """`cash + shares * spot`, with one line below `strike`, one above `upper_strike` and one between.

    The middle piece includes both strikes. For a call or a put it is the line that the payoff follows in the money.
    """

    strike: Array
    upper_strike: Array
    cash: Array  # (pieces, contracts)
    shares: Array  # (pieces, contracts)

    def line(self, piece: int, spots: Array) -> Array:
        return self.cash[piece] + self.shares[piece] * spots

    def at(self, spots: Array, xp: ArrayModule = np) -> Array:
        """The payoff at `spots`, whose last axis is the contracts."""
        inside = xp.where(spots > self.upper_strike, self.line(ABOVE, spots), self.line(BETWEEN, spots))
        return xp.where(spots < self.strike, self.line(BELOW, spots), inside)

    def moved_to(self, xp: ArrayModule) -> "Payoff":
        return Payoff(*(xp.asarray(np.ascontiguousarray(field)) for field in self))

    def widened(self, margin: float) -> "Payoff":
        """Lets spots that miss a strike by rounding count as on it, where a digital pays."""
        return self._replace(strike=self.strike * (1 - margin), upper_strike=self.upper_strike * (1 + margin))


def payoff_of(contracts: Contracts) -> Payoff:
    payoff = payoff_in_lanes(contracts.kind, contracts.strike, contracts.upper_strike, contracts.payout)
    return payoff._replace(cash=np.array(payoff.cash), shares=np.array(payoff.shares))


def payoff_in_lanes(kind: Real, strike: Real, upper_strike: Real, payout: Real) -> Payoff:
    """Its cash and its shares are tuples, and `gpupricer.lanes` is its array module."""
    shares, *holdings = (tuple(lookup(piece, kind) for piece in holding) for holding in _HOLDINGS)
    paid = amount_paid(kind, strike, upper_strike, payout)
    cash = tuple(low * strike + high * upper_strike + fixed * paid for low, high, fixed in zip(*holdings, strict=True))
    return Payoff(strike, upper_strike, cash, shares)


def error_unit(contracts: Contracts) -> Floats:
    """The amount that errors are measured in: the larger of spot and strike, or a digital's largest payoff."""
    paid = amount_paid(contracts.kind, contracts.strike, contracts.upper_strike, contracts.payout)
    return np.where(HAS_PAYOUT[contracts.kind], paid, np.maximum(contracts.spot, contracts.strike))


def in_error_units(contracts: Contracts) -> Contracts:
    """The same contracts in a currency where the error unit is 1, so that no threshold depends on their size."""
    unit = np.maximum(contracts.spot, contracts.strike)
    strike, upper_strike = contracts.strike / unit, contracts.upper_strike / unit
    return contracts._replace(
        spot=contracts.spot / unit,
        strike=strike,
        upper_strike=upper_strike,
        payout=np.where(contracts.kind == Kind.SUPERSHARE, upper_strike - strike, 1.0),
        dividend_amounts=contracts.dividend_amounts / unit[:, None],
    )


def amount_paid(kind: Real, strike: Real, upper_strike: Real, payout: Real) -> Real:
    """By a digital or a supershare."""
    return payout / where(kind == Kind.SUPERSHARE, upper_strike - strike, 1.0)
