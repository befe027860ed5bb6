"""What positions are worth after a shock, and then some time with the spot still but for its dividends.

An option that expires, or is best exercised on the evening before a dividend, becomes what it delivers. Stock earns
what its price drops by and cash earns nothing, so from then on it keeps the value that it had.
"""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.batch.options import OptionKeywords
from gpupricer.books.holdings import Holding
from gpupricer.market.carry import after_payments
from gpupricer.market.terms import Terms
from gpupricer.market.valuation import lenient, priced
from gpupricer.model.terms import INSTANT, Exercise

JUST_BEFORE = 1.5 * INSTANT  # a dividend, which is then due at once


class MarketMoves(NamedTuple):
    """The spot's is relative, and the others are added."""

    spot: Floats
    volatility: Floats
    rate: Floats

    @staticmethod
    def none(count: int) -> "MarketMoves":
        return MarketMoves(*np.zeros((3, count)))

    def take(self, which: Ints | Mask | slice) -> "MarketMoves":
        return MarketMoves(*(each[which] for each in self))


class Revalued(NamedTuple):
    values: Floats  # of one unit, with what it has paid; NaN if the pricer failed
    is_open: Mask  # it has neither expired nor been exercised


def revalued(
    holding: Holding, moves: MarketMoves, years: float, sticky: str, options: OptionKeywords, late_move: float = 0.0
) -> Revalued:
    """Each position has a move of its own. `late_move` is added to the spot last, after any exercise is decided."""
    carry, contracts = holding.market.carry, holding.contracts
    spots, expiry = carry.spot * (1 + moves.spot), contracts.numbers("expiry")
    is_open = expiry > years + INSTANT
    values = spots + late_move
    if len(ended := np.flatnonzero(expiry <= years + INSTANT)):
        values[ended] = _settlements(holding, spots[ended], expiry[ended], late_move)
    if holding.is_of_options:
        values = _payoffs(contracts, values)
        exercised = _exercise_values(holding, moves, years, sticky, options)
        values = np.where(is_exercised := ~np.isnan(exercised), exercised + late_move, values)
        is_open &= ~is_exercised
    if len(rows := np.flatnonzero(is_open)):
        terms = terms_after(holding.take(rows), moves.take(rows), years, sticky, late_move)
        values[rows] = priced(terms, lenient(options)).price if holding.is_of_options else terms.own_forwards()
    return Revalued(values, is_open)


def terms_after(holding: Holding, moves: MarketMoves, years: float, sticky: str, late_move: float = 0.0) -> Terms:
    """Of contracts that outlast those years."""
    carry, contracts = holding.market.carry, holding.contracts
    later = holding.market.shifted(spot=0.0, volatility=0.0, rate=0.0, years=years, sticky=sticky)
    spots = after_payments(carry.spot * (1 + moves.spot), carry.payments(years)) + late_move
    terms = later.terms_of(contracts.but(expiry=contracts.numbers("expiry") - years), spots, moves.rate)
    if holding.volatilities is not None:
        return terms.but(volatility=np.maximum(holding.volatilities + moves.volatility, 0.0))
    return terms.but(volatility=later.volatilities(terms, moves.volatility, sticky)) if holding.is_of_options else terms


def is_best_exercised(terms: Terms, spots: Floats, options: OptionKeywords) -> Mask:
    payoffs, rounding = _payoffs(terms, spots), 1e-12 * terms.numbers("strike")
    return np.asarray((payoffs > 0) & (priced(terms, lenient(options)).price <= payoffs + rounding))


def _payoffs(contracts: Terms, spots: Floats) -> Floats:
    return np.maximum(contracts.signs * (spots - contracts.numbers("strike")), 0.0)


def _settlements(holding: Holding, spots: Floats, expiry: Floats, late_move: float) -> Floats:
    """The underlying's price at each expiry."""
    carry = holding.market.carry
    if carry.is_of_futures:
        return carry.terms(expiry, spots + late_move).own_forwards()
    return after_payments(spots, carry.payments(float(expiry.max()) + 1.0), expiry) + late_move


def _exercise_values(
    holding: Holding, moves: MarketMoves, years: float, sticky: str, options: OptionKeywords
) -> Floats:
    """What each call pays that is exercised before a dividend, and NaN for the rest."""
    carry, contracts = holding.market.carry, holding.contracts
    found, may_exercise = (
        np.full(contracts.count, np.nan),
        (contracts.signs > 0) & (contracts.styles == Exercise.AMERICAN),
    )
    for payment in carry.payments(years):
        evening = max(payment.time - JUST_BEFORE, 0.0)
        spots = after_payments(carry.spot * (1 + moves.spot), carry.payments(evening))
        payoffs = _payoffs(contracts, spots)
        is_due = may_exercise & np.isnan(found) & (payoffs > 0) & (contracts.numbers("expiry") >= payment.felt_from)
        if len(rows := np.flatnonzero(is_due)):
            terms = terms_after(holding.take(rows), moves.take(rows), evening, sticky)
            found[rows] = np.where(is_best_exercised(terms, spots[rows], options), payoffs[rows], np.nan)
    return found
