"""What a `Market` is made of, and what follows from that for flat arrays of contracts."""

import datetime as dt
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpupricer.arrays import Array, Floats
from gpupricer.batch.options import OptionKeywords
from gpupricer.distinct import Distinct, distinct_in
from gpupricer.groups import codes_of
from gpupricer.market.carry import Carry, TermStructure
from gpupricer.market.clock import YEAR, clock_of
from gpupricer.market.estimates import Estimates
from gpupricer.market.listings import listing_on
from gpupricer.market.poor_ranges import PoorRange, ranges_holding
from gpupricer.market.smile_pricing import priced_on_smile
from gpupricer.market.terms import Terms
from gpupricer.market.valuation import priced, with_verdict
from gpupricer.market.volatility import FittedVolatility, Shift, VolatilitySurface
from gpupricer.model.curves import Curves, years_in
from gpupricer.model.terms import CONTRACT_TERMS, HIGHEST_VOLATILITY, INSTANT
from gpupricer.result import Result
from gpupricer.status import Status
from gpupricer.text.dates import MOST_YEARS, is_day_first, parse_moment


class ListedExpiry(NamedTuple):
    """An expiration of the chain that was fitted."""

    expiry: float
    date: dt.date | None
    quotes: int  # with two sides
    inside: int  # of those, whose spread holds the fitted price


@dataclass(frozen=True, kw_only=True, eq=False)
class MarketState:
    symbol: str | None
    exercise: str  # of a contract that names none
    carry: Carry
    volatility: FittedVolatility | TermStructure
    settlements: tuple[dt.datetime, ...] = ()  # of the expirations that were listed
    listed: tuple[ListedExpiry, ...] = ()
    estimates: Estimates = field(default_factory=Estimates)
    poor_ranges: tuple[PoorRange, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def surface(self) -> VolatilitySurface:
        return VolatilitySurface(self.carry, self.volatility)

    @property
    def zoned_as_of(self) -> pd.Timestamp | None:
        if self.carry.as_of is None:
            return None
        zone = self.carry.calendar.zone
        return pd.Timestamp(self.carry.as_of).tz_localize(zone, ambiguous=True, nonexistent="shift_forward")

    def terms_of(self, contracts: Terms, spots: Floats | None = None, added_rate: Floats | None = None) -> Terms:
        """The market's terms other than the volatility, with those of the contracts themselves."""
        own = {name: getattr(contracts, name) for name in CONTRACT_TERMS}
        terms = self.carry.terms(contracts.numbers("expiry"), spots, added_rate).but(**own)
        return terms.but(exercise=self.exercise) if terms.exercise is None else terms

    def volatilities(self, terms: Terms, added: Floats, sticky: str) -> Curves | Floats:
        """Of calls and puts, each as in a market that is shifted to its own spot and rate."""
        strike, expiry = terms.numbers("strike"), terms.numbers("expiry")
        if isinstance(self.volatility, TermStructure):
            return self.volatility.term(expiry, added)
        if sticky == "delta":
            strike = strike * self.carry.forward(expiry) / np.maximum(terms.own_forwards(), 1e-12 * self.carry.spot)
        places = codes_of(strike, expiry)
        firsts = np.unique(places, return_index=True)[1]
        return np.clip(self.surface.at(strike[firsts], expiry[firsts])[places] + added, 0.0, HIGHEST_VOLATILITY)

    def priced(self, terms: Terms, options: OptionKeywords) -> tuple[Result, Terms]:
        """From `terms_of`, which come back with their volatilities. No contract raises an error."""
        if isinstance(self.volatility, TermStructure):
            terms = terms.but(volatility=self.volatility.term(terms.numbers("expiry")))
            return priced(terms, {**options, "errors": "coerce"}), terms
        result, volatility = priced_on_smile(terms, self.surface.at, options)
        if self.poor_ranges:
            moneyness, expiry = self.volatility.as_fitted(self.carry, terms.numbers("strike"), terms.numbers("expiry"))
            listed = np.union1d(self.volatility.distributions.expiries, [each.expiry for each in self.poor_ranges])
            places = ranges_holding(self.poor_ranges, listed, moneyness, expiry, terms.signs)
            messages = np.array([*(each.message for each in self.poor_ranges), ""], dtype=object)[places]
            for message in dict.fromkeys(each.message for each in self.poor_ranges):
                result = with_verdict(result, (messages == message) & ~np.isnan(volatility), Status.POOR_FIT, message)
        return result, terms.but(volatility=volatility)

    def shifted(self, *, spot: float, volatility: float, rate: float, years: float, sticky: str) -> "MarketState":
        shocked = self.carry.shifted(spot=spot, rate=rate, years=0.0)
        carry = shocked.shifted(spot=0.0, rate=0.0, years=years) if years else shocked
        listed = tuple(
            each._replace(expiry=each.expiry - years) for each in self.listed if each.expiry > years + INSTANT
        )
        moved = replace(self, carry=carry, listed=listed, estimates=self.estimates.after(years))
        if isinstance(self.volatility, FittedVolatility):
            shifts = (*self.volatility.shifts, Shift(self.carry, years, volatility, sticky == "delta"))
            return replace(moved, volatility=self.volatility._replace(shifts=shifts))
        return replace(moved, volatility=self.volatility.shifted(volatility, years))

    def years_to(self, expiry: Array) -> Floats:
        """Each is years, a tenor, or a date, which counts as an expiration. The shape is kept."""
        given = np.asarray(expiry)
        if given.dtype.kind in "fiu":
            return given.astype(np.float64)
        if given.dtype.kind == "m":
            return np.asarray(given / YEAR)
        if given.dtype.kind == "U":  # or numpy would have made text of any numbers among it
            given = np.asarray(expiry, dtype=object)
        cells = distinct_in(given.ravel(), given.size)
        years = cells.map(lambda cell: np.nan if cell is None else years_in(cell))
        dates = [str(cell) for cell, found in zip(cells.values, years.values, strict=True) if _is_date(found)]
        to_dates = iter(self._years_to_dates(dates) if dates else ())
        found = years.map(lambda each: next(to_dates) if _is_date(each) else each)
        return np.asarray(found.by_row(np.float64).reshape(given.shape))

    def _years_to_dates(self, texts: list[str]) -> Floats:
        """A listed expiration settles when it did in the chain, and any other by the rules of the symbol."""
        day_first = is_day_first(texts)
        moments = [parse_moment(text, day_first) for text in texts]
        if None in moments:
            wrong = texts[moments.index(None)]
            raise ValueError(f"expiry is {wrong!r}; give years, a tenor such as '30d', or a date such as 2025-06-20")
        if self.carry.as_of is None:
            raise ValueError(f"expiry is the date {texts[0]}, but the market has no as_of; give years or a tenor")
        alike = np.zeros(len(texts), dtype=np.intp)
        listings = Distinct(alike, [listing_on(self.symbol, self.carry.calendar)])
        expirations = Distinct(np.arange(len(texts)), moments)
        settles = clock_of(listings, Distinct(alike, [None]), expirations, Distinct(alike, [""])).settles
        listed = np.array(self.settlements, dtype="datetime64[us]")
        for place, moment in enumerate(moments):
            that_day = listed[listed.astype("datetime64[D]") == settles[place].astype("datetime64[D]")]
            if len(that_day) == 1 and moment and moment.time() == dt.time():
                settles[place] = that_day[0]
        return np.asarray((settles - np.datetime64(self.carry.as_of, "us")) / YEAR)


def _is_date(years: float | None) -> bool:
    return years is None or MOST_YEARS < years < np.inf
