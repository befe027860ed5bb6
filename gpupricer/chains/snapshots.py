"""Which rows belong together: those of one underlying at one time, and among them those of one expiry."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gpupricer.arrays import Array, Ints
from gpupricer.chains.inputs.rows import Rows, as_floats
from gpupricer.chains.signs import signs_of
from gpupricer.groups import codes_of

GROUP_COLUMNS = ("symbol", "as_of", "expiration")


def expiration_keys(chain: pd.DataFrame, expiry: Array) -> Ints:
    """A number for each row's underlying, quote date and expiration, which is the same in whichever partition."""
    keys = {name: chain[name].array for name in GROUP_COLUMNS if name in chain}
    return _hashed(keys if "expiration" in keys else keys | {"expiry": as_floats(expiry, len(chain))})


def day_keys(rows: Rows) -> Ints:
    """The same for its underlying and its quote date alone."""
    return _hashed({"symbol": rows.symbols, "day": rows.as_given("as_of").astype("datetime64[D]").astype(np.int64)})


class Snapshots(NamedTuple):
    """Each is a number from 0 up for each row."""

    chains: Ints  # one underlying at one time
    expiries: Ints  # one expiry of one of those

    @staticmethod
    def of(rows: Rows) -> "Snapshots":
        """A day's rows are told apart by their times if those mark whole chains, and not single quotes."""
        expiry, strike = (as_floats(rows.terms[name], rows.count) for name in ("expiry", "strike"))
        chains = codes_of(day_keys(rows))
        moments = codes_of(chains, codes_of(np.array(rows.quoted_at.values, dtype=object))[rows.quoted_at.places])
        settles = rows.clock.settles if rows.has_dates else expiry
        contracts = codes_of(chains, settles, strike, signs_of(rows.terms["kind"]))
        times, listed = (np.bincount(chains[np.unique(each, return_index=True)[1]]) for each in (moments, contracts))
        counts = np.bincount(chains)
        is_split = (times == 1) | ((counts > listed) & (counts / times >= np.maximum(listed / 4, 4)))
        # Quotes from moments apart have expiries that differ by those.
        moments, expiry = np.where(is_split[chains], moments, -1), np.where(is_split[chains], expiry, 0.0)
        return Snapshots(codes_of(chains, moments), codes_of(chains, moments, settles, expiry))


def _hashed(columns: dict[str, Array]) -> Ints:
    return np.asarray(pd.util.hash_pandas_object(pd.DataFrame(columns), index=False)).view(np.int64)
