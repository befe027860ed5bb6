"""What an underlying's symbol says about its options: their exercise style, and when their market closes."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpupricer.arrays import Ints, Mask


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


def listings(symbols: pd.Series | None, rows: int) -> tuple[Ints, Mask]:
    """Each row's market, and whether its symbol is known to have European options."""
    if symbols is None:
        return np.full(rows, US), np.zeros(rows, dtype=bool)
    return listings_of(*pd.factorize(symbols))


def listings_of(index: Ints, names: Iterable[object]) -> tuple[Ints, Mask]:
    """The same for the symbols `names[index]`, where -1 stands for none."""
    known = np.array([*(_EUROPEAN.get(symbol_key(name).strip("^$_."), -1) for name in names), -1])[index]
    return np.maximum(known, US), known >= 0
