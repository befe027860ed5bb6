"""Every payoff as three straight pieces, so that no method needs to know the kinds by name."""

from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from gpupricer.arrays import Array, ArrayModule
from gpupricer.lanes import Real, lookup, where

BELOW, BETWEEN, ABOVE = range(3)

# What a piece holds of: a share, cash of the strike, cash of the upper strike, cash of the payout.
_NOTHING, _SHARE, _PAYOUT = (0, 0, 0, 0), (1, 0, 0, 0), (0, 0, 0, 1)
_CALL = (1, -1, 0, 0)
_PUT = (-1, 1, 0, 0)
_UPPER_PUT = (-1, 0, 1, 0)
_WIDTH = (0, -1, 1, 0)
_Piece: TypeAlias = tuple[int, int, int, int]


class _Pieces(NamedTuple):
    below: _Piece
    between: _Piece
    above: _Piece
    has_upper_strike: bool = False


SHAPES: dict[str, _Pieces] = {}


def _kind(name: str, shape: _Pieces) -> int:
    SHAPES[name] = shape
    return len(SHAPES) - 1


class Kind:
    """Codes of the payoffs. They are plain integers because numpy compares arrays with enums slowly."""

    CALL = _kind("call", _Pieces(_NOTHING, _CALL, _CALL))
    PUT = _kind("put", _Pieces(_PUT, _PUT, _NOTHING))
    STRADDLE = _kind("straddle", _Pieces(_PUT, _CALL, _CALL))
    CASH_CALL = _kind("cash_call", _Pieces(_NOTHING, _PAYOUT, _PAYOUT))
    CASH_PUT = _kind("cash_put", _Pieces(_PAYOUT, _PAYOUT, _NOTHING))
    ASSET_CALL = _kind("asset_call", _Pieces(_NOTHING, _SHARE, _SHARE))
    ASSET_PUT = _kind("asset_put", _Pieces(_SHARE, _SHARE, _NOTHING))
    CALL_SPREAD = _kind("call_spread", _Pieces(_NOTHING, _CALL, _WIDTH, has_upper_strike=True))
    PUT_SPREAD = _kind("put_spread", _Pieces(_WIDTH, _UPPER_PUT, _NOTHING, has_upper_strike=True))
    SUPERSHARE = _kind("supershare", _Pieces(_NOTHING, _PAYOUT, _NOTHING, has_upper_strike=True))


_HOLDINGS = np.array([shape[:3] for shape in SHAPES.values()], dtype=np.float64).T  # (holdings, pieces, kinds)
HAS_UPPER_STRIKE = np.array([shape.has_upper_strike for shape in SHAPES.values()])
HAS_PAYOUT = _HOLDINGS[3].any(axis=0)
HAS_JUMP = HAS_PAYOUT | np.isin(np.arange(len(SHAPES)), (Kind.ASSET_CALL, Kind.ASSET_PUT))
PAYS_MOST_BELOW = np.array([shape.below != _NOTHING == shape.above for shape in SHAPES.values()])


class PayoffTerms(Protocol):
    """A batch on the host, or the contracts of a lane program."""

    @property
    def kind(self) -> Real: ...
    @property
    def strike(self) -> Real: ...
    @property
    def upper_strike(self) -> Real: ...
    @property
    def payout(self) -> Real: ...


class Payoff(NamedTuple):
    """`cash + shares * spot`, with one line below `strike`, one above `upper_strike` and one between.

    The middle piece includes both strikes. For a call or a put it is the line that the payoff follows in the money.
    """

    strike: Array
    upper_strike: Array
    cash: Array  # by piece, and then by contract
    shares: Array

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


def payoff_of(terms: PayoffTerms) -> Payoff:
    shares, *holdings = (tuple(lookup(piece, terms.kind) for piece in holding) for holding in _HOLDINGS)
    strike, upper_strike, paid = terms.strike, terms.upper_strike, amount_paid(terms)
    cash = tuple(low * strike + high * upper_strike + fixed * paid for low, high, fixed in zip(*holdings, strict=True))
    return Payoff(strike, upper_strike, cash, shares)


def amount_paid(terms: PayoffTerms) -> Real:
    """By a digital or a supershare."""
    return terms.payout / where(terms.kind == Kind.SUPERSHARE, terms.upper_strike - terms.strike, 1.0)
