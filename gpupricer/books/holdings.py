"""Puts each position on its market: one that is given, or one that is made around the book's own marks."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpupricer.arrays import Array, Floats, Ints, Mask
from gpupricer.batch.options import OptionKeywords
from gpupricer.books.positions import Positions
from gpupricer.chains.inputs.rows import ChainRows
from gpupricer.chains.job import ChainJob, Command, job_for
from gpupricer.chains.on_markets import placed, rows_for
from gpupricer.distinct import distinct_in, distinct_rows
from gpupricer.errors import ChainError
from gpupricer.groups import codes_of, members_of
from gpupricer.market.market import Market
from gpupricer.market.state import MarketState
from gpupricer.market.terms import Terms
from gpupricer.market.valuation import implied, lenient, priced
from gpupricer.model.curves import Curves
from gpupricer.model.terms import PAIRS
from gpupricer.result import Result
from gpupricer.status import Status

_NO_MARKET = (
    "no market is of this position's symbol, or of its day among several; add one to markets (--chain, --market)"
)
_NO_SPOT = "its spot is not known; hold the stock, or give spot={'XYZ': 50}, a column spot, or a market"
_NO_MARK = "it has no mark above 0 to take a volatility from; give a mark, a volatility, or a market"
_CURVED = "rate", "dividend_yield"


class Holding(NamedTuple):
    """Some positions on one market: all options, or none."""

    rows: Ints  # of the book
    market: MarketState
    contracts: Terms  # their own terms. Stock has an expiry of NaN, and so has a future that is the spot itself.
    is_of_options: bool
    volatilities: Floats | None = None  # in the place of the market's

    def take(self, which: Ints) -> "Holding":
        own = None if self.volatilities is None else self.volatilities[which]
        return self._replace(rows=self.rows[which], contracts=self.contracts.take(which), volatilities=own)

    def priced(self, options: OptionKeywords) -> tuple[Result, Terms]:
        """Its options, with the terms that were used."""
        terms = self.market.terms_of(self.contracts)
        if self.volatilities is None:
            return self.market.priced(terms, options)
        terms = terms.but(volatility=self.volatilities)
        return priced(terms, {**options, "errors": "coerce"}), terms


class Placed(NamedTuple):
    holdings: list[Holding]
    options: OptionKeywords


def on_markets(positions: Positions, markets: object, keywords: Mapping[str, Any]) -> Placed:
    """A position that cannot be placed is refused."""
    if markets is None:
        return _on_marks(positions, keywords)
    chain = positions.as_chain()
    job = job_for(Command.PRICE, chain, {**keywords, "market": markets})
    places, contracts = placed(job, rows_for(job, chain))
    positions.refuse(places < 0, Status.MISSING_INPUT, _NO_MARKET)
    holdings = [
        holding
        for rows in members_of(places)
        if places[rows[0]] >= 0
        for holding in _holdings(positions, rows, job.markets[places[rows[0]]]._state, contracts)
    ]
    return Placed(holdings, job.options)


def _holdings(positions: Positions, rows: Ints, market: MarketState, contracts: Terms) -> Iterator[Holding]:
    for is_of_options in (True, False):
        if len(own := rows[positions.has_value[rows] & (positions.is_option[rows] == is_of_options)]):
            terms = contracts.take(own).as_arrays()
            expiry = np.where(positions.is_stock[own], np.nan, terms.numbers("expiry"))
            styles = distinct_in(terms.exercise, len(own)).map(lambda style: style or market.exercise)
            yield Holding(own, market, terms.but(expiry=expiry, exercise=styles.by_row(object)), is_of_options)


def _on_marks(positions: Positions, keywords: Mapping[str, Any]) -> Placed:
    chain = _with_spots(positions)
    keywords = keywords if positions.is_option.any() or "rate" in chain else {"rate": 0.0, **keywords}
    job = job_for(Command.PRICE, chain, keywords)
    if job.implied_terms or job.implies_spot or job.unknowns.forward or job.sources.has("forward"):
        raise ChainError(
            "a book's marks take a spot, a rate and dividends as given; to imply them, give a fitted market"
        )
    rows = ChainRows(job.sources, chain)
    terms, spots = rows.terms, rows.terms.numbers("spot")
    if isinstance(terms.volatility, Curves):
        raise ChainError("a book without markets takes no volatility curve; give it in a Market")
    positions.refuse(np.isnan(spots), Status.MISSING_INPUT, _NO_SPOT)
    holdings = []
    for members in members_of(_market_codes(rows, positions.is_option)):
        try:
            market = _market_at(rows, int(members[0]), positions.is_option[members[0]])
        except ValueError as error:
            positions.refuse(np.isin(np.arange(positions.count), members), Status.INVALID_INPUT, str(error))
            continue
        if _is_future(positions, rows, members):
            market = replace(market, carry=replace(market.carry, is_of_futures=True))
        for holding in _holdings(positions, members, market, terms):
            if holding.is_of_options:
                holdings.append(_at_marks(holding, positions, job, terms.numbers("volatility")[holding.rows]))
            else:  # a future's mark is its own price
                holdings.append(
                    holding._replace(contracts=holding.contracts.but(expiry=np.full(len(holding.rows), np.nan)))
                )
    return Placed([holding for holding in holdings if len(holding.rows)], job.options)


def _with_spots(positions: Positions) -> pd.DataFrame:
    """Where a position has no spot, its stock's mark stands in."""
    chain, is_linear = positions.as_chain(), positions.is_stock | positions.is_future
    marks = pd.Series(np.where(is_linear, positions.numbers("mark"), np.nan))
    of_stock = marks.groupby(distinct_in(chain.get("symbol"), len(chain)).places).transform("first")
    spots = pd.Series(positions.numbers("spot")).fillna(marks).fillna(of_stock)
    return chain.assign(spot=spots, **({} if "volatility" in chain else {"volatility": np.nan}))


