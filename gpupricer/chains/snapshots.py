"""A chain's snapshots, each of one underlying at one time: as a fit takes them, and as keys across partitions."""

import datetime as dt

import numpy as np
import pandas as pd

from gpupricer.arrays import Array, Floats, Ints
from gpupricer.chains.inputs.quotes import QuoteColumns
from gpupricer.chains.inputs.rows import ChainRows
from gpupricer.fitting.quotes import QuotedChain
from gpupricer.groups import firsts_of

GROUP_COLUMNS = ("symbol", "as_of", "expiration")


def expiration_keys(chain: pd.DataFrame, expiry: Floats) -> Ints:
    """A number for each row's symbol, quote date and expiration, which is the same in whichever partition."""
    keys = {name: chain[name].array for name in GROUP_COLUMNS if name in chain}
    return _hashed(keys if "expiration" in keys else keys | {"expiry": expiry})


def day_keys(rows: ChainRows) -> Ints:
    """The same for its underlying and its quote date alone."""
    symbols = _hashed({"symbol": np.array(rows.underlyings.values, dtype=object)})[rows.underlyings.places]
    return _hashed({"symbol": symbols, "day": rows.days})


def quoted_chain(rows: ChainRows, columns: QuoteColumns) -> QuotedChain:
    """The typed quotes that a fit takes."""
    grouping = rows.grouping
    follows_spot = rows.listings.map(lambda listing: listing.follows_spot).by_row(bool)
    sides = columns.sides_in(rows.chain, grouping.snapshots)
    return QuotedChain(rows.terms.as_arrays(), sides, grouping, follows_spot, _names(rows, grouping.snapshots))


def quoted_at(rows: ChainRows, members: Ints) -> dt.datetime | None:
    """The middle one of these rows' moments."""
    moments = np.sort(rows.clock.as_of[members]) if rows.has("as_of") else np.empty(0, "datetime64[us]")
    known = moments[~np.isnat(moments)]
    return known[len(known) // 2].item() if len(known) else None


def _names(rows: ChainRows, snapshots: Ints) -> list[str]:
    """Such as "SPY 2023-09-14 16:00", from each snapshot's first row."""
    firsts = firsts_of(snapshots)
    symbols = (rows.underlyings.values[place] for place in rows.underlyings.places[firsts])
    moments = (rows.quoted_at.values[place] for place in rows.quoted_at.places[firsts])
    times = ("" if moment is None else f"{moment:%Y-%m-%d %H:%M}".removesuffix(" 00:00") for moment in moments)
    return [f"{symbol} {time}".strip() for symbol, time in zip(symbols, times, strict=True)]


def _hashed(columns: dict[str, Array]) -> Ints:
    return np.asarray(pd.util.hash_pandas_object(pd.DataFrame(columns), index=False)).view(np.int64)
