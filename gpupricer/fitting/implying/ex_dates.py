"""The days on which a stock may go ex-dividend, and the schedules of those that are worth trying."""

import datetime as dt
import math
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.distinct import Distinct
from gpupricer.market.calendars import DAY, Calendar
from gpupricer.market.clock import YEAR, Clock
from gpupricer.market.estimates import When
from gpupricer.model.curves import DAYS_PER_YEAR

SLACK = 7  # days by which a company's ex-date strays from a steady rhythm


class Rhythm(NamedTuple):
    period: float  # in days
    unevenness: float  # how far an amount usually is from the others, as a share
    cost: float  # the evidence that it must bring, in units of chi-squared


# Monthly dividends look most like a steady yield, and so must bring most. An interim dividend is often half the final.
RHYTHMS = (Rhythm(DAYS_PER_YEAR / 12, 0.05, 20), Rhythm(91, 0.08, 14), Rhythm(182, 0.4, 19), Rhythm(364, 0.15, 21))
_COST_OF_SPECIAL, _COST_OF_STRAY = 25.0, 7.0


class DividendSchedule(NamedTuple):
    """Ex-dates, as days from the quotes' date."""

    rhythm: Rhythm | None = None
    regular: tuple[int, ...] = ()
    special: tuple[int, ...] = ()
    strays: int = 0  # regular dates that are out of the rhythm

    @property
    def days(self) -> tuple[int, ...]:
        return self.regular + self.special

    @property
    def cost(self) -> float:
        of_rhythm = self.rhythm.cost if self.rhythm else 0.0
        return of_rhythm + _COST_OF_SPECIAL * len(self.special) + _COST_OF_STRAY * self.strays

    def with_one_fewer(self) -> Iterator["DividendSchedule"]:
        for day in self.special:
            yield self._replace(special=tuple(each for each in self.special if each != day))


class ExDates(NamedTuple):
    """Each array has a value for every day from the quotes' date, which is day 0, to a year past the last expiry."""

    whens: list[When]
    sessions: Ints  # the nearest day on which the exchange is open
    starts: Floats  # a contract that expires before this time never sees the dividend
    drops: Floats  # when the spot loses it
    gaps: Ints  # the place of the first expiry that sees it
    first: int  # the earliest day that is open to an implied dividend
    last: int  # the latest that an expiry sees
    days_by_gap: dict[int, list[int]]  # the open days among those that each expiry is the first to see, if any

    @staticmethod
    def of(as_of: dt.datetime | None, calendar: Calendar, expiries: Floats, earliest: float) -> "ExDates":
        """Without a date, every day is open and the times are in years. `earliest` is in years too."""
        days = np.arange(math.ceil(expiries[-1] * DAYS_PER_YEAR) + DAYS_PER_YEAR + 2 * SLACK)
        if as_of is None:
            starts = drops = (days - 0.5) / DAYS_PER_YEAR
            whens, open_days = drops.round(6).tolist(), days[1:]
        else:
            dates = np.datetime64(as_of, "D") + days * DAY
            whens = dates.astype("datetime64[us]").tolist()
            starts = (dates - np.datetime64(as_of, "us")) / YEAR
            listed = Distinct(np.zeros(1, dtype=np.intp), [whens])
            drops = Clock.at(as_of, calendar, 1).years_to_drops(listed, np.full(1, np.inf))[0]
            open_days = days[1:][calendar.last_sessions(dates[1:]).day == dates[1:]]
        sessions = open_days[np.searchsorted(0.5 * (open_days[1:] + open_days[:-1]), days)]
        gaps = expiries.searchsorted(starts)
        first = open_days[starts[open_days] >= earliest].min(initial=open_days[-1])
        last = open_days[gaps[open_days] < len(expiries)].max(initial=0)
        allowed = open_days[(open_days >= first) & (open_days <= last)]
        days_by_gap = {gap: list(own) for gap, own in groupby(allowed.tolist(), gaps.item)}
        return ExDates(whens, sessions, starts, drops, gaps, int(first), int(last), days_by_gap)

    def gaps_of(self, schedule: DividendSchedule) -> tuple[int, ...]:
        """Two schedules that agree in these give the same forwards."""
        return tuple(map(self.gaps.item, schedule.days))

    def in_rhythm(self, rhythm: Rhythm) -> Iterator[DividendSchedule]:
        """One for each day that may be the first ex-date."""
        firsts = np.unique(self.sessions[self.first : self.first + round(rhythm.period) + SLACK])
        steps = np.round(np.arange(0, self.last + 1, rhythm.period)).astype(np.intp)
        planned = firsts[firsts <= self.last, None] + steps
        counts = (planned <= self.last).sum(axis=1).tolist()
        for days, count in zip(self.sessions.take(planned, mode="clip").tolist(), counts, strict=True):
            yield DividendSchedule(rhythm, tuple(days[:count]))

    def days_in(self, gap: int) -> list[int]:
        return self.days_by_gap.get(gap, [])

    def with_one_more(self, schedule: DividendSchedule) -> Iterator[DividendSchedule]:
        """With a special dividend halfway between any two expiries."""
        for gap in sorted(self.days_by_gap.keys() - set(self.gaps_of(schedule))):
            days = self.days_by_gap[gap]
            yield schedule._replace(special=(*schedule.special, days[len(days) // 2]))

    def with_special_moved(self, schedule: DividendSchedule, place: int) -> list[DividendSchedule]:
        """To each day between the same expiries."""
        before, (day, *after) = schedule.special[:place], schedule.special[place:]
        return [schedule._replace(special=(*before, each, *after)) for each in self.days_in(self.gaps[day])]

    def with_one_astray(self, schedule: DividendSchedule) -> Iterator[DividendSchedule]:
        """With any regular date moved just past an expiry that is near it."""
        for place, day in enumerate(schedule.regular):
            near = set(self.sessions[max(day - SLACK, self.first) : day + SLACK + 1].tolist())
            furthest_first = sorted(((abs(each - day), each) for each in near), reverse=True)
            nearest_by_gap = {self.gaps.item(each): each for _, each in furthest_first}
            for moved in sorted(nearest_by_gap.values()):
                if moved != day:
                    days = (*schedule.regular[:place], *[moved] * (moved <= self.last), *schedule.regular[place + 1 :])
                    yield schedule._replace(regular=days, strays=schedule.strays + 1)

    def in_step_with(self, schedule: DividendSchedule) -> Iterator[DividendSchedule]:
        """Those of its rhythm, with its special dividends. Any that a few strays would give its forwards has them."""
        assert schedule.rhythm
        wanted = self.gaps[list(schedule.regular)]
        ends = np.array([(days[0], days[-1]) for days in map(self.days_in, wanted)]).T
        for steady in self.in_rhythm(schedule.rhythm):
            if schedule.strays and len(days := np.array(steady.regular)) >= len(wanted):
                moves = days[: len(wanted)].clip(*ends) - days[: len(wanted)]
                strays = int(np.count_nonzero(moves)) + len(days) - len(wanted)
                if np.abs(moves).max() <= SLACK and strays <= schedule.strays:
                    steady = steady._replace(regular=tuple((days[: len(wanted)] + moves).tolist()), strays=strays)
            yield steady._replace(special=schedule.special)
