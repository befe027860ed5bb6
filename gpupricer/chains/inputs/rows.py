"""The terms of some rows of a chain."""

import copy
import datetime as dt
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from gpupricer.arrays import Array, Floats, Ints
from gpupricer.chains.inputs.by_symbol import BySymbol
from gpupricer.chains.inputs.list_columns import curve_in, exercise_times_in_column, factorized
from gpupricer.chains.inputs.pairs import ForAll, pairs_in_column
from gpupricer.chains.inputs.term_sources import TermSources
from gpupricer.distinct import Distinct, distinct_in, distinct_rows
from gpupricer.errors import ChainError
from gpupricer.fitting.quotes import Grouping
from gpupricer.groups import codes_of, members_of
from gpupricer.market.calendars import Calendar
from gpupricer.market.clock import Clock, checked_time, clock_of
from gpupricer.market.dated_curves import curves_for_rows
from gpupricer.market.dated_lists import TO_IMPLY, DatedList, schedules_of, years_or_date
from gpupricer.market.listings import OPEN, listings_in, underlying_of
from gpupricer.market.terms import Terms, as_floats
from gpupricer.market.trading_clock import TradingClock, clock_in, days_a_year, is_clock, paces
from gpupricer.model.curves import DAYS_PER_YEAR, Curves
from gpupricer.model.terms import FRACTIONS, NUMBERS, PAIRS, TERMS
from gpupricer.text.dates import CLOCK_COLUMNS, is_clock_column, is_day_first, parse_moment, with_times


