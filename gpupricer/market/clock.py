"""The moments at which each row was quoted and will settle, and the years from the first to any date.

Years are calendar time on the market's own clock, over 365 days.
"""

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from gpupricer.arrays import Array, Floats, Mask
from gpupricer.distinct import Distinct
from gpupricer.errors import ChainError
from gpupricer.market.calendars import DAY, Calendar, Moments
from gpupricer.market.listings import BY_DATE, CLOSE, OPEN, Listing
from gpupricer.model.curves import DAYS_PER_YEAR
from gpupricer.model.terms import INSTANT

YEAR = DAYS_PER_YEAR * DAY


class Settlement(NamedTuple):
    moment: np.datetime64
    time: str  # as a column `expiration_time` would give it; "" if the expiration's date and the symbol say it all
    is_assumed: bool  # to be at the open or at the close
    is_holiday: bool  # the listed day is a weekday on which the market is closed


class Clock(NamedTuple):
    calendars: Distinct[Calendar]
    as_of: Moments
    has_time: Mask  # or else the quote is taken at the close
    settlements: Distinct[Settlement]

    @staticmethod
    def at(as_of: dt.datetime | None, calendar: Calendar, count: int) -> "Clock":
        """Of rows that are all quoted at one moment, and have no expiration."""
        first, moments = np.zeros(count, dtype=np.intp), np.full(count, as_of, dtype="datetime64[us]")
        return Clock(Distinct(first, [calendar]), moments, np.full(count, True), Distinct(first, []))

    @property
    def settles(self) -> Moments:
        return np.asarray(self.settlements.map(lambda each: each.moment).by_row("datetime64[us]"))

    @property
    def expiry(self) -> Floats:
        return np.asarray((self.settles - self.as_of) / YEAR)

    @property
    def needs_time(self) -> Mask:
        """Whether it is quoted on its last day, at a time that is not known."""
        return np.asarray(~self.has_time & (self.as_of.astype("datetime64[D]") == self.settles.astype("datetime64[D]")))

    def agreeing_with(self, expiry: Floats) -> "Clock":
        """A frame that has only the quote's date may still hold its time of day in the expiry."""
        excess = (expiry - self.expiry) * DAYS_PER_YEAR
        shift = np.where(np.abs(excess) < 1, np.round(excess * 86_400e6), 0).astype("timedelta64[us]")
        return self._replace(as_of=self.as_of - shift, has_time=self.has_time | (shift != np.timedelta64(0, "us")))

    def years_to(self, moments: Distinct[list[dt.datetime | None]], hour: str) -> Floats:
        """(rows, entries), from a list for each row. A bare date is taken at this hour, or as 0 if it is no later than
        the quote's."""
        paired = moments.beside(self.calendars)
        found, has_time = _on_clock(_entries_in(paired), hour)
        shape = len(paired.values), -1
        found, has_time = found.reshape(shape)[paired.places], has_time.reshape(shape)[paired.places]
        is_past = ~has_time & (found.astype("datetime64[D]") <= self.as_of.astype("datetime64[D]")[:, None])
        return np.where(is_past, 0.0, (found - self.as_of[:, None]) / YEAR)

    def years_to_drops(self, ex_dates: Distinct[list[dt.datetime | None]], expiry: Floats) -> Floats:
        """(rows, entries): when the spot loses each dividend, or 0 from its ex-date on.

        Holders must decide by the evening before, so that is just after the previous close. A spot that is quoted
        later that night still includes the dividend, and a contract that expires before the ex-date never sees it.
        """
        paired = ex_dates.beside(self.calendars)
        entries = _entries_in(paired)
        days = np.array([date and date.date() for date, _ in entries], dtype="datetime64[D]")
        evenings = days.astype("datetime64[us]")
        for calendar, is_its in _each_of([calendar for _, calendar in entries]):
            evenings[is_its] = calendar.last_sessions(days[is_its] - DAY).closes
        to_day, to_evening = (
            (each.reshape(len(paired.values), -1)[paired.places] - self.as_of[:, None]) / YEAR
            for each in (days.astype(evenings.dtype), evenings)
        )
        drops = np.where(expiry[:, None] < to_day, to_day, np.maximum(to_evening, 0.0) + INSTANT)
        return np.where(to_day <= 0, 0.0, drops)


