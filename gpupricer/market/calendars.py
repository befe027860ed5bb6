"""When an exchange is open. The library that knows is slow to load, so it waits until a date is asked about."""

from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpupricer.errors import ChainError

Moments: TypeAlias = NDArray[np.datetime64]  # on a market's own clock
DAY, MINUTE = np.timedelta64(1, "D"), np.timedelta64(1, "m")
_YEARS_AT_ONCE = 50  # a longer span costs the library hardly more


class Sessions(NamedTuple):
    day: Moments
    opens: Moments
    closes: Moments


class Calendar(NamedTuple):
    code: str  # in exchange-calendars; "" for a market that trades every day at the usual hours
    zone: str
    opens: int  # usually, in minutes after midnight
    closes: int

    @property
    def never_closes(self) -> bool:
        return self.code in ("", "24/7")

    def last_sessions(self, days: Moments) -> Sessions:
        """On or before each day. Beyond the library's range, every weekday has one at the usual hours."""
        known = days[~np.isnat(days)]
        if not self.code or not len(known):
            return self._usual(days)
        years = np.array([known.min() - 30 * DAY, known.max()], dtype="datetime64[Y]").astype(int) + 1970
        listed, (first, last) = _listed(self.code, *(years // _YEARS_AT_ONCE).tolist())
        usual = self._usual(np.busday_offset(days, 0, roll="backward"))
        if not len(listed.day):
            return usual
        place = listed.day.searchsorted(days, side="right") - 1
        is_listed = (place >= 0) & (days >= first) & (usual.day <= last)
        return Sessions(*(np.where(is_listed, found[place], other) for found, other in zip(listed, usual, strict=True)))

    def hours(self, days: Moments) -> Sessions:
        """Of these very days, which are the usual ones where it is closed."""
        last, usual = self.last_sessions(days), self._usual(days)
        return Sessions(*(np.where(last.day == days, *pair) for pair in zip(last, usual, strict=True)))

    def _usual(self, days: Moments) -> Sessions:
        start = days.astype("datetime64[us]")
        return Sessions(days, start + self.opens * MINUTE, start + self.closes * MINUTE)


NEW_YORK = Calendar("XNYS", "America/New_York", 9 * 60 + 30, 16 * 60)
MUMBAI = Calendar("XBOM", "Asia/Kolkata", 9 * 60 + 15, 15 * 60 + 30)
CRYPTO = Calendar("", "UTC", 0, 8 * 60)


@cache
def calendar_named(code: str) -> Calendar:
    import exchange_calendars

    name = {"XNSE": "XBOM", "NSE": "XBOM"}.get(code.strip().upper(), code.strip().upper())  # they share their days
    if name not in exchange_calendars.get_calendar_names():
        known = ", ".join(each for each in exchange_calendars.get_calendar_names(False) if each.isupper())
        raise ChainError(f"calendar is {code!r}; give an exchange's code: {known}, or 24/7")
    found = exchange_calendars.get_calendar(name)
    times = found.open_times[-1][1], found.close_times[-1][1]
    offsets = found.open_offset, found.close_offset
    opens, closes = (60 * (24 * days + time.hour) + time.minute for time, days in zip(times, offsets, strict=True))
    return Calendar(found.name, str(found.tz), opens, closes)


@cache
def _listed(code: str, first_span: int, last_span: int) -> tuple[Sessions, Moments]:
    """The sessions in these spans of years, as far as the library has them, and its first and last day."""
    import exchange_calendars

    kind = type(exchange_calendars.get_calendar(code)) if code != NEW_YORK.code else None
    start = pd.Timestamp(max(first_span * _YEARS_AT_ONCE, 1970), 1, 1)
    end = pd.Timestamp(min((last_span + 1) * _YEARS_AT_ONCE - 1, 2199), 12, 31)
    if kind is not None:
        start, end = max(start, kind.bound_min() or start), min(end, kind.bound_max() or end)
    ends = np.array([start, end], dtype="datetime64[D]")
    if start >= end:
        return Sessions(ends[:0], ends[:0], ends[:0]), ends
    found = exchange_calendars.get_calendar(code, start=start, end=end)
    opens, closes = (each.dt.tz_convert(found.tz).dt.tz_localize(None) for each in (found.opens, found.closes))
    days = found.sessions.to_numpy("datetime64[D]")
    return Sessions(days, opens.to_numpy("datetime64[us]"), closes.to_numpy("datetime64[us]")), ends
