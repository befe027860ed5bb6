"""`price_chain(market=)`: each row finds its market, which supplies every term but the contract's own."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpupricer.arrays import Array, Floats, Ints
from gpupricer.chains.columns import curve_as_text, text_column
from gpupricer.chains.inputs.rows import ChainRows
from gpupricer.chains.inputs.term_sources import CURVE_COLUMNS
from gpupricer.chains.job import ChainJob
from gpupricer.distinct import Distinct, distinct_in
from gpupricer.groups import members_of
from gpupricer.market.carry import TermStructure
from gpupricer.market.clock import YEAR
from gpupricer.market.dated_lists import as_text
from gpupricer.market.listings import underlying_of
from gpupricer.market.state import MarketState
from gpupricer.market.terms import Terms
from gpupricer.market.trading_clock import clock_as_text, days_a_year
from gpupricer.market.valuation import joined, priced, with_verdict
from gpupricer.model.terms import PAIRS
from gpupricer.result import Result
from gpupricer.status import Failures, Status

_NUMBERS = "expiry", "spot", "rate", "forward", "dividend_yield", "volatility"
_NO_MARKET = "no market is of this row's symbol; add one to market= (--market)"
_NO_MARKET_THAT_DAY = (
    "of this symbol's several markets, none is of this row's date; add one to market= (--market), or give only one"
)


def rows_for(job: ChainJob, chain: pd.DataFrame) -> ChainRows:
    """Where the chain has no symbol or no date, those of its only market stand in."""
    states = [market._state for market in job.markets]
    if "symbol" not in chain and len({state.symbol for state in states}) == 1:
        chain = chain.assign(symbol=states[0].symbol)
    if "as_of" not in chain and job.sources.has("as_of"):
        symbols = distinct_in(chain.get("symbol"), len(chain)).map(lambda symbol: underlying_of(symbol or ""))
        dates = symbols.map(lambda symbol: [states[place].carry.as_of for place in candidates(states, symbol)])
        chain = chain.assign(as_of=dates.map(lambda each: each[0] if len(each) == 1 else None).by_row("datetime64[us]"))
    return ChainRows(job.sources, chain)


def placed(job: ChainJob, rows: ChainRows) -> tuple[Ints, Terms]:
    """The place of each row's market, or -1; and its terms, with the expiry counted from the time of that market."""
    places = _matches([market._state for market in job.markets], rows.underlyings, quoted_at := _quoted_at(job, rows))
    earlier = np.nan_to_num((quoted_at - _times_of(job)[places]) / YEAR)
    return places, rows.terms.but(expiry=rows.terms.numbers("expiry") + earlier)


def _quoted_at(job: ChainJob, rows: ChainRows) -> Array:
    return rows.clock.as_of if job.sources.has("as_of") else np.full(rows.count, "NaT", dtype="datetime64[us]")


def _times_of(job: ChainJob) -> Array:
    """Of the markets, and then of none."""
    return np.array([*(market._state.carry.as_of for market in job.markets), None], dtype="datetime64[us]")


def priced_on_markets(job: ChainJob, rows: ChainRows) -> tuple[Result, dict[str, Array], Floats]:
    """With the columns of the terms that were used, and the days in a year of each row's clock."""
    states, (places, contracts) = [market._state for market in job.markets], placed(job, rows)
    as_of, quoted_at = _times_of(job)[places], _quoted_at(job, rows)
    numbers, styles, parts = np.full((len(_NUMBERS), rows.count), np.nan), np.full(rows.count, None), []
    for members in members_of(places) or [np.arange(0)]:
        terms = contracts.take(members)
        if not len(members) or places[members[0]] < 0:
            result = priced(terms.but(spot=np.nan, rate=0.0, volatility=0.0), {**job.options, "errors": "coerce"})
            numbers[0, members] = terms.numbers("expiry")
        else:
            state = states[places[members[0]]]
            result, terms = state.priced(state.terms_of(terms), job.options)
            yields, forwards = terms.yields_and_forwards()
            shown = terms.but(dividend_yield=yields, forward=forwards)
            numbers[:, members], styles[members] = [shown.numbers(name) for name in _NUMBERS], state.exercise
        parts.append((members, result))
    is_known = rows.underlyings.map(lambda symbol: bool(candidates(states, symbol))).by_row(bool)
    result = with_verdict(joined(parts), ~is_known, Status.MISSING_INPUT, _NO_MARKET)
    result = with_verdict(result, is_known & (places < 0), Status.MISSING_INPUT, _NO_MARKET_THAT_DAY)
    if job.options["errors"] == "raise":
        Failures(result._failures).raise_first((rows.count,), set(Status) - {Status.POOR_FIT})

    columns = {"as_of": np.where(np.isnat(as_of), quoted_at, as_of)} if any(each.carry.as_of for each in states) else {}
    if not job.sources.has("exercise"):
        own = styles if contracts.exercise is None else contracts.exercise
        columns["exercise"] = text_column(distinct_in(own, rows.count).map(lambda style: str(style or "")))
    columns |= _text_columns(states, places) | dict(zip(_NUMBERS, numbers, strict=True))
    return result, columns, np.array([days_a_year(each.carry.clock, each.carry.calendar) for each in states])[places]


def candidates(states: Sequence[MarketState], symbol: str) -> list[int]:
    """A market without a symbol serves any row that has none of its own."""
    own = [place for place, state in enumerate(states) if (state.symbol or "") == symbol]
    return own or [place for place, state in enumerate(states) if state.symbol is None]


def _matches(states: Sequence[MarketState], underlyings: Distinct[str], quoted_at: Array) -> Ints:
    """The place of each row's market, or -1. Of several for its symbol, it is the nearest in time on the same day."""
    found = np.full(len(quoted_at), -1)
    for members in members_of(underlyings.places):
        places = np.array(candidates(states, underlyings.at(members[0])), dtype=np.intp)
        if len(places) == 1:
            found[members] = places[0]
        elif len(places):
            times = np.array([states[place].carry.as_of for place in places], dtype="datetime64[us]")
            moments, positions = np.unique(quoted_at[members], return_inverse=True)
            is_that_day = moments.astype("datetime64[D]")[:, None] == times.astype("datetime64[D]")
            nearest = np.where(is_that_day, np.abs((moments[:, None] - times) / YEAR), np.inf).argmin(axis=1)
            found[members] = np.where(is_that_day.any(axis=1), places[nearest], -1)[positions]
    return found


def _text_columns(states: Sequence[MarketState], places: Ints) -> dict[str, Array]:
    """The lists, the curves, the model of dividends and the clock, if any market has them."""

    def curve(given: object) -> str:
        is_curve = isinstance(given, TermStructure) and given.is_curve
        return curve_as_text(np.column_stack([given.times, given.values])) if is_curve else ""  # type: ignore[attr-defined]

    texts = {name: [as_text(getattr(state.carry, name)) for state in states] for name in PAIRS}
    for name, column in CURVE_COLUMNS.items():
        texts[column] = [
            curve(state.volatility if name == "volatility" else getattr(state.carry, name)) for state in states
        ]
    if any(state.carry.dividend_model != "spot" for state in states):
        texts["dividend_model"] = [state.carry.dividend_model for state in states]
    if any(state.carry.clock for state in states):
        texts["clock"] = [clock_as_text(state.carry.clock) for state in states]
    return {name: text_column(Distinct(places, each)) for name, each in texts.items() if any(each)}