def clock_of(
    listings: Distinct[Listing],
    as_of: Distinct[dt.datetime | None],
    expiration: Distinct[dt.datetime | None],
    expiration_time: Distinct[str],
) -> Clock:
    calendars = listings.map(lambda listing: listing.calendar)
    quotes = as_of.beside(calendars)
    moments, has_time = _on_clock(quotes.values, CLOSE)
    contracts = expiration.beside(expiration_time).beside(listings)
    settlements = Distinct(contracts.places, _settlements([(*when, listing) for when, listing in contracts.values]))
    return Clock(calendars, moments[quotes.places], has_time[quotes.places], settlements)


def local(moment: dt.datetime, calendar: Calendar) -> dt.datetime:
    """On the market's clock. A bare date stays the date that it is, and a time without a zone is local already."""
    return moment.astimezone(ZoneInfo(calendar.zone)) if moment.tzinfo and moment.time() != dt.time() else moment


def checked_time(given: object) -> str:
    """An `expiration_time`, in one spelling."""
    text = "" if given is None else str(given).strip().lower()
    if text in ("", OPEN, CLOSE):
        return text
    try:
        return dt.time.fromisoformat(text.upper().zfill(5)).isoformat()
    except ValueError:
        raise ChainError(f"expiration_time is {given!r}; give a time such as '09:30', or 'open' or 'close'") from None


def _on_clock(entries: Sequence[tuple[dt.datetime | None, Calendar]], hour: str) -> tuple[Moments, Mask]:
    """With a bare date at this hour; and whether each has a time of its own."""
    naive = [moment and local(moment, calendar).replace(tzinfo=None) for moment, calendar in entries]
    moments = np.array(naive, dtype="datetime64[us]")
    days = moments.astype("datetime64[D]")
    has_time = moments > days
    for calendar, is_its in _each_of([calendar for _, calendar in entries]):
        sessions = calendar.hours(days[is_its & ~has_time])
        moments[is_its & ~has_time] = sessions.opens if hour == OPEN else sessions.closes
    return moments, has_time


def _settlements(contracts: Sequence[tuple[dt.datetime | None, str, Listing]]) -> list[Settlement]:
    listed = [moment and local(moment, listing.calendar) for moment, _, listing in contracts]
    days = np.array([moment and moment.date() for moment in listed], dtype="datetime64[D]")
    third_fridays = np.busday_offset(days.astype("datetime64[M]").astype(days.dtype), 2, "forward", weekmask="Fri")
    found: dict[int, Settlement] = {}
    for calendar, is_its in _each_of([listing.calendar for *_, listing in contracts]):
        sessions, standard = calendar.last_sessions(days[is_its]), calendar.last_sessions(third_fridays[is_its]).day
        for place, day, opens, closes, third in zip(np.flatnonzero(is_its).tolist(), *sessions, standard, strict=True):
            moment, (_, time, listing), is_open = listed[place], contracts[place], day == days[place]
            if not time and moment and is_open and moment.time() != dt.time():
                time = _time_of(moment)
            is_assumed = not time and listing.settles == BY_DATE and moment is not None
            hour = time or ((OPEN if day == third else CLOSE) if is_assumed else listing.settles)
            settles = opens if hour == OPEN else closes if hour in (CLOSE, BY_DATE) else _at(day, hour, calendar)
            found[place] = Settlement(settles, time, is_assumed, bool(not is_open and np.is_busday(days[place])))
    return [found[place] for place in range(len(contracts))]


def _at(day: np.datetime64, time: str, calendar: Calendar) -> np.datetime64:
    if np.isnat(day):
        return day
    moment = dt.datetime.fromisoformat(f"{day}T{time}")
    return np.datetime64(local(moment, calendar).replace(tzinfo=None), "us")


def _time_of(moment: dt.datetime) -> str:
    return moment.isoformat()[11:]


def times_of_day(moments: Distinct[dt.datetime | None], calendars: Distinct[Calendar]) -> Distinct[tuple[Array, str]]:
    """Each moment's date on its market's clock, and its time there as text, with any zone; "" for a bare date."""

    def parted(pair: tuple[dt.datetime | None, Calendar]) -> tuple[dt.date | None, str]:
        moment = pair[0] and local(pair[0], pair[1])
        return (moment and moment.date(), _time_of(moment) if moment and moment.time() != dt.time() else "")

    return moments.beside(calendars).map(parted)


def _each_of(calendars: Sequence[Calendar]) -> Iterator[tuple[Calendar, Mask]]:
    return ((each, np.array([calendar == each for calendar in calendars])) for each in dict.fromkeys(calendars))


def _entries_in(
    paired: Distinct[tuple[list[dt.datetime | None], Calendar]],
) -> list[tuple[dt.datetime | None, Calendar]]:
    return [(moment, calendar) for listed, calendar in paired.values for moment in listed]
