"""A book's profit in each scenario. Pairs of a position and a scenario are valued and summed a block at a time."""

from collections.abc import Callable, Iterator

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.books.holdings import Holding, Placed
from gpupricer.books.positions import Positions
from gpupricer.books.revaluation import revalued
from gpupricer.books.shocks import Shocks
from gpupricer.books.values import prices_of
from gpupricer.distinct import distinct_in
from gpupricer.groups import codes_of, members_of
from gpupricer.market.listings import underlying_of
from gpupricer.model.curves import DAYS_PER_YEAR
from gpupricer.status import Status

_MOST_PAIRS, _MOST_POSITIONS = 1 << 15, 1 << 10  # in a block
_FAILED = "it has no price in some of the scenarios; give smaller shocks, or a looser tolerance"


def profits_of(
    positions: Positions,
    placed: Placed,
    shocks: Shocks,
    sticky: str,
    groups: Ints,
    advance: Callable[[int], None] = lambda _: None,
) -> Floats:
    """By group and scenario; NaN where a position has no value. `advance` is told of each block's pairs."""
    if sticky not in ("strike", "delta"):
        raise ValueError(f"sticky is {sticky!r}; give 'strike' or 'delta'")
    if sticky == "delta" and any(holding.volatilities is not None for holding in placed.holdings):
        raise ValueError("sticky='delta' moves a smile, and marks have none; give fitted markets, or leave it out")
    prices = prices_of(positions, placed)
    totals = np.zeros((groups.max(initial=0) + 1, shocks.count))
    totals[groups[~positions.has_value]] = np.nan
    for symbol, holding in list(_parts(positions, placed)):
        (moves, days), count = shocks.of(symbol), len(holding.rows)
        for scenarios in _blocks(days, _MOST_PAIRS // count):
            pairs = holding.take(np.arange(count).repeat(len(scenarios)))
            years = days[scenarios[0]] / DAYS_PER_YEAR
            values = revalued(pairs, moves.take(np.tile(scenarios, count)), years, sticky, placed.options).values
            profits = (values.reshape(count, -1) - prices[holding.rows, None]) * positions.sizes[holding.rows, None]
            for members in members_of(groups[holding.rows]):
                totals[groups[holding.rows[members[0]]], scenarios] += profits[members].sum(axis=0)
            statuses = np.where(np.isnan(profits).any(axis=1), Status.NOT_CONVERGED, Status.OK)
            positions.note(holding.rows, statuses, np.full(count, _FAILED, dtype=object))
            advance(profits.size)
    return totals


def _parts(positions: Positions, placed: Placed) -> Iterator[tuple[str, Holding]]:
    """Each is of one symbol, for a market that has none may serve several."""
    symbols = distinct_in(positions.book.get("symbol"), positions.count)
    for holding in placed.holdings:
        holding = holding.take(np.flatnonzero(positions.has_value[holding.rows]))
        for members in members_of(symbols.places[holding.rows]):
            symbol = underlying_of(symbols.at(holding.rows[members[0]]) or holding.market.symbol or "")
            for start in range(0, len(members), _MOST_POSITIONS):
                yield symbol, holding.take(members[start : start + _MOST_POSITIONS])


def _blocks(days: Floats, size: int) -> Iterator[Ints]:
    """Of scenarios in which as many days pass."""
    for alike in members_of(codes_of(days)):
        for start in range(0, len(alike), size):
            yield alike[start : start + size]
