"""The arguments of `price` for some rows of a chain."""

import datetime as dt
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from gpupricer.arrays import Array, Floats, Ints
from gpupricer.chains.inputs.by_symbol import BySymbol
from gpupricer.chains.inputs.curves import curve_in, curves_for_rows
from gpupricer.chains.inputs.list_columns import exercise_times_in_column, factorized
from gpupricer.chains.inputs.pairs import ForAll, pairs_in_column
from gpupricer.chains.inputs.term_sources import TermSources
from gpupricer.distinct import Distinct, distinct_in
from gpupricer.errors import ChainError
from gpupricer.market.clock import Clock, checked_time, clock_of
from gpupricer.market.dated_lists import DatedList, schedules_of, years_or_date
from gpupricer.market.listings import OPEN, listings_in, symbol_key
from gpupricer.model.curves import Curves
from gpupricer.model.terms import FRACTIONS, PAIRS, TERMS, own_axes
from gpupricer.text.dates import CLOCK_COLUMNS, is_clock_column, is_day_first, parse_moment, with_times


class Rows:
    def __init__(self, sources: TermSources, chain: pd.DataFrame) -> None:
        self._sources, self.chain, self.count = sources, chain, len(chain)
        self._given = {name: chain[column] for name, column in sources.columns.items()} | sources.values
        self._given["as_of_time"] = chain.get("as_of_time")
        self._symbols = distinct_in(chain.get("symbol"), self.count)
        self.listings = listings_in(self._symbols, self._texts("calendar"))
        self.terms: dict[str, Array] = {}
        for name in TERMS:
            if name == "expiry" and sources.counts_expiry:
                self.terms[name] = self.clock.expiry
            elif name in self._given and (found := self._term(name, self._given[name])) is not None:
                self.terms[name] = found
        if not np.ndim(self.terms["kind"]):
            self.terms["kind"] = np.full(self.count, self.terms["kind"])  # so that the result has every row
        if "exercise" not in self.terms and any(each.is_european for each in self.listings.values):
            self.terms["exercise"] = self.listings.map(
                lambda each: "european" if each.is_european else "american"
            ).by_row()

    @property
    def has_dates(self) -> bool:
        return self._sources.has_dates

    @property
    def symbols(self) -> Array:
        """In the form in which they are compared."""
        return self._symbols.map(symbol_key).by_row(object)

    @cached_property
    def quoted_at(self) -> Distinct[dt.datetime | None]:
        as_of = self._texts("as_of")
        if "as_of" in self._sources.columns:
            as_of = with_times(as_of, self._texts("as_of_time"))
        return self._moments("as_of", as_of)

    @cached_property
    def clock(self) -> Clock:
        dates = self.quoted_at, self._moments("expiration", self._texts("expiration"))
        clock = clock_of(self.listings, *dates, self._texts("expiration_time").map(checked_time))
        return (
            clock if self._sources.counts_expiry else clock.agreeing_with(as_floats(self.terms["expiry"], self.count))
        )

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
        given = self._given.get(name)
        texts = _as_text(self._by_symbol(given) if isinstance(given, BySymbol) else distinct_in(given, self.count))
        is_foreign = (
            name in CLOCK_COLUMNS and name not in self._sources.values and not is_clock_column(name, texts.values)
        )
        return texts.map(lambda _: "") if is_foreign else texts

    def _moments(self, name: str, texts: Distinct[str]) -> Distinct[dt.datetime | None]:
        day_first = is_day_first(texts.values)
        moments = texts.map(lambda text: parse_moment(text, day_first))
        if name in self._sources.values and not np.ndim(self._given[name]) and not any(moments.values):
            raise ChainError(f"{name} is {self._given[name]!r}; give a date such as 2025-01-31")
        return moments

    def _term(self, name: str, given: Array) -> Array:
        def clock() -> Clock:
            if "as_of" not in self._given:
                raise ChainError(f"{name} by date need the quote's date; give as_of= (--as-of), or times in years")
            return self.clock

        is_column = name in self._sources.columns
        if name == "exercise_times":
            return exercise_times_in_column(given) if is_column else given
        if name in PAIRS and not isinstance(given, np.ndarray):
            lists = self.lists_of(name)
            return lists and schedules_of(name, lists, clock, lambda: as_floats(self.terms["expiry"], self.count))
        is_numeric = is_column and pd.api.types.is_numeric_dtype(given)
        if name == "exercise_from":
            return given.fillna(0) if is_numeric else self._years_from(given, clock)
        if name in FRACTIONS and isinstance(given, BySymbol | Mapping):
            curves = (
                self._by_symbol(given) if isinstance(given, BySymbol) else Distinct(np.zeros(self.count, int), [given])
            )
            return curves_for_rows(name, curves.map(curve_in), clock)
        if name in FRACTIONS and is_column and not is_numeric:
            places, cells = factorized(given)
            curves = Distinct(places % (len(cells) + 1), [*map(curve_in, cells), np.nan])
            return (
                curves_for_rows(name, curves, clock)
                if any(isinstance(each, Mapping) for each in curves.values)
                else given
            )
        if name == "dividend_model" and is_column:
            return given.astype(object).fillna("spot")
        return self._by_symbol(given).by_row(object) if isinstance(given, BySymbol) else given

    def _by_symbol(self, given: BySymbol) -> Distinct[Array]:
        return self._symbols.map(given.of)

    def lists_of(self, name: str) -> Distinct[DatedList] | None:
        """Each row's dividends or events as they were given. None for a column that holds something else."""
        given = self._given[name]
        if isinstance(given, BySymbol):
            return self._by_symbol(given)
        if isinstance(given, ForAll):
            return Distinct(np.zeros(self.count, dtype=np.intp), [given.pairs])
        lists = pairs_in_column(name, given)
        # A column with so everyday a name may mean something else.
        is_foreign = name == "events" and all(np.isnan(pairs[0][1]) for pairs in lists.values if pairs)
        return None if is_foreign else lists

    def _years_from(self, given: Array, clock: Callable[[], Clock]) -> Floats:
        """A date counts from its open, and from now if that has passed."""
        cells = self._by_symbol(given) if isinstance(given, BySymbol) else distinct_in(given, self.count)
        starts = cells.map(lambda cell: 0.0 if cell is None else years_or_date("exercise_from", cell))
        dates = starts.map(lambda start: [start if isinstance(start, dt.datetime) else None])
        years = starts.map(lambda start: np.nan if isinstance(start, dt.datetime) else start).by_row(np.float64)
        if any(date for (date,) in dates.values):
            years = np.where(np.isnan(years), np.maximum(clock().years_to(dates, OPEN)[:, 0], 0), years)
        return np.asarray(years)


def as_floats(values: Array, rows: int) -> Floats:
    numbers = pd.to_numeric(pd.Series(values), errors="coerce").to_numpy(np.float64, na_value=np.nan)
    return np.broadcast_to(numbers, rows)


def on_rows(terms: Mapping[str, Array], rows: Ints) -> dict[str, Array]:
    """The terms of the rows at these positions."""

    def taken(name: str, given: Array) -> Array:
        if isinstance(given, Curves):
            return Curves(given.points[rows]) if given.points.ndim > 2 else given
        if np.ndim(given) <= own_axes(name):
            return given
        return given.iloc[rows] if isinstance(given, pd.Series) else np.asarray(given)[rows]

    return {name: taken(name, given) for name, given in terms.items()}


def as_arrays(terms: Mapping[str, Array]) -> dict[str, Array]:
    """For terms that will be cut many times, which a Series is slow at."""
    return {name: each.to_numpy() if isinstance(each, pd.Series) else each for name, each in terms.items()}


def _as_text(cells: Distinct[Array]) -> Distinct[str]:
    return cells.map(lambda cell: "" if cell is None else str(cell))