class ChainRows:
    def __init__(self, sources: TermSources, chain: pd.DataFrame) -> None:
        self.sources, self.chain, self.count = sources, chain, len(chain)
        self._given = {name: chain[column] for name, column in sources.columns.items()} | sources.values
        self._given["as_of_time"] = chain.get("as_of_time")
        self._known_texts: dict[str, Distinct[str]] = {}
        self.symbols = distinct_in(chain.get("symbol"), self.count)
        self.listings = listings_in(self.symbols, self._texts("calendar"))

    def has(self, name: str) -> bool:
        return name in self._given

    def with_term(self, name: str, found: Floats | Distinct[DatedList]) -> "ChainRows":
        """One that the quotes have implied."""
        rows = copy.copy(self)
        rows._given = self._given | {name: found}
        if "terms" in vars(self):
            rows.terms = self.terms.but(**{name: rows._term(name, found)})
        return rows

    @cached_property
    def terms(self) -> Terms:
        given = {
            name: self._term(name, self._given[name]) for name in TERMS if name in self._given and name != "expiry"
        }
        terms = Terms(count=self.count, expiry=self._expiry, pace=self._paces, **given)
        if not np.ndim(terms.kind):
            terms = terms.but(kind=np.full(self.count, terms.kind))  # so that the result has every row
        if terms.exercise is None and any(each.is_european for each in self.listings.values):
            styles = self.listings.map(lambda each: "european" if each.is_european else "american")
            terms = terms.but(exercise=styles.by_row())
        return terms.but(**{name: self._shaped(name, terms) for name in self.sources.shapes})

    @cached_property
    def _expiry(self) -> Array:
        return self.clock.expiry if self.sources.counts_expiry else self._term("expiry", self._given["expiry"])

    @cached_property
    def trading_clocks(self) -> Distinct[tuple[TradingClock | None, Calendar]]:
        texts = self._texts("clock")
        clocks = texts.map(lambda text: clock_in(text) if text and any(map(is_clock, texts.values)) else None)
        return clocks.beside(self.listings.map(lambda listing: listing.calendar))

    @cached_property
    def _paces(self) -> Floats | None:
        if not self.has("clock") or not any(clock for clock, _ in self.trading_clocks.values):
            return None
        if not self.has("as_of"):
            raise ChainError("a trading clock needs the quote's date; give as_of= (--as-of), or leave out clock=")
        found, expiry = np.ones(self.count), as_floats(self._expiry, self.count)
        for rows in members_of(self.trading_clocks.places):
            found[rows] = paces(*self.trading_clocks.at(rows[0]), self.clock.as_of[rows], expiry[rows])
        # Without its date, a row's time on that clock is not known.
        return np.where(np.isnat(self.clock.as_of), np.nan, found)

    @property
    def days_a_year(self) -> Floats | float:
        """Of each row's clock."""
        if not self.has("clock"):
            return DAYS_PER_YEAR
        return np.asarray(self.trading_clocks.map(lambda pair: days_a_year(*pair)).by_row(np.float64))

    @property
    def has_dates(self) -> bool:
        return self.sources.has_dates

    @cached_property
    def underlyings(self) -> Distinct[str]:
        """In the form in which they are compared, and "" where there is no symbol."""
        return self.symbols.map(lambda symbol: "" if symbol is None else underlying_of(symbol))

    @cached_property
    def quoted_at(self) -> Distinct[dt.datetime | None]:
        as_of = self._texts("as_of")
        if "as_of" in self.sources.columns:
            as_of = with_times(as_of, self._texts("as_of_time"))
        return self._moments("as_of", as_of)

    @cached_property
    def clock(self) -> Clock:
        dates = self.quoted_at, self._moments("expiration", self._texts("expiration"))
        clock = clock_of(self.listings, *dates, self._texts("expiration_time").map(checked_time))
        return clock if self.sources.counts_expiry else clock.agreeing_with(as_floats(self._expiry, self.count))

    @cached_property
    def days(self) -> Ints:
        """The quote's date, as a number."""
        dates = self._moments("as_of", self._texts("as_of")).map(lambda moment: moment and moment.date())
        return np.asarray(dates.by_row("datetime64[D]").astype(np.int64))

    @cached_property
    def underlying_days(self) -> Ints:
        """From 0 up, and the same for the rows of one underlying and one quote date."""
        return codes_of(_codes_of_values(self.underlyings), self.days)

    @cached_property
    def grouping(self) -> Grouping:
        """A day's rows are told apart by their times if those mark whole chains, and not single quotes."""
        expiry, days = self.terms.numbers("expiry"), self.underlying_days
        moments = codes_of(days, _codes_of_values(self.quoted_at))
        settles = self.clock.settles if self.has_dates else expiry
        if moments.max(initial=0) > days.max(initial=0):
            contracts = codes_of(days, settles, self.terms.numbers("strike"), self.terms.signs)
            times, listed = (np.bincount(days[np.unique(each, return_index=True)[1]]) for each in (moments, contracts))
            counts = np.bincount(days)
            is_split = (times == 1) | ((counts > listed) & (counts / times >= np.maximum(listed / 4, 4)))
            # Quotes from moments apart have expiries that differ by those.
            moments, expiry = (
                codes_of(days, np.where(is_split[days], moments, -1)),
                np.where(is_split[days], expiry, 0.0),
            )
        return Grouping(moments, codes_of(moments, settles, expiry))

    def as_given(self, name: str) -> Array:
        """A date, a time of day or a calendar, as a column."""
        if name in ("as_of", "expiration"):
            return (
                self._moments(name, self._texts(name))
                .map(lambda at: at and at.replace(tzinfo=None))
                .by_row("datetime64[us]")
            )
        return pd.Series(self._texts(name).by_row(object)).astype(str).array

    def _texts(self, name: str) -> Distinct[str]:
        if name not in self._known_texts:
            self._known_texts[name] = self._read_texts(name)
        return self._known_texts[name]

    def _read_texts(self, name: str) -> Distinct[str]:
        given = self._given.get(name)
        texts = _as_text(self._by_symbol(given) if isinstance(given, BySymbol) else distinct_in(given, self.count))
        is_foreign = (
            name in CLOCK_COLUMNS and name not in self.sources.values and not is_clock_column(name, texts.values)
        )
        return texts.map(lambda _: "") if is_foreign else texts

    def _moments(self, name: str, texts: Distinct[str]) -> Distinct[dt.datetime | None]:
        day_first = is_day_first(texts.values)
        moments = texts.map(lambda text: parse_moment(text, day_first))
        if name in self.sources.values and not np.ndim(self._given[name]) and not any(moments.values):
            raise ChainError(f"{name} is {self._given[name]!r}; give a date such as 2025-01-31")
        return moments

    def _clock_for(self, name: str) -> Clock:
        if "as_of" not in self._given:
            raise ChainError(f"{name} by date need the quote's date; give as_of= (--as-of), or times in years")
        return self.clock

    def schedules_of(self, name: str) -> Floats:
        """As `price` takes them. An event whose deviation is still to be implied has none."""
        lists = self.lists_of(name).map(
            lambda pairs: tuple((at, 0.0 if size == TO_IMPLY else size) for at, size in pairs)
        )
        return schedules_of(name, lists, partial(self._clock_for, name), lambda: as_floats(self._expiry, self.count))

    def _term(self, name: str, given: Array) -> Array:
        clock, is_column = partial(self._clock_for, name), name in self.sources.columns
        if name == "exercise_times":
            return exercise_times_in_column(given) if is_column else given
        if name in PAIRS and not isinstance(given, np.ndarray):
            return self.schedules_of(name) if any(self.lists_of(name).values) else None
        is_numeric = is_column and (given.dtype.kind == "f" or pd.api.types.is_numeric_dtype(given))
        if name == "exercise_from":
            return given.fillna(0) if is_numeric else self._years_from(given, clock)
        if name in FRACTIONS and isinstance(given, BySymbol | Mapping):
            curves = (
                self._by_symbol(given) if isinstance(given, BySymbol) else Distinct(np.zeros(self.count, int), [given])
            )
            return curves_for_rows(name, curves.map(curve_in), clock)
        if name in FRACTIONS and is_column and not is_numeric:
            return self._curves_in(name, given, clock)
        if is_numeric and name in NUMBERS and isinstance(given.dtype, np.dtype):
            return given.to_numpy()
        if name == "dividend_model" and is_column:
            return given.astype(object).fillna("spot")
        return self._by_symbol(given).by_row(object) if isinstance(given, BySymbol) else given

    def _by_symbol(self, given: BySymbol) -> Distinct[Array]:
        return self.symbols.map(given.of)

    def lists_of(self, name: str) -> Distinct[DatedList]:
        """Each row's dividends or events as they were given."""
        given, alike = self._given.get(name, ForAll(())), np.zeros(self.count, dtype=np.intp)
        if isinstance(given, Distinct):
            return given
        if isinstance(given, BySymbol):
            return self._by_symbol(given)
        if isinstance(given, ForAll):
            return Distinct(alike, [given.pairs])
        if isinstance(given, np.ndarray):
            arrays = distinct_rows(given.astype(np.float64), 2, self.count)
            return arrays.map(lambda pairs: tuple((when, size) for when, size in pairs.tolist() if size))
        lists = pairs_in_column(name, given)
        # A column with so everyday a name may mean something else.
        is_foreign = name == "events" and all(np.isnan(pairs[0][1]) for pairs in lists.values if pairs)
        return Distinct(alike, [()]) if is_foreign else lists

    def _shaped(self, name: str, terms: Terms) -> Array:
        """Each row's curve, moved up or down to end at the value in the term's own column."""
        given = getattr(terms, name)
        shapes = self._curves_in(name, self.chain[self.sources.shapes[name]], lambda: self.clock)
        if isinstance(given, Curves) or not isinstance(shapes, Curves):
            return given
        levels, at_expiry = terms.numbers(name), terms.but(**{name: shapes}).numbers(name)
        points = np.broadcast_to(shapes.points, (self.count, *shapes.points.shape[-2:])).copy()
        points[..., 1] = np.nan_to_num(points[..., 1] - at_expiry[:, None]) + levels[:, None]
        return Curves(points)

    def _curves_in(self, name: str, column: pd.Series, clock: Callable[[], Clock]) -> Array:
        """The column itself if no cell has a curve."""
        places, cells = factorized(column)
        curves = Distinct(places % (len(cells) + 1), [*map(curve_in, cells), np.nan])
        has_curves = any(isinstance(each, Mapping) for each in curves.values)
        return curves_for_rows(name, curves, clock) if has_curves else column

    def _years_from(self, given: Array, clock: Callable[[], Clock]) -> Floats:
        """A date counts from its open, and from now if that has passed."""
        cells = self._by_symbol(given) if isinstance(given, BySymbol) else distinct_in(given, self.count)
        starts = cells.map(lambda cell: 0.0 if cell is None else years_or_date("exercise_from", cell))
        dates = starts.map(lambda start: [start if isinstance(start, dt.datetime) else None])
        years = starts.map(lambda start: np.nan if isinstance(start, dt.datetime) else start).by_row(np.float64)
        if any(date for (date,) in dates.values):
            years = np.where(np.isnan(years), np.maximum(clock().years_to(dates, OPEN)[:, 0], 0), years)
        return np.asarray(years)


def _codes_of_values(column: Distinct[Any]) -> Ints:
    """Some of its values may be equal, as after a `map`."""
    return codes_of(np.array(column.values, dtype=object))[column.places]


def _as_text(cells: Distinct[Array]) -> Distinct[str]:
    return cells.map(lambda cell: "" if cell is None else str(cell))