def _is_future(positions: Positions, rows: ChainRows, members: Ints) -> bool:
    is_alike: Mask = rows.symbols.places == rows.symbols.places[members[0]]
    return rows.underlyings.at(members[0]).startswith("/") or bool(positions.is_future[is_alike].any())


def _market_codes(rows: ChainRows, is_option: Mask) -> Ints:
    """The same for rows that can share a market."""
    terms = rows.terms
    keys: list[Array] = [rows.symbols.places, rows.listings.places, rows.trading_clocks.places, is_option]
    keys += [rows.quoted_at.places, distinct_in(terms.dividend_model, rows.count).places, terms.numbers("spot")]
    for name in _CURVED:
        given = getattr(terms, name)
        keys.append(
            distinct_rows(given.points, 2, rows.count).places if isinstance(given, Curves) else terms.numbers(name)
        )
    return codes_of(*keys, *(rows.lists_of(name).places for name in PAIRS))


def _market_at(rows: ChainRows, row: int, is_for_options: bool) -> MarketState:
    """Of that row's terms, but without a volatility."""
    own, terms = rows.terms.take(np.array([row])), dict[str, Any]()
    for name in _CURVED:
        given = getattr(own, name)
        if isinstance(given, Curves):
            terms[name] = dict(zip(*given.points.reshape(-1, 2).T.tolist(), strict=True))
        else:
            terms[name] = 0.0 if given is None or not is_for_options else own.numbers(name)[0]
    terms |= {name: rows.lists_of(name).at(row) for name in PAIRS}
    as_of = rows.clock.as_of[row].item() if rows.has("as_of") else None
    market = Market(
        symbol=rows.underlyings.at(row) or None,
        as_of=as_of,
        spot=own.numbers("spot")[0],
        volatility=0.0,
        dividend_model=str(distinct_in(own.dividend_model, 1).at(0) or "spot"),
        calendar=rows.listings.at(row).calendar.code or None,
        clock=rows.trading_clocks.at(row)[0] or "calendar",
        **terms,
    )
    return market._state


def _at_marks(holding: Holding, positions: Positions, job: ChainJob, given: Floats) -> Holding:
    """Without those that have no volatility. A keyword's wins over the marks, and a column's stands in for none."""
    marks = positions.numbers("mark")[holding.rows]
    is_marked = (marks > 0) & ("volatility" not in job.sources.keywords)
    volatilities, marked = given.copy(), holding.take(np.flatnonzero(is_marked))
    found = implied(holding.market.terms_of(marked.contracts), marks[is_marked], lenient(job.options))
    volatilities[is_marked] = np.where(found.ok, found.volatility, given[is_marked])
    is_lacking = np.isnan(volatilities)
    positions.note(marked.rows, np.where(is_lacking[is_marked], found.status, Status.OK), found.message)
    count = np.count_nonzero(is_lacking)
    positions.note(holding.rows[is_lacking], np.full(count, Status.NO_QUOTE), np.full(count, _NO_MARK))
    return holding._replace(volatilities=volatilities).take(np.flatnonzero(~is_lacking))
