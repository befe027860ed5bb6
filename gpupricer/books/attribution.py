"""What the profit between two markets came from, by changing one thing after another."""

from collections.abc import Sequence

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.batch.options import OptionKeywords
from gpupricer.books.holdings import Holding, Placed
from gpupricer.books.positions import Positions
from gpupricer.books.revaluation import MarketMoves, revalued, terms_after
from gpupricer.books.values import prices_of
from gpupricer.chains.on_markets import candidates
from gpupricer.errors import ChainError
from gpupricer.market.carry import after_payments
from gpupricer.market.state import MarketState
from gpupricer.market.valuation import lenient, priced
from gpupricer.model.curves import DAYS_PER_YEAR
from gpupricer.status import Status

PARTS = "time", "spot", "volatility", "carry"
_NO_LATER = "no later market is of this position's symbol, or several are; give one"
_NO_PRICE = "it has no price at one of the steps between the markets; give a looser tolerance"
_SETTLED = "it expired between the markets, and is taken to have settled at the later spot"
_HOUR = 1 / (24 * DAYS_PER_YEAR)


def attributed(positions: Positions, placed: Placed, later: Sequence[MarketState]) -> dict[str, Floats]:
    values = np.full((1 + len(PARTS), positions.count), np.nan)
    values[0] = prices_of(positions, placed)
    for holding in placed.holdings:
        holding = holding.take(np.flatnonzero(positions.has_value[holding.rows]))
        if len(places := candidates(later, holding.market.symbol or "")) != 1:
            positions.refuse(np.isin(np.arange(positions.count), holding.rows), Status.MISSING_INPUT, _NO_LATER)
        elif len(holding.rows):
            values[1:, holding.rows] = _steps(positions, holding, later[places[0]], placed.options)
    positions.refuse(np.isnan(values).any(axis=0), Status.NOT_CONVERGED, _NO_PRICE)
    parts = np.where(positions.has_value, np.diff(values, axis=0) * positions.sizes, np.nan)
    return {"profit": parts.sum(axis=0), **dict(zip(PARTS, parts, strict=True))}


def _steps(positions: Positions, holding: Holding, after: MarketState, options: OptionKeywords) -> Floats:
    """The values of one unit after each part."""
    carry, years, still = (
        holding.market.carry,
        _years_between(holding.market, after),
        MarketMoves.none(len(holding.rows)),
    )
    move = after.carry.spot - after_payments(np.array([carry.spot]), carry.payments(years))[0]
    in_time, is_open = revalued(holding, still, years, "strike", options)
    moved = revalued(holding, still, years, "strike", options, move).values
    values, expiry = np.array([in_time, moved, moved, moved]), holding.contracts.numbers("expiry")
    positions.messages[holding.rows[expiry < years - _HOUR]] = _SETTLED
    if not len(rows := np.flatnonzero(is_open)):
        return values
    kept = holding.take(rows)
    final = kept._replace(market=after, contracts=kept.contracts.but(expiry=expiry[rows] - years))
    if not holding.is_of_options:
        values[3, rows] = after.terms_of(final.contracts).own_forwards()
        return values
    result, terms = final.priced(lenient(options))
    positions.note(kept.rows, result.status, result.message)
    earlier = terms_after(kept, still.take(rows), years, "strike", move)
    mixed = earlier.but(volatility=terms.volatility, events=terms.events, pace=terms.pace)
    values[2:, rows] = priced(mixed, lenient(options)).price, result.price
    return values


def _years_between(before: MarketState, after: MarketState) -> float:
    start, end = before.carry.as_of, after.carry.as_of
    if start is None or end is None:
        raise ChainError("the time between the markets is not known; give each an as_of")
    if end < start:
        raise ChainError(f"the second market, of {end:%Y-%m-%d %H:%M}, is the earlier; give them in the order of time")
    return (end - start).total_seconds() / (86_400 * DAYS_PER_YEAR)
