"""All of a market but its volatility: the spot, the rate, the yield, the dividends, the events and the clock."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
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
from gpupricer.model.terms import PAID, PAIRS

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

    def term(self, expiry: Floats, added: Floats | None = None) -> Curves | Floats:
        """As `price` takes it, perhaps with something added for each contract."""
        if not self.is_curve:
            return self.at(expiry) if added is None else self._sound(self.at(expiry) + added)
        values = self.values if added is None else self._sound(self.values + added[:, None])
        return Curves(np.stack(np.broadcast_arrays(self.times, values), axis=-1))

    def _sound(self, values: Floats) -> Floats:
        """No volatility is negative, and along a curve no variance falls."""
        if self.name != "volatility":
            return values
        values = np.maximum(values, 0.0)
        if not self.is_curve:
            return values
        return np.asarray(np.sqrt(np.maximum.accumulate(values**2 * self.times, axis=-1) / self.times))

    def shifted(self, added: float, years: float) -> "TermStructure":
        """Each date keeps its value while the years pass."""
        is_ahead = self.times > years + _SOONEST
        if not years or not is_ahead.any():
            kept = slice(-1, None) if years else slice(None)
            return self._replace(times=self.times[kept])._plus(self.values[kept], added)
        times, values = self.times[is_ahead] - years, self.values[is_ahead]
        if self.is_curve and self.name != "volatility":  # which cannot have a point at the time 0
            times, values = np.append(0.0, times), np.append(self.at(np.array([years])), values)
        return self._replace(times=times)._plus(values, added)

    def _plus(self, values: Floats, added: float) -> "TermStructure":
        return self._replace(values=self._sound(values + added))


class Payment(NamedTuple):
    time: float  # of the drop
    is_cash: bool
    size: float
    felt_from: float  # the shortest expiry that does not miss it


def after_payments(spots: Floats, payments: Sequence[Payment], expiry: Floats | float = np.inf) -> Floats:
    """After those that a contract with this expiry meets."""
    for _, is_cash, size, felt_from in payments:
        spots = np.where(expiry >= felt_from, np.maximum(spots - size, 0.0) if is_cash else spots * (1 - size), spots)
    return spots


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

    def terms(self, expiry: Floats, spots: Floats | None = None, added_rate: Floats | None = None) -> Terms:
        """Those of the market, for contracts with these expiries. Each may have its own spot, and a rate apart."""
        schedules = {name: self._schedule(name, expiry) for name in PAIRS if getattr(self, name)}
        spot = self.spot if spots is None else spots
        terms = Terms(count=len(expiry), expiry=expiry, rate=self.rate.term(expiry, added_rate), **schedules)
        terms = terms if self.clock is None else terms.but(pace=self._paces(expiry))
        if self.is_of_futures:
            return terms.but(forward=spot * np.exp(-self.dividend_yield.at(expiry) * np.minimum(expiry, _LATEST)))
        terms = terms.but(spot=spot, dividend_model=None if self.dividend_model == "spot" else self.dividend_model)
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
        level = float(after_payments(np.array(self.spot * (1 + spot)), self.payments(years)))
        moved = replace(self, spot=level, rate=self.rate.shifted(rate, years), dividend_yield=self._yield_after(years))
        later = moved._after(years)
        lists = {name: tuple(compress(getattr(later, name), later._times(name) > _SOONEST)) for name in PAIRS}
        return replace(later, **lists)  # type: ignore[arg-type]

    def payments(self, years: float) -> list[Payment]:
        """The dividends that are paid within those years, in order."""
        found, later = [], self._after(years)
        for name in PAID:
            (felt_from, _), (times, sizes) = (schedule.T for schedule in self._schedules[name])
            for place in np.flatnonzero((times > 0) & (later._times(name) <= _SOONEST)):
                found.append(Payment(times[place], name == "dividends", sizes[place], felt_from[place]))
        return sorted(found)

    def _after(self, years: float) -> "Carry":
        """Only the clock has moved on, so the lists still have what has passed."""
        as_of = self.as_of and self.as_of + dt.timedelta(microseconds=round(years * (YEAR / np.timedelta64(1, "us"))))
        lists = {
            name: tuple((at if isinstance(at, dt.datetime) else at - years, size) for at, size in getattr(self, name))
            for name in PAIRS
        }
        return replace(self, as_of=as_of, **lists)  # type: ignore[arg-type]

    def _times(self, name: str) -> Floats:
        return np.asarray(self._schedules[name][1, :, 0])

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
