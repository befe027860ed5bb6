"""Times on a market's clock, and the years between them."""

import datetime as dt
from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from gpupricer.arrays import Floats, Ints
from gpupricer.chains.market.listings import MARKETS, US

DAY = np.timedelta64(1, "D")
DAYS_PER_YEAR = 365
Moments = NDArray[np.datetime64]


def local_moments(moments: Sequence[dt.datetime | None], index: Ints, market: Ints) -> Moments:
    """`moments[index]` on the clock of each row's market. A bare date stays the date that it is."""

    def local(moment: dt.datetime | None, zone: ZoneInfo) -> dt.datetime | None:
        if moment is not None and moment.tzinfo is not None and moment.time() != dt.time():
            moment = moment.astimezone(zone)
        return moment and moment.replace(tzinfo=None)

    found = np.full(len(index), np.datetime64("NaT"), dtype="datetime64[us]")
    for code in np.flatnonzero(np.bincount(market)):
        zone = ZoneInfo(MARKETS[code].zone)
        on_clock = np.array([local(moment, zone) for moment in moments], dtype=found.dtype)
        np.copyto(found, on_clock[index], where=market == code)
    return found


def years_to_expiry(as_of: Moments, expiration: Moments, market: Ints) -> Floats:
    """Calendar time to the close on the last trading day. A quote with no time of day is taken at the close."""
    quote_day = as_of.astype("datetime64[D]")
    last_day = expiration.astype("datetime64[D]")
    is_saturday = last_day.astype(np.int64) % 7 == 2
    days = (last_day - quote_day) / DAY - (is_saturday & (market == US))
    time_of_day = (as_of - quote_day) / DAY
    until_close = np.array([listed.closes for listed in MARKETS])[market] / 24 - time_of_day
    return np.asarray((days + np.where(time_of_day > 0, until_close, 0)) / DAYS_PER_YEAR)
