"""All of a market but its volatility: the spot, the rate, the yield, the dividends, the events and the clock."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.batch.at_expiry import values_at_expiry
from gpupricer.distinct import Distinct, distinct_values
from gpupricer.market.calendars import Calendar
from gpupricer.market.clock import YEAR, Clock
from gpupricer.market.dated_lists import DatedList, schedules_of
from gpupricer.market.terms import Terms
from gpupricer.market.trading_clock import TradingClock, paces
from gpupricer.model.curves import Curves
from gpupricer.model.terms import PAIRS

_SOONEST, _LATEST = 1e-12, 1e12  # years: where a value at the time 0, or at no end, is read
_NOW_AND_NEVER = np.array([0.0, np.inf])


class TermStructure(NamedTuple):
    """A rate, a yield or a volatility for each expiry."""

    name: str  # of the term
    times: Floats
    values: Floats
    # A curve is given to the pricer whole. Otherwise each contract is priced with one value, as a chain's column gives
    # it, and the value times the time is linear between the times.
    is_curve: bool = False

    @staticmethod
    def flat(name: str, value: float) -> "TermStructure":
        return TermStructure(name, np.ones(1), np.array([value], dtype=np.float64))

    @staticmethod
    def of_curve(name: str, points: Floats) -> "TermStructure":
        times, firsts = np.unique(points[:, 0], return_index=True)
        return TermStructure(name, times, points[firsts, 1], is_curve=len(times) > 1)

    def at(self, expiry: Floats) -> Floats:
        if len(self.times) == 1:
            return np.full(len(expiry), self.values[0])
        if self.is_curve:
            return values_at_expiry(self.name, {self.name: self.term(expiry), "expiry": expiry})
        inside = np.minimum(
            np.maximum(expiry, max(self.times[0], _SOONEST)), self.times[-1]
        )  # it is flat beyond the ends
        return np.asarray(np.interp(inside, self.times, self.values * self.times) / inside)

    def term(self, expiry: Floats) -> Curves | Floats:
        """As `price` takes it."""
        return Curves(np.column_stack([self.times, self.values])) if self.is_curve else self.at(expiry)

    def shifted(self, added: float, years: float) -> "TermStructure":
        """Each date keeps its value while the years pass."""
        is_ahead = self.times > years + _SOONEST
        if not years or not is_ahead.any():
            kept = slice(-1, None) if years else slice(None)
            return self._replace(times=self.times[kept], values=self.values[kept] + added)
        times, values = self.times[is_ahead] - years, self.values[is_ahead]
        if self.is_curve and self.name != "volatility":  # which cannot have a point at the time 0
            times, values = np.append(0.0, times), np.append(self.at(np.array([years])), values)
        return self._replace(times=times, values=values + added)


@dataclass(frozen=True, kw_only=True, eq=False)
class Carry:
    as_of: dt.datetime | None  # on the calendar's own clock. Without it, dividends and events are in years.
    calendar: Calendar
    spot: float
    rate: TermStructure
    dividend_yield: TermStructure  # of futures: the rate at which their prices fall short of `spot`
    is_of_futures: bool = False  # then each expiry's forward is its own underlying
    dividends: DatedList = ()
    proportional_dividends: DatedList = ()
    events: DatedList = ()
    dividend_model: str = "spot"
    clock: TradingClock | None = None

    def terms(self, expiry: Floats) -> Terms:
        """Those of the market, for contracts with these expiries."""
        schedules = {name: self._schedule(name, expiry) for name in PAIRS if getattr(self, name)}
        terms = Terms(count=len(expiry), expiry=expiry, rate=self.rate.term(expiry), **schedules)
        terms = terms if self.clock is None else terms.but(pace=self._paces(expiry))
        if self.is_of_futures:
            return terms.but(forward=self.spot * np.exp(-self.dividend_yield.at(expiry) * np.minimum(expiry, _LATEST)))
        terms = terms.but(spot=self.spot, dividend_model=None if self.dividend_model == "spot" else self.dividend_model)
        yields = self.dividend_yield.term(expiry)
        # A short expiry's forward may imply a yield that `price` would refuse, or take for a percentage.
        if not isinstance(yields, Curves) and (np.abs(self.dividend_yield.values) > 1).any():
            return terms.but(forward=terms.forwards_at(yields))
        return terms.but(dividend_yield=yields)

    @property
    def yields(self) -> TermStructure:
        """As a user means them. A future has no drift, so its yield is the rate."""
        return self.rate if self.is_of_futures else self.dividend_yield

    def forward(self, expiry: Floats) -> Floats:
        times, places = distinct_values(expiry)
        return self.terms(times).own_forwards()[places]

    def clock_years(self, expiry: Floats) -> Floats:
        """The time over which the volatility acts."""
        return expiry if self.clock is None else expiry * self._paces(expiry)

    def _paces(self, expiry: Floats) -> Floats:
        return paces(self.clock, self.calendar, np.full(len(expiry), self.as_of, dtype="datetime64[us]"), expiry)

    def event_variance(self, expiry: Floats) -> Floats:
        """What the events before each expiry add to the variance of the logarithm of the spot."""
        times, deviations = self._schedule("events", np.ones(1))[0].T
        return np.asarray(((times > 0) & (times <= expiry[:, None])) @ deviations**2)

    @property
    def has_drops_of_cash(self) -> bool:
        """Whether cash dividends keep the spot at expiry from being lognormal at a constant volatility."""
        return self.dividend_model == "spot" and any(amount > 0 for _, amount in self.dividends)

    def shifted(self, *, spot: float, rate: float, years: float) -> "Carry":
        """After a relative move of the spot and an added rate; and then those years, with the spot still but for its
        dividends."""
        as_of = self.as_of and self.as_of + dt.timedelta(microseconds=round(years * (YEAR / np.timedelta64(1, "us"))))
        moved = replace(self, as_of=as_of, spot=self.spot * (1 + spot), rate=self.rate.shifted(rate, years))
        lists, payments = {}, []
        for name in PAIRS:
            entries = getattr(self, name)
            nearer = tuple((when if isinstance(when, dt.datetime) else when - years, size) for when, size in entries)
            before = self._schedule(name, np.full(1, _LATEST))[0, :, 0]
            after = replace(moved, **{name: nearer})._schedule(name, np.full(1, _LATEST))[0, :, 0]  # type: ignore[arg-type]
            lists[name] = tuple(entry for entry, time in zip(nearer, after, strict=True) if time > _SOONEST)
            passed = np.flatnonzero((before > 0) & (after <= _SOONEST) & (name != "events"))
            payments += [(before[place], name == "dividends", entries[place][1]) for place in passed]
        level = moved.spot
        for _, is_cash, size in sorted(payments):
            level = max(level - size, 0.0) if is_cash else level * (1 - size)
        return replace(moved, spot=level, dividend_yield=self._yield_after(years), **lists)  # type: ignore[arg-type]

    def _yield_after(self, years: float) -> TermStructure:
        later = self.dividend_yield.shifted(0.0, years)
        if not self.is_of_futures:
            return later
        times = later.times + years  # each future keeps its price
        return later._replace(values=self.dividend_yield.at(times) * times / later.times)

    def _schedule(self, name: str, expiry: Floats) -> Floats:
        """A dividend drops the evening before its ex-date, but a contract that expires before that day misses it."""
        unseen, seen = self._schedules[name]
        return np.asarray(np.where((expiry[:, None] < unseen[:, 0])[..., None], unseen, seen))

    @cached_property
    def _schedules(self) -> dict[str, Floats]:
        """Each list for a contract that expires at once, and for one that never does."""
        alike, clock = np.zeros(2, dtype=np.intp), Clock.at(self.as_of, self.calendar, 2)
        return {
            name: schedules_of(name, Distinct(alike, [getattr(self, name)]), lambda: clock, lambda: _NOW_AND_NEVER)
            for name in PAIRS
        }
