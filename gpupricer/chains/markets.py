"""What an underlying's symbol says about its options: their exercise style, and when their market closes."""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpupricer.contracts import Floats, Ints, Mask

DAY = np.timedelta64(1, "D")
DAYS_PER_YEAR = 365
Moments = NDArray[np.datetime64]


class Market(NamedTuple):
    zone: str
    closes: float  # hours after midnight
    session: float  # hours from the open to the close


MARKETS = (Market("America/New_York", 16, 6.5), Market("Asia/Kolkata", 15.5, 6.25), Market("UTC", 8, 8))
US, INDIA, CRYPTO = range(3)
_EUROPEAN = {
    symbol: market
    for market, symbols in {
        US: "SPX SPXW SPXPM GSPC XSP NDX NDXP NQX XND RUT RUTW MRUT VIX VIXW DJX XEO MXEA MXEF",
        INDIA: "NIFTY BANKNIFTY FINNIFTY MIDCPNIFTY NIFTYNXT50 SENSEX BANKEX",
        CRYPTO: "BTC ETH BTC_USDC ETH_USDC SOL_USDC XRP_USDC BNB_USDC",
    }.items()
    for symbol in symbols.split()
}


def symbol_key(symbol: object) -> str:
    """The form in which symbols are compared."""
    return str(symbol).strip().upper()


def listings(symbols: Any, rows: int) -> tuple[Ints, Mask]:
    """Each row's market, and whether its symbol is known to have European options."""
    if symbols is None:
        return np.full(rows, US), np.zeros(rows, dtype=bool)
    return listings_of(*pd.factorize(symbols))


def listings_of(index: Ints, names: Iterable[object]) -> tuple[Ints, Mask]:
    """The same for the symbols `names[index]`, where -1 stands for none."""
    known = np.array([*(_EUROPEAN.get(symbol_key(name).strip("^$_."), -1) for name in names), -1])[index]
    return np.maximum(known, US), known >= 0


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
